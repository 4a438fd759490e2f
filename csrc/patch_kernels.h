/* One spot at a time, with a row of its patch across the lanes. */

enum { SPAN = 2 * PT_MAX_RADIUS + 2 * PT_ROW_PADDING };
enum patch_task { MEASURE, PAINT, RENDER, SLOPES };
enum shape_kind { PLAIN, ROUND, TILTED }; /* one round Gaussian; four; four that do not separate */

INLINE int imin(int a, int b) { return a < b ? a : b; }
INLINE int imax(int a, int b) { return a > b ? a : b; }

/* The pixel under a coordinate; far away for one that is huge or NaN. */
INLINE int pixel_at(float position) {
    return position > -1e6f && position < 1e6f ? (int)((position + ROUNDER) - ROUNDER) : -2000000;
}

INLINE pt_box patch_of(const pt_frame *frame, int radius, float x, float y) {
    int column = pixel_at(x), row = pixel_at(y);
    pt_box box = {imax(column - radius, 0), imax(row - radius, 0),
                  imin(column + radius + 1, frame->width), imin(row + radius + 1, frame->height)};
    return box;
}

INLINE int has_halo(const pt_shape *shape) { return shape->halo[0] != 0 || shape->halo[1] != 0; }

INLINE enum shape_kind kind_of(const pt_shape *shape) {
    if (shape->xy != 0 || shape->xx != shape->yy) return TILTED;
    return shape->core[1] != 0 || has_halo(shape) ? ROUND : PLAIN;
}

/* Below e^-16 a bell is cut to zero, since powers of it would be subnormal, and slow. */
INLINE floats bell(floats exponent, ints inside) {
    return keep(inside & WHERE(exponent > splat(-16.0f)), lane_exp(exponent));
}

INLINE floats gaussian(floats distance, floats rate, ints inside) { return bell(-rate * distance * distance, inside); }

/* A unit spot's light in some pixels, and how fast it falls with q. */
typedef struct {
    floats light, fall;
} spot_values;

INLINE spot_values mix_bells(const pt_shape *shape, floats core, floats halo) {
    floats inner_core = shape->core[1] * core, inner_halo = shape->halo[1] * halo;
    floats core_light = core * (shape->core[0] + inner_core), halo_light = halo * (shape->halo[0] + inner_halo);
    spot_values values = {core_light + halo_light, shape->core_rate * (core_light + core * inner_core) +
                                                       shape->halo_rate * (halo_light + halo * inner_halo)};
    return values;
}

INLINE spot_values tilted_values(const pt_shape *shape, floats dx, float dy, ints inside) {
    floats q = dx * (shape->xx * dx + 2 * shape->xy * dy) + shape->yy * dy * dy;
    return mix_bells(shape, bell(-shape->core_rate * q, inside),
                     has_halo(shape) ? bell(-shape->halo_rate * q, inside) : splat(0));
}

INLINE pt_slopes visit_patch(const pt_frame *frame, const pt_shape *given, float x, float y, float intensity,
                             enum patch_task task, enum shape_kind kind) {
    const pt_shape shape = *given; /* a copy, which stores to the frame cannot change */
    pt_slopes sums = {{0, 0}, {0, 0}, {0, 0}, {0, 0}};
    pt_box box = patch_of(frame, shape.radius, x, y);
    int rows = box.bottom - box.top;
    if (rows <= 0 || box.right <= box.left) return sums;

    ptrdiff_t stride = frame->stride;
    floats zero = splat(0), core_rate = splat(shape.core_rate), halo_rate = splat(shape.halo_rate);
    float core_y[SPAN], halo_y[SPAN];
    for (int j = 0; j < rows && kind != TILTED; j += LANES) {
        floats dy = lane_numbers() + ((float)(box.top + j) - y);
        store(core_y + j, (kind == PLAIN ? shape.core[0] : 1.0f) * gaussian(dy, core_rate, WHERE(zero == zero)));
        if (kind == ROUND) store(halo_y + j, gaussian(dy, halo_rate, WHERE(zero == zero)));
    }
    floats match = zero, energy = zero;
    floats match_x = zero, match_y = zero, cross_x = zero, cross_y = zero, energy_x = zero, energy_y = zero;
    for (int i = box.left; i < box.right; i += LANES) {
        floats dx = lane_numbers() + ((float)i - x);
        ints inside = WHERE(lane_numbers() < splat((float)(box.right - i)));
        floats core_x = kind != TILTED ? gaussian(dx, core_rate, inside) : zero;
        floats halo_x = kind == ROUND ? gaussian(dx, halo_rate, inside) : zero;
        float *weighted = frame->weighted + box.top * stride + i;
        const float *weights = frame->weights + box.top * stride + i;
        for (int j = 0; j < rows; j++, weighted += stride, weights += stride) {
            float dy = (float)(box.top + j) - y;
            spot_values spot;
            if (kind == PLAIN) spot.light = core_x * core_y[j], spot.fall = core_rate * spot.light;
            else if (kind == ROUND) spot = mix_bells(&shape, core_x * core_y[j], halo_x * halo_y[j]);
            else spot = tilted_values(&shape, dx, dy, inside);
            floats residual = load(weighted);
            if (task == RENDER) {
                store(weighted, residual + intensity * spot.light);
                continue;
            }
            floats weight = load(weights), weighted_spot = weight * spot.light;
            match += residual * spot.light;
            energy += weighted_spot * spot.light;
            if (task == PAINT) store(weighted, residual - intensity * weighted_spot);
            if (task == SLOPES) {
                floats by_x = 2.0f * spot.fall * (kind == TILTED ? shape.xx * dx + shape.xy * dy : dx);
                floats by_y = 2.0f * spot.fall * (kind == TILTED ? shape.xy * dx + shape.yy * dy : splat(dy));
                match_x += residual * by_x, cross_x += weighted_spot * by_x, energy_x += weight * by_x * by_x;
                match_y += residual * by_y, cross_y += weighted_spot * by_y, energy_y += weight * by_y * by_y;
            }
        }
    }
    sums.overlap.match = lane_sum(match), sums.overlap.energy = lane_sum(energy);
    if (task == SLOPES) {
        sums.match[0] = lane_sum(match_x), sums.match[1] = lane_sum(match_y);
        sums.cross[0] = lane_sum(cross_x), sums.cross[1] = lane_sum(cross_y);
        sums.energy[0] = lane_sum(energy_x), sums.energy[1] = lane_sum(energy_y);
    }
    return sums;
}

INLINE pt_slopes patch(const pt_frame *frame, const pt_shape *shape, float x, float y, float intensity,
                       enum patch_task task) {
    enum shape_kind kind = kind_of(shape);
    if (kind == PLAIN) return visit_patch(frame, shape, x, y, intensity, task, PLAIN);
    return kind == ROUND ? visit_patch(frame, shape, x, y, intensity, task, ROUND)
                         : visit_patch(frame, shape, x, y, intensity, task, TILTED);
}

static pt_overlap measure(const pt_frame *frame, const pt_shape *shape, float x, float y) {
    return patch(frame, shape, x, y, 0, MEASURE).overlap;
}

static pt_overlap paint(const pt_frame *frame, const pt_shape *shape, float x, float y, float intensity) {
    return patch(frame, shape, x, y, intensity, PAINT).overlap;
}

static void render(const pt_frame *frame, const pt_shape *shape, float x, float y, float intensity) {
    patch(frame, shape, x, y, intensity, RENDER);
}

static pt_slopes slopes(const pt_frame *frame, const pt_shape *shape, float x, float y) {
    return patch(frame, shape, x, y, 0, SLOPES);
}

/* A lane keeps its dx down a column, so the rows are summed by powers of dy, and those of dx come after. */
static void moments(const pt_frame *frame, const pt_shape *shape, float x, float y, pt_moments *sums) {
    static const int of_x[PT_MOMENTS] = {0, 1, 0, 2, 1, 0}, of_y[PT_MOMENTS] = {0, 0, 1, 0, 1, 2};
    pt_box box = patch_of(frame, shape->radius, x, y);
    floats zero = splat(0), match = zero, energy = zero;
    floats matches[3][3] = {{zero}}, crosses[3][3] = {{zero}}, energies[5][5] = {{zero}}; /* [of dx][of dy] */
    for (int i = box.left; i < box.right; i += LANES) {
        floats dx = lane_numbers() + ((float)i - x), down[11] = {zero};
        ints inside = WHERE(lane_numbers() < splat((float)(box.right - i)));
        for (int row = box.top; row < box.bottom; row++) {
            float dy = (float)row - y, power = 1;
            spot_values spot = tilted_values(shape, dx, dy, inside);
            floats residual = load(frame->weighted + row * frame->stride + i);
            floats weight = load(frame->weights + row * frame->stride + i), weighted_fall = weight * spot.fall;
            match += residual * spot.light, energy += weight * spot.light * spot.light;
            for (int k = 0; k < 5; k++, power *= dy) {
                if (k < 3) down[k] += residual * spot.fall * power, down[3 + k] += weighted_fall * spot.light * power;
                down[6 + k] += weighted_fall * spot.fall * power;
            }
        }
        floats power = splat(1);
        for (int j = 0; j < 5; j++, power *= dx)
            for (int k = 0; j + k < 5; k++) {
                if (j + k < 3) matches[j][k] += power * down[k], crosses[j][k] += power * down[3 + k];
                energies[j][k] += power * down[6 + k];
            }
    }
    sums->match[0] = lane_sum(match), sums->energy[0][0] = lane_sum(energy);
    for (int j = 1; j < PT_MOMENTS; j++) {
        sums->match[j] = lane_sum(matches[of_x[j]][of_y[j]]);
        sums->energy[0][j] = sums->energy[j][0] = lane_sum(crosses[of_x[j]][of_y[j]]);
        for (int k = j; k < PT_MOMENTS; k++)
            sums->energy[j][k] = sums->energy[k][j] = lane_sum(energies[of_x[j] + of_x[k]][of_y[j] + of_y[k]]);
    }
}

INLINE void moment_terms(const pt_shape *shape, floats dx, float dy, ints inside, floats *terms) {
    spot_values spot = tilted_values(shape, dx, dy, inside);
    terms[0] = spot.light, terms[1] = spot.fall * dx, terms[2] = spot.fall * dy;
    terms[3] = terms[1] * dx, terms[4] = terms[1] * dy, terms[5] = terms[2] * dy;
}

static void shared_moments(const pt_frame *frame, const pt_shape shapes[2], const float x[2], const float y[2],
                           float energies[PT_MOMENTS][PT_MOMENTS]) {
    pt_box one = patch_of(frame, shapes[0].radius, x[0], y[0]), other = patch_of(frame, shapes[1].radius, x[1], y[1]);
    int right = imin(one.right, other.right), bottom = imin(one.bottom, other.bottom);
    floats sums[PT_MOMENTS][PT_MOMENTS] = {{splat(0)}}, terms[2][PT_MOMENTS];
    for (int i = imax(one.left, other.left); i < right; i += LANES) {
        ints inside = WHERE(lane_numbers() < splat((float)(right - i)));
        for (int row = imax(one.top, other.top); row < bottom; row++) {
            for (int k = 0; k < 2; k++)
                moment_terms(&shapes[k], lane_numbers() + ((float)i - x[k]), (float)row - y[k], inside, terms[k]);
            floats weight = load(frame->weights + row * frame->stride + i);
            for (int j = 0; j < PT_MOMENTS; j++)
                for (int k = 0; k < PT_MOMENTS; k++) sums[j][k] += weight * terms[0][j] * terms[1][k];
        }
    }
    for (int j = 0; j < PT_MOMENTS; j++)
        for (int k = 0; k < PT_MOMENTS; k++) energies[j][k] = lane_sum(sums[j][k]);
}
