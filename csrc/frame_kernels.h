/* Passes over a box or a whole frame. */

/* One row of the separable matched filter. `out` is aligned with the box, and zero after it. */
INLINE void filter_row(const pt_frame *frame, const float *taps, int radius, pt_box box, int row,
                       float *columns, float *out) {
    int top = imax(row - radius, 0), bottom = imin(row + radius + 1, frame->height);
    int left = imax(box.left - radius, 0), right = imin(box.right + radius, frame->width);
    int width = box.right - box.left;
    ptrdiff_t stride = frame->stride;
    for (int i = left; i < right; i += LANES) {
        const float *centre = frame->weighted + row * stride + i;
        floats sum = load(centre);
        if (bottom - top == 2 * radius + 1) {
            for (int k = 1; k <= radius; k++) sum += taps[k] * (load(centre - k * stride) + load(centre + k * stride));
        } else {
            for (int k = top - row; k < bottom - row; k++)
                if (k) sum += taps[k < 0 ? -k : k] * load(centre + k * stride);
        }
        store(columns + radius + i - box.left, keep(WHERE(lane_numbers() < splat((float)(right - i))), sum));
    }
    for (int i = 0; i < width; i += LANES) {
        const float *centre = columns + radius + i;
        floats sum = load(centre);
        for (int k = 1; k <= radius; k++) sum += taps[k] * (load(centre - k) + load(centre + k));
        store(out + i, keep(WHERE(lane_numbers() < splat((float)(width - i))), sum));
    }
}

static int find_peaks(const pt_frame *frame, const pt_shape *shape, pt_box box, float threshold,
                      float *scratch, pt_peak *peaks, int capacity) {
    int width = box.right - box.left, found = 0;
    if (width <= 0 || box.bottom <= box.top) return 0;
    /* Taps past 2.3 sd add under 0.2% to the filter's energy. */
    int radius = imin(shape->radius, (int)(1.63f / sqrtf(shape->core_rate) + 0.5f));
    float taps[SPAN], energy = 1;
    for (int k = 0; k <= radius; k += LANES) {
        floats distance = lane_numbers() + (float)k;
        store(taps + k, lane_exp(-shape->core_rate * distance * distance));
    }
    for (int k = 1; k <= radius; k++) energy += 2 * taps[k] * taps[k];
    energy *= energy;

    size_t span = (size_t)(width + 2 * radius + 2 * PT_ROW_PADDING);
    memset(scratch, 0, 4 * span * sizeof(float));
    float *above = scratch + span + 1, *here = above + span, *below = here + span;
    filter_row(frame, taps, radius, box, box.top, scratch, here);
    for (int row = box.top; row < box.bottom; row++) {
        if (row + 1 < box.bottom) filter_row(frame, taps, radius, box, row + 1, scratch, below);
        else memset(below, 0, (size_t)width * sizeof(float));
        /* The weight of one pixel stands for the patch's; a neighbour's steps in for an ignored one. */
        const float *weights = frame->weights + row * frame->stride + box.left;
        for (int i = 0; i < width; i += LANES) {
            floats value = load(here + i), variance = energy * larger(load(weights + i), load(weights + i + 1));
            ints high = WHERE(value * magnitude(value) > threshold * threshold * variance);
            if (!any(high & WHERE(variance > splat(0)))) continue;
            floats sides = larger(load(here + i - 1), load(here + i + 1));
            floats upper = larger(load(above + i), larger(load(above + i - 1), load(above + i + 1)));
            floats lower = larger(load(below + i), larger(load(below + i - 1), load(below + i + 1)));
            ints top = high & WHERE(value > larger(sides, larger(upper, lower)));
            if (!any(top)) continue;
            float noise[LANES];
            store(noise, keep(top, variance));
            for (int k = 0; k < LANES && found < capacity; k++) {
                if (noise[k] <= 0) continue;
                pt_peak peak = {box.left + i + k, row, here[i + k] / sqrtf(noise[k])};
                peaks[found++] = peak;
            }
        }
        float *spare = above;
        above = here, here = below, below = spare;
    }
    return found;
}

/* Returns whether any pixel is high enough to be a spike. */
INLINE int residual_lanes(float *weighted, float *weights, floats pixel, floats pattern, const pt_exposure *e) {
    floats signal = load(weighted), background = e->level + e->scale * pattern, misfit = e->misfit * signal;
    floats light = larger(background + signal - e->darkest, splat(0));
    floats weight = 1.0f / (e->factor * (e->variance + e->gain * light) + misfit * misfit);
    ints usable = WHERE(pixel > splat(e->lowest)) & WHERE(pixel < splat(e->highest)) & WHERE(pattern == pattern);
    floats height = larger(pixel - background, splat(0)), excess = larger(height - signal, splat(0));
    if (e->skew > 0)
        pixel -= excess - 2.0f * excess / (1.0f + lane_sqrt(1.0f + e->skew * e->factor * weight * excess));
    store(weights, keep(usable, weight));
    store(weighted, keep(usable, weight * (pixel - background)));
    return any(WHERE(weight * height * height > splat(e->spike * e->spike)));
}

/* A cosmic ray lights one or two pixels. The sharpest spot gives two of its neighbours 0.4 of its peak. */
static void ignore_spikes(const pt_frame *frame, const float *pixels, const float *pattern, const pt_exposure *e,
                          int row, int first) {
    int width = frame->width;
    float *weighted = frame->weighted + row * frame->stride, *weights = frame->weights + row * frame->stride;
    for (int i = first; i < imin(first + LANES, width); i++) {
        float background = e->level + e->scale * pattern[i], height = pixels[i] - background;
        if (!(height > 0 && weights[i] * height * height > e->spike * e->spike)) continue;
        float low = background + 0.15f * height;
        int lit = (i > 0 && !(pixels[i - 1] < low)) + (i + 1 < width && !(pixels[i + 1] < low));
        lit += (row > 0 && !(pixels[i - width] < low)) + (row + 1 < frame->height && !(pixels[i + width] < low));
        if (lit < 2) weighted[i] = weights[i] = 0;
    }
}

static void build_residual(const pt_frame *frame, const float *pixels, const float *pattern,
                           const pt_exposure *exposure) {
    const pt_exposure e = *exposure;
    int width = frame->width, whole = width - width % LANES;
    for (int row = 0; row < frame->height; row++, pixels += width, pattern += width) {
        float *weighted = frame->weighted + row * frame->stride, *weights = frame->weights + row * frame->stride;
        for (int i = 0; i < whole; i += LANES)
            if (residual_lanes(weighted + i, weights + i, load(pixels + i), load(pattern + i), &e))
                ignore_spikes(frame, pixels, pattern, exposure, row, i);
        if (whole < width) { /* the caller's rows have no padding */
            float last_pixels[LANES], last_pattern[LANES];
            for (int k = 0; k < LANES; k++) {
                last_pixels[k] = whole + k < width ? pixels[whole + k] : NAN;
                last_pattern[k] = whole + k < width ? pattern[whole + k] : NAN;
            }
            residual_lanes(weighted + whole, weights + whole, load(last_pixels), load(last_pattern), &e);
            ignore_spikes(frame, pixels, pattern, exposure, row, whole);
        }
    }
}

static void totals(const pt_frame *frame, double sums[4]) {
    sums[0] = sums[1] = sums[2] = sums[3] = 0;
    for (int row = 0; row < frame->height; row++) {
        floats count = splat(0), weight_sum = count, residual_sum = count, square_sum = count;
        for (int i = 0; i < frame->width; i += LANES) {
            floats weighted = load(frame->weighted + row * frame->stride + i);
            floats weight = load(frame->weights + row * frame->stride + i);
            ints used = WHERE(weight > splat(0));
            count += keep(used, splat(1)), weight_sum += weight, residual_sum += weighted;
            square_sum += keep(used, weighted / weight * weighted);
        }
        sums[0] += lane_sum(count), sums[1] += lane_sum(weight_sum);
        sums[2] += lane_sum(residual_sum), sums[3] += lane_sum(square_sum);
    }
}
