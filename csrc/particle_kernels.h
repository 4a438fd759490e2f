/* Particles across the lanes: their likelihood over one shared patch, and their transitions. */

#define NO_WEIGHT -1e30f

/* Particles that fill only half a vector are done sooner by the kernels for half the width. */
#ifdef HALF_TABLE
INLINE const pt_kernels *narrower_for(int count) { return count <= LANES / 2 ? &HALF_TABLE : NULL; }
#else
INLINE const pt_kernels *narrower_for(int count) { return (void)count, NULL; }
#endif

/* Each lane's bell at `count` pixels from `first`, cut to that lane's own patch. */
INLINE void profile(floats centre, float rate, float radius, int first, int count, floats *values) {
    floats distance = (float)first - centre, from_pixel = (float)first - nearest_integer(centre);
    floats furthest = larger(magnitude(distance), magnitude(distance + (float)(count - 1)));
    if (count > 16 || any(WHERE(rate * furthest * furthest > splat(20.0f)))) {
        for (int i = 0; i < count; i++, distance += 1.0f, from_pixel += 1.0f)
            values[i] = gaussian(distance, splat(rate), WHERE(magnitude(from_pixel) <= radius));
        return;
    }
    /* The ratio of neighbouring values falls by a constant factor. Going outwards keeps rounding small. */
    int middle = count / 2;
    distance += (float)middle, from_pixel += (float)middle;
    floats right = lane_exp(-rate * distance * distance), left = right, decay = lane_exp(splat(-2.0f * rate));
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
INLINE void score_plain(const pt_frame *frame, pt_box box, const pt_shape *shape, floats x, floats y,
                        float *matches, float *energies) {
    int columns = box.right - box.left, rows = box.bottom - box.top;
    floats along_x[SPAN], squared_x[SPAN], along_y[SPAN + 1], match = splat(0), energy = splat(0);
    profile(x, shape->core_rate, (float)shape->radius, box.left, columns, along_x);
    profile(y, shape->core_rate, (float)shape->radius, box.top, rows, along_y);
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
    store(matches, match * shape->core[0]);
    store(energies, energy * shape->core[0] * shape->core[0]);
}

INLINE void score_round(const pt_frame *frame, pt_box box, const pt_shape *shape, floats x, floats y,
                        float *matches, float *energies) {
    int columns = box.right - box.left, rows = box.bottom - box.top;
    floats core_x[SPAN], core_y[SPAN], halo_x[SPAN], halo_y[SPAN], match = splat(0), energy = splat(0);
    profile(x, shape->core_rate, (float)shape->radius, box.left, columns, core_x);
    profile(y, shape->core_rate, (float)shape->radius, box.top, rows, core_y);
    profile(x, shape->halo_rate, (float)shape->radius, box.left, columns, halo_x);
    profile(y, shape->halo_rate, (float)shape->radius, box.top, rows, halo_y);
    for (int j = 0; j < rows; j++) {
        ptrdiff_t start = (box.top + j) * frame->stride + box.left;
        const float *weighted = frame->weighted + start, *weights = frame->weights + start;
        floats core = core_y[j] * shape->core[0], inner_core = core_y[j] * core_y[j] * shape->core[1];
        floats halo = halo_y[j] * shape->halo[0], inner_halo = halo_y[j] * halo_y[j] * shape->halo[1];
        floats row_match = splat(0), row_energy = splat(0);
        for (int i = 0; i < columns; i++) {
            floats spot = core_x[i] * (core + core_x[i] * inner_core) + halo_x[i] * (halo + halo_x[i] * inner_halo);
            row_match += spot * weighted[i], row_energy += spot * spot * weights[i];
        }
        match += row_match, energy += row_energy;
    }
    store(matches, match);
    store(energies, energy);
}

/* A bell at each lane's offset is the bell at the box's centre pixel, times one factor for each column and one for
   each row. These two are geometric series, cut to the lane's own patch. */
INLINE void tilts(floats slope, floats start, floats centre, float radius, int first, int middle, int count,
                  floats *values) {
    floats ratio = lane_exp(slope), from_pixel = (float)first - nearest_integer(centre);
    floats back = 1.0f / ratio, right = start, left = start;
    for (int i = middle - first; i < count; i++, right *= ratio)
        values[i] = keep(WHERE(magnitude(from_pixel + (float)i) <= radius), right);
    for (int i = middle - first - 1; i >= 0; i--)
        values[i] = keep(WHERE(magnitude(from_pixel + (float)i) <= radius), left *= back);
}

/* Returns 0 for lanes so far apart that the factors would lose their precision. */
INLINE int score_tilted(const pt_frame *frame, pt_box box, const pt_shape *shape, floats x, floats y, int with_halo,
                        float *matches, float *energies) {
    int columns = box.right - box.left, rows = box.bottom - box.top;
    int column = imin(imax(pixel_at((lane_max(x) - lane_max(-x)) / 2), box.left), box.right - 1);
    int row = imin(imax(pixel_at((lane_max(y) - lane_max(-y)) / 2), box.top), box.bottom - 1);
    floats dx = x - (float)column, dy = y - (float)row, match = splat(0), energy = splat(0);
    floats by_x = shape->xx * dx + shape->xy * dy, by_y = shape->xy * dx + shape->yy * dy, q = dx * by_x + dy * by_y;
    floats steepest = 2 * shape->core_rate * (magnitude(by_x) * (float)columns + magnitude(by_y) * (float)rows);
    if (any(WHERE(shape->core_rate * q > splat(2.5f)) | WHERE(steepest > splat(70.0f)))) return 0;
    floats along_x[2][SPAN], along_y[2][SPAN];
    float bells[2][SPAN], rates[2] = {shape->core_rate, shape->halo_rate}, radius = (float)shape->radius;
    for (int k = 0; k <= with_halo; k++) {
        tilts(2 * rates[k] * by_x, lane_exp(-rates[k] * q), x, radius, box.left, column, columns, along_x[k]);
        tilts(2 * rates[k] * by_y, splat(1), y, radius, box.top, row, rows, along_y[k]);
    }
    for (int j = 0; j < rows; j++) {
        ptrdiff_t start = (box.top + j) * frame->stride + box.left;
        const float *weighted = frame->weighted + start, *weights = frame->weights + start;
        float down = (float)(box.top + j - row);
        for (int i = 0; i < columns; i += LANES) {
            floats across = lane_numbers() + (float)(box.left + i - column);
            floats squares = across * (shape->xx * across + 2 * shape->xy * down) + shape->yy * down * down;
            for (int k = 0; k <= with_halo; k++)
                store(bells[k] + i, keep(WHERE(rates[k] * squares < splat(22.0f)), lane_exp(-rates[k] * squares)));
        }
        floats row_match = splat(0), row_energy = splat(0);
        for (int i = 0; i < columns; i++) {
            floats core = along_x[0][i] * bells[0][i] * along_y[0][j];
            floats spot = core * (shape->core[0] + shape->core[1] * core);
            if (with_halo) {
                floats halo = along_x[1][i] * bells[1][i] * along_y[1][j];
                spot += halo * (shape->halo[0] + shape->halo[1] * halo);
            }
            row_match += spot * weighted[i], row_energy += spot * spot * weights[i];
        }
        match += row_match, energy += row_energy;
    }
    store(matches, match);
    store(energies, energy);
    return 1;
}

INLINE int score_together(const pt_frame *frame, pt_box box, const pt_shape *shape, floats x, floats y,
                          float *matches, float *energies) {
    enum shape_kind kind = kind_of(shape);
    if (kind >= TILTED) {
        if (LANES < 8) return 0; /* too few lanes to share the bell */
        return has_halo(shape) ? score_tilted(frame, box, shape, x, y, 1, matches, energies)
                               : score_tilted(frame, box, shape, x, y, 0, matches, energies);
    }
    if (kind == ROUND) score_round(frame, box, shape, x, y, matches, energies);
    else score_plain(frame, box, shape, x, y, matches, energies);
    return 1;
}

static void score(const pt_frame *frame, int count, const pt_shape *shape, const float *x, const float *y,
                  float *match, float *energy) {
    if (narrower_for(count)) {
        narrower_for(count)->score(frame, count, shape, x, y, match, energy);
        return;
    }
    int radius = shape->radius, side = 2 * radius + 1;
    for (int first = 0; first < count; first += LANES) {
        int used = imin(LANES, count - first);
        ints in_use = WHERE(lane_numbers() < splat((float)used));
        floats xs = choose(in_use, load(x + first), splat(x[first]));
        floats ys = choose(in_use, load(y + first), splat(y[first]));
        pt_box box = {imax(-pixel_at(lane_max(-xs)) - radius, 0), imax(-pixel_at(lane_max(-ys)) - radius, 0),
                      imin(pixel_at(lane_max(xs)) + radius + 1, frame->width),
                      imin(pixel_at(lane_max(ys)) + radius + 1, frame->height)};
        int columns = box.right - box.left, rows = box.bottom - box.top;
        int fits = columns > 0 && rows > 0 && columns + LANES <= SPAN && rows <= SPAN;
        int is_shared = fits && columns * rows <= 6 * side * side;
        if (is_shared && score_together(frame, box, shape, xs, ys, match + first, energy + first)) continue;
        for (int k = first; k < first + used; k++) {
            pt_overlap overlap = measure(frame, shape, x[k], y[k]);
            match[k] = overlap.match, energy[k] = overlap.energy;
        }
    }
}

INLINE floats only_first(int count, floats log_weights) {
    return choose(WHERE(lane_numbers() < splat((float)count)), log_weights, splat(NO_WEIGHT));
}

static void advance(int count, const pt_particles *from, const pt_transition *f, pt_particles *to) {
    if (narrower_for(count)) {
        narrower_for(count)->advance(count, from, f, to);
        return;
    }
    floats best = splat(NO_WEIGHT);
    for (int j = 0; j < count; j += LANES) {
        floats x = load(to->x + j) - f->shift_x, y = load(to->y + j) - f->shift_y;
        floats terms[PT_MAX_PARTICLES], top = splat(NO_WEIGHT), sum = splat(0);
        for (int i = 0; i < count; i++) {
            floats dx = x - from->aim[i], dy = y - from->y[i];
            terms[i] = from->log_weight[i] - f->rate_x * dx * dx - f->rate_y * dy * dy;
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
    if (narrower_for(count)) return narrower_for(count)->draw(count, from, f, to, chosen, uniform);
    float weights[PT_MAX_PARTICLES] = {0}, total = 0;
    floats best = splat(NO_WEIGHT);
    for (int i = 0; i < count; i += LANES) {
        floats log_weight = load(from->log_weight + i);
        if (f) {
            floats dx = to->x[chosen] - f->shift_x - load(from->aim + i);
            floats dy = to->y[chosen] - f->shift_y - load(from->y + i);
            log_weight -= f->rate_x * dx * dx + f->rate_y * dy * dy;
        }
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
