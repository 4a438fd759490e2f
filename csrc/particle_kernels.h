/* Particles across the lanes: their likelihood over one shared patch, and their transitions. */

#define NO_WEIGHT -1e30f

typedef struct {
    floats x, y, radius, core_rate, core_height, halo_rate, halo_height;
} spot_lanes;

/* Each lane's Gaussian at `count` pixels from `first`, cut to that lane's own patch. */
INLINE void profile(floats centre, floats rate, floats radius, int first, int count, floats *values) {
    floats distance = (float)first - centre, from_pixel = (float)first - nearest_integer(centre);
    floats furthest = larger(magnitude(distance), magnitude(distance + (float)(count - 1)));
    if (count > 16 || any(WHERE(rate * furthest * furthest > splat(20.0f)))) {
        for (int i = 0; i < count; i++, distance += 1.0f, from_pixel += 1.0f)
            values[i] = gaussian(distance, rate, WHERE(magnitude(from_pixel) <= radius));
        return;
    }
    /* The ratio of neighbouring values falls by a constant factor. Going outwards keeps rounding small. */
    int middle = count / 2;
    distance += (float)middle, from_pixel += (float)middle;
    floats right = lane_exp(-rate * distance * distance), left = right, decay = lane_exp(-2.0f * rate);
    floats to_right = lane_exp(-rate * (2.0f * distance + 1.0f)), to_left = decay / to_right;
    values[middle] = keep(WHERE(magnitude(from_pixel) <= radius), right);
    floats right_room = radius - from_pixel, left_room = radius + from_pixel, steps = splat(1);
    for (int i = 1; i <= middle; i++, steps += 1.0f) {
        right *= to_right, left *= to_left, to_right *= decay, to_left *= decay;
        values[middle + i] = keep(WHERE(steps <= right_room) & WHERE(steps >= -left_room), right);
        values[middle - i] = keep(WHERE(steps <= left_room) & WHERE(steps >= -right_room), left);
    }
}

/* A plain Gaussian separates, which leaves two multiply-adds a pixel. Rows go in pairs to share loads. */
INLINE void score_cores(const pt_frame *frame, pt_box box, const spot_lanes *spots, float *matches,
                        float *energies) {
    int columns = box.right - box.left, rows = box.bottom - box.top;
    floats along_x[SPAN], squared_x[SPAN], along_y[SPAN + 1], match = splat(0), energy = splat(0);
    profile(spots->x, spots->core_rate, spots->radius, box.left, columns, along_x);
    profile(spots->y, spots->core_rate, spots->radius, box.top, rows, along_y);
    along_y[rows] = splat(0);
    for (int i = 0; i < columns; i++) squared_x[i] = along_x[i] * along_x[i];
    for (int j = 0; j < rows; j += 2) {
        ptrdiff_t start = (box.top + j) * frame->stride + box.left, below = j + 1 < rows ? frame->stride : 0;
        const float *weighted = frame->weighted + start, *weights = frame->weights + start;
        floats match_0 = splat(0), match_1 = match_0, energy_0 = match_0, energy_1 = match_0;
        for (int i = 0; i < columns; i++) {
            match_0 += along_x[i] * weighted[i], match_1 += along_x[i] * weighted[below + i];
            energy_0 += squared_x[i] * weights[i], energy_1 += squared_x[i] * weights[below + i];
        }
        match += match_0 * along_y[j] + match_1 * along_y[j + 1];
        energy += energy_0 * along_y[j] * along_y[j] + energy_1 * along_y[j + 1] * along_y[j + 1];
    }
    store(matches, match * spots->core_height);
    store(energies, energy * spots->core_height * spots->core_height);
}

INLINE void score_haloes(const pt_frame *frame, pt_box box, const spot_lanes *spots, float *matches,
                         float *energies) {
    int columns = box.right - box.left, rows = box.bottom - box.top;
    floats core_x[SPAN], core_y[SPAN], halo_x[SPAN], halo_y[SPAN], match = splat(0), energy = splat(0);
    profile(spots->x, spots->core_rate, spots->radius, box.left, columns, core_x);
    profile(spots->y, spots->core_rate, spots->radius, box.top, rows, core_y);
    profile(spots->x, spots->halo_rate, spots->radius, box.left, columns, halo_x);
    profile(spots->y, spots->halo_rate, spots->radius, box.top, rows, halo_y);
    for (int j = 0; j < rows; j++) {
        ptrdiff_t start = (box.top + j) * frame->stride + box.left;
        const float *weighted = frame->weighted + start, *weights = frame->weights + start;
        floats core = core_y[j] * spots->core_height, halo = halo_y[j] * spots->halo_height;
        floats row_match = splat(0), row_energy = splat(0);
        for (int i = 0; i < columns; i++) {
            floats spot = core_x[i] * core + halo_x[i] * halo;
            row_match += spot * weighted[i], row_energy += spot * spot * weights[i];
        }
        match += row_match, energy += row_energy;
    }
    store(matches, match);
    store(energies, energy);
}

static void score(const pt_frame *frame, int count, const pt_shape *const *shapes, const float *x,
                  const float *y, float *match, float *energy) {
    for (int first = 0; first < count; first += LANES) {
        int used = imin(LANES, count - first), alike = 1;
        const pt_shape *shape = shapes[first];
        for (int k = 1; k < used; k++) alike &= shapes[first + k] == shape;
        spot_lanes spots = {splat(0), splat(0), splat((float)shape->radius), splat(shape->core_rate),
                            splat(shape->core_height), splat(shape->halo_rate), splat(shape->halo_height)};
        if (!alike) {
            float field[5][LANES];
            for (int k = 0; k < LANES; k++) {
                shape = shapes[first + imin(k, used - 1)];
                field[0][k] = (float)shape->radius, field[1][k] = shape->core_rate;
                field[2][k] = shape->core_height, field[3][k] = shape->halo_rate;
                field[4][k] = shape->halo_height;
            }
            spots.radius = load(field[0]), spots.core_rate = load(field[1]);
            spots.core_height = load(field[2]), spots.halo_rate = load(field[3]);
            spots.halo_height = load(field[4]);
        }
        ints in_use = WHERE(lane_numbers() < splat((float)used));
        spots.x = choose(in_use, load(x + first), splat(x[first]));
        spots.y = choose(in_use, load(y + first), splat(y[first]));

        floats column = nearest_integer(spots.x), row = nearest_integer(spots.y);
        pt_box box = {imax(-pixel_at(lane_max(spots.radius - column)), 0),
                      imax(-pixel_at(lane_max(spots.radius - row)), 0),
                      imin(pixel_at(lane_max(column + spots.radius)) + 1, frame->width),
                      imin(pixel_at(lane_max(row + spots.radius)) + 1, frame->height)};
        int columns = box.right - box.left, rows = box.bottom - box.top;
        int side = 2 * shapes[first]->radius + 1;
        if (columns <= 0 || rows <= 0 || columns > SPAN || rows > SPAN || columns * rows > 6 * side * side) {
            /* Scattered particles share too little of a patch. */
            for (int k = first; k < first + used; k++) {
                pt_overlap overlap = measure(frame, shapes[k], x[k], y[k]);
                match[k] = overlap.match, energy[k] = overlap.energy;
            }
        } else if (any(WHERE(spots.halo_height > splat(0)))) {
            score_haloes(frame, box, &spots, match + first, energy + first);
        } else {
            score_cores(frame, box, &spots, match + first, energy + first);
        }
    }
}

INLINE floats log_transition(const pt_transition *f, floats x, floats y, floats wider, floats next_x,
                             floats next_y, floats next_wider) {
    floats dx = next_x - f->memory * x - f->shift_x, dy = next_y - y - f->shift_y;
    floats narrow_next = f->marks[0][0] + wider * (f->marks[1][0] - f->marks[0][0]);
    floats wide_next = f->marks[0][1] + wider * (f->marks[1][1] - f->marks[0][1]);
    return narrow_next + next_wider * (wide_next - narrow_next) - f->rate_x * dx * dx - f->rate_y * dy * dy;
}

INLINE floats only_first(int count, floats log_weights) {
    return choose(WHERE(lane_numbers() < splat((float)count)), log_weights, splat(NO_WEIGHT));
}

static void advance(int count, const pt_particles *from, const pt_transition *f, pt_particles *to) {
    /* What depends on the earlier particle alone is worked out for all of them at once. */
    float aim_x[PT_MAX_PARTICLES], aim_y[PT_MAX_PARTICLES], base[PT_MAX_PARTICLES], widen[PT_MAX_PARTICLES];
    for (int i = 0; i < count; i += LANES) {
        floats wider = load(from->wider + i);
        floats narrow_next = f->marks[0][0] + wider * (f->marks[1][0] - f->marks[0][0]);
        store(aim_x + i, f->memory * load(from->x + i) + f->shift_x);
        store(aim_y + i, load(from->y + i) + f->shift_y);
        store(base + i, load(from->log_weight + i) + narrow_next);
        store(widen + i, f->marks[0][1] + wider * (f->marks[1][1] - f->marks[0][1]) - narrow_next);
    }
    floats best = splat(NO_WEIGHT);
    for (int j = 0; j < count; j += LANES) {
        floats x = load(to->x + j), y = load(to->y + j), wider = load(to->wider + j);
        floats terms[PT_MAX_PARTICLES], top = splat(NO_WEIGHT), sum = splat(0);
        for (int i = 0; i < count; i++) {
            floats dx = x - aim_x[i], dy = y - aim_y[i];
            terms[i] = base[i] + wider * widen[i] - f->rate_x * dx * dx - f->rate_y * dy * dy;
            top = larger(top, terms[i]);
        }
        for (int i = 0; i < count; i++) sum += lane_exp(terms[i] - top);
        floats log_weight = only_first(count - j, load(to->log_weight + j) + top + lane_log(sum));
        store(to->log_weight + j, log_weight);
        best = larger(best, log_weight);
    }
    float peak = lane_max(best); /* weights near zero keep their precision along a track */
    for (int j = 0; j < count; j += LANES) store(to->log_weight + j, load(to->log_weight + j) - peak);
}

static int draw(int count, const pt_particles *from, const pt_transition *f, const pt_particles *to,
                int chosen, float uniform) {
    float weights[PT_MAX_PARTICLES] = {0}, total = 0;
    floats best = splat(NO_WEIGHT);
    for (int i = 0; i < count; i += LANES) {
        floats log_weight = load(from->log_weight + i);
        if (f)
            log_weight += log_transition(f, load(from->x + i), load(from->y + i), load(from->wider + i),
                                         splat(to->x[chosen]), splat(to->y[chosen]), splat(to->wider[chosen]));
        log_weight = only_first(count - i, log_weight);
        store(weights + i, log_weight);
        best = larger(best, log_weight);
    }
    float peak = lane_max(best);
    for (int i = 0; i < count; i += LANES) store(weights + i, lane_exp(load(weights + i) - peak));
    for (int i = 0; i < count; i++) weights[i] = total += weights[i];
    int drawn = 0;
    for (int i = 0; i < count - 1; i++) drawn += weights[i] < uniform * total;
    return drawn;
}

static void exponentiate(int count, float *values) {
    for (int i = 0; i < count; i += LANES) store(values + i, lane_exp(load(values + i)));
}
