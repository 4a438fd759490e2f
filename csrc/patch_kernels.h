/* One spot at a time, with a row of its patch across the lanes. */

enum { SPAN = 2 * PT_MAX_RADIUS + 2 * PT_ROW_PADDING };
enum patch_task { MEASURE, PAINT, RENDER, SLOPES };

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

/* Below e^-16 a profile is cut to zero, since its square would be subnormal, and slow. */
INLINE floats gaussian(floats distance, floats rate, ints inside) {
    floats exponent = -rate * distance * distance;
    return keep(inside & WHERE(exponent > splat(-16.0f)), lane_exp(exponent));
}

INLINE pt_slopes visit_patch(const pt_frame *frame, const pt_shape *shape, float x, float y,
                             float intensity, enum patch_task task, int has_halo) {
    pt_slopes sums = {{0, 0}, {0, 0}, {0, 0}, {0, 0}};
    pt_box box = patch_of(frame, shape->radius, x, y);
    int rows = box.bottom - box.top;
    if (rows <= 0 || box.right <= box.left) return sums;

    ptrdiff_t stride = frame->stride;
    floats zero = splat(0), core_rate = splat(shape->core_rate), halo_rate = splat(shape->halo_rate);
    float core_y[SPAN], halo_y[SPAN];
    for (int j = 0; j < rows; j += LANES) {
        floats dy = lane_numbers() + ((float)(box.top + j) - y);
        store(core_y + j, shape->core_height * gaussian(dy, core_rate, WHERE(zero == zero)));
        if (has_halo) store(halo_y + j, shape->halo_height * gaussian(dy, halo_rate, WHERE(zero == zero)));
    }
    floats match = zero, energy = zero;
    floats match_x = zero, match_y = zero, cross_x = zero, cross_y = zero, energy_x = zero, energy_y = zero;
    for (int i = box.left; i < box.right; i += LANES) {
        floats dx = lane_numbers() + ((float)i - x);
        ints inside = WHERE(lane_numbers() < splat((float)(box.right - i)));
        floats core_x = gaussian(dx, core_rate, inside);
        floats halo_x = has_halo ? gaussian(dx, halo_rate, inside) : zero;
        float *weighted = frame->weighted + box.top * stride + i;
        const float *weights = frame->weights + box.top * stride + i;
        for (int j = 0; j < rows; j++, weighted += stride, weights += stride) {
            floats core = core_x * core_y[j], halo = has_halo ? halo_x * halo_y[j] : zero;
            floats spot = has_halo ? core + halo : core, residual = load(weighted);
            if (task == RENDER) {
                store(weighted, residual + intensity * spot);
                continue;
            }
            floats weight = load(weights), weighted_spot = weight * spot;
            match += residual * spot;
            energy += weighted_spot * spot;
            if (task == PAINT) store(weighted, residual - intensity * weighted_spot);
            if (task == SLOPES) {
                floats steepness = 2.0f * (core_rate * core + halo_rate * halo);
                floats by_x = steepness * dx, by_y = steepness * ((float)(box.top + j) - y);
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
    return shape->halo_height > 0 ? visit_patch(frame, shape, x, y, intensity, task, 1)
                                  : visit_patch(frame, shape, x, y, intensity, task, 0);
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
