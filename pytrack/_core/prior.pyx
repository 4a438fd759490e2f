"""The parameters of the prior, in the form that the core's loops read."""

import numpy as np

from libc.math cimport INFINITY, log

from pytrack._core.motion cimport add_brownian_state, direct_last_state, set_drift, set_near_constant_velocity
from pytrack._core.normal cimport make_normal
from pytrack._core.shape_prior cimport SHAPE_FREEDOM, log_shape, make_shape_prior

# Codes of the zone map, and the depth of the second.
ZONES = {"interior": INTERIOR, "near_edge": NEAR_EDGE, "rim": RIM, "beyond": BEYOND}
NEAR_EDGE_DEPTH = EDGE_DEPTH
SHAPE_DEGREES_OF_FREEDOM = SHAPE_FREEDOM


cdef float safe_log(double value) noexcept:
    return log(value) if value > 0 else IMPOSSIBLE


cdef fill_markov(Markov *chain, const double[:] start, const double[:, :] step, int most):
    cdef int i, j, count = start.shape[0]
    if not 0 < count <= most or step.shape[0] != count or step.shape[1] != count:
        raise ValueError(f"a chain of labels needs 1 to {most} of them, and a square matrix")
    chain.count = count
    for i in range(count):
        chain.start[i], chain.log_start[i] = start[i], safe_log(start[i])
        for j in range(count):
            chain.step[i][j], chain.log_step[i][j] = step[i, j], safe_log(step[i, j])


cdef class Prior:
    """Each part of the model fills in its share, once. Labels start with one value, lit, and no drift."""

    def __init__(self, int frames, const uint8_t[:, ::1] zones, int margin):
        self.zones, self.values.zone_margin = zones, margin
        self.values.zones = &zones[0, 0]
        self.values.zone_rows, self.values.zone_columns = zones.shape[0], zones.shape[1]
        self.values.last_frame = frames - 1
        self.set_drift(np.zeros((frames, 2), np.float32))
        self.values.state.count = self.values.blur.count = 1
        self.values.state.start[0] = self.values.state.step[0][0] = 1
        self.values.blur.start[0] = self.values.blur.step[0][0] = 1
        self.set_blinking(np.tile([0.0, 1.0, 0.0], (3, 1)))

    def set_drift(self, const float[:, ::1] drift):
        if drift.shape[0] <= self.values.last_frame or drift.shape[1] != 2:
            raise ValueError("drift needs an x and a y for each frame")
        self.drift = drift
        set_drift(&self.values.motion, &drift[0, 0])

    def set_brownian(self, step_variances, start, switching):
        fill_markov(&self.values.state, start, switching, MAX_STATES)
        for state in range(self.values.state.count):
            add_brownian_state(&self.values.motion, step_variances[state])

    def set_runs(self, kick_variance, birth_variance):
        """After `set_brownian`, whose last state then has a velocity."""
        direct_last_state(&self.values.motion, kick_variance, birth_variance)

    def set_velocity(self, kick_x, kick_y, birth_variance):
        set_near_constant_velocity(&self.values.motion, kick_x, kick_y, birth_variance)

    def set_brightness(self, birth_mean, birth_variance, offset, memory, step_variance, floor=None):
        self.values.is_positive = floor is not None
        self.values.floor = floor or 0
        self.values.usual, self.values.knee = make_birth_law(birth_mean, birth_variance, 0), INFINITY
        self.values.offset, self.values.memory = offset, memory
        self.values.flicker = make_normal(step_variance)

    def set_jumps(self, share, variance):
        self.values.jump_share, self.values.jump = share, make_normal(variance)
        self.values.log_calm_share, self.values.log_jump_odds = log(1 - share), log(share / (1 - share))

    def set_outliers(self, knee, share, birth_mean, birth_variance):
        self.values.knee, self.values.usual.log_share = knee, log(1 - share)
        self.values.outlier = make_birth_law(birth_mean, birth_variance, log(share))

    def set_sizes(self, size_sd):
        self.values.shape = make_shape_prior(1, size_sd, 1, 0, 0)

    def set_ellipses(self, size_sd, stretch_sd, mean_stretch, mean_shear):
        self.values.shape = make_shape_prior(3, size_sd, stretch_sd, mean_stretch, mean_shear)

    def set_crowding(self, cost, reach):
        self.values.crowding_cost, self.values.crowding_reach = cost, reach

    def set_blur(self, start, switching):
        fill_markov(&self.values.blur, start, switching, MAX_LEVELS)

    def set_blinking(self, switching):
        """Between dark, lit and dormant."""
        fill_markov(&self.values.phase, np.array([0.0, 1.0, 0.0]), switching, 3)

    def set_births(self, later_rates, first_rates):
        """Births in each zone, per px² (or in all, for a cloud)."""
        for zone in range(4):
            self.values.log_rate[0][zone] = safe_log(later_rates[zone])
            self.values.log_rate[1][zone] = safe_log(first_rates[zone])

    def set_cloud(self, x, y, variance):
        self.values.has_cloud = True
        self.values.cloud_x, self.values.cloud_y, self.values.cloud = x, y, make_normal(variance)

    def set_survival(self, inside, outside):
        """Per motion state, in the field and out of it."""
        cdef double survival
        for zone in range(4):
            for state in range(min(len(inside), MAX_STATES)):
                survival = inside[state] if zone < RIM else outside[state]
                self.values.survival[zone][state] = survival
                self.values.log_survival[zone][state] = safe_log(survival)
                self.values.log_death[zone][state] = safe_log(1 - survival)

    def log_density(self, const Spot[::1] spots):
        """Of a whole movie's spots, without crowding or the Poisson factor exp(-expected tracks)."""
        cdef Py_ssize_t i
        cdef double total = 0
        with nogil:
            for i in range(spots.shape[0]):
                total += log_birth(&self.values, &spots[i]) + log_death(&self.values, &spots[i])
                total += log_shape(&self.values.shape, &spots[i])
                if 0 <= spots[i].next < spots.shape[0]:
                    total += link_gain(&self.values, &spots[i], &spots[spots[i].next])
        return total
