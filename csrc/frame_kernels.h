/* Passes over a box or a whole frame. */

/* The processor's own prefetcher stops at each page, which is only a row or two. */
INLINE void fetch_ahead(const void *place, ptrdiff_t stride) {
#if defined(__GNUC__)
    __builtin_prefetch((const void *)((uintptr_t)place + 2 * sizeof(float) * (size_t)stride));
#else
    (void)place, (void)stride;
#endif
}

INLINE floats load_in_pass(const float *place, ptrdiff_t stride) { return fetch_ahead(place, stride), load(place); }

/* Of the matched filter along one axis, from the centre on. Returns their radius. */
INLINE int filter_taps(const pt_shape *shape, float *taps) {
    /* Taps past 2.3 sd add under 0.2% to the filter's energy. */
    int radius = imin(shape->radius, (int)(1.63f / sqrtf(shape->rate) + 0.5f));
    for (int k = 0; k <= radius; k += LANES) {
        floats distance = lane_numbers() + (float)k;
        store(taps + k, lane_exp(-shape->rate * distance * distance));
    }
    return radius;
}

/* With symmetric taps, `step` apart. */
INLINE floats filtered(const float *centre, ptrdiff_t step, const float *restrict taps, int radius) {
    floats sum = load(centre);
    for (int k = 1; k <= radius; k++) sum += taps[k] * (load(centre - k * step) + load(centre + k * step));
    return sum;
}

INLINE void filter_row_by(const pt_frame *frame, const float *restrict taps, pt_box box, int row,
                          float *restrict columns, float *restrict out, int radius) {
    int top = imax(row - radius, 0), bottom = imin(row + radius + 1, frame->height);
    int left = imax(box.left - radius, 0), right = imin(box.right + radius, frame->width);
    int width = box.right - box.left;
    ptrdiff_t stride = frame->stride;
    const float *line = frame->weighted + row * stride;
    float *sums = columns + radius - box.left;
    if (bottom - top == 2 * radius + 1) {
        for (ptrdiff_t i = left; i < right; i += LANES) {
            fetch_ahead(line + i + radius * stride, stride);
            store(sums + i, filtered(line + i, stride, taps, radius));
        }
    } else {
        for (int i = left; i < right; i += LANES) {
            floats sum = load(line + i);
            for (int k = top - row; k < bottom - row; k++)
                if (k) sum += taps[k < 0 ? -k : k] * load(line + i + k * stride);
            store(sums + i, sum);
        }
    }
    store(sums + right, splat(0));
    for (ptrdiff_t i = 0; i < width; i += LANES) store(out + i, filtered(columns + radius + i, 1, taps, radius));
    store(out + width, splat(0));
}

/* One row of the separable matched filter. `out` is aligned with the box, and zero after it. The usual radii are
   compiled apart, which keeps their taps in registers. */
static void filter_row(const pt_frame *frame, const float *taps, int radius, pt_box box, int row, float *columns,
                       float *out) {
    switch (radius) {
    case 2: filter_row_by(frame, taps, box, row, columns, out, 2); break;
    case 3: filter_row_by(frame, taps, box, row, columns, out, 3); break;
    case 4: filter_row_by(frame, taps, box, row, columns, out, 4); break;
    case 5: filter_row_by(frame, taps, box, row, columns, out, 5); break;
    default: filter_row_by(frame, taps, box, row, columns, out, radius);
    }
}

static int find_peaks(const pt_frame *frame, const pt_shape *shape, pt_box box, float threshold,
                      float *scratch, pt_peak *peaks, int capacity) {
    int width = box.right - box.left, found = 0;
    ptrdiff_t stride = frame->stride;
    if (width <= 0 || box.bottom <= box.top) return 0;
    float taps[SPAN], energy = 1;
    int radius = filter_taps(shape, taps);
    for (int k = 1; k <= radius; k++) energy += 2 * taps[k] * taps[k];
    energy *= energy;
    float bar = threshold * threshold * energy;

    size_t span = (size_t)(width + 2 * radius + 2 * PT_ROW_PADDING);
    memset(scratch, 0, 4 * span * sizeof(float));
    float *above = scratch + span + 1, *here = above + span, *below = here + span;
    filter_row(frame, taps, radius, box, box.top, scratch, here);
    for (int row = box.top; row < box.bottom; row++) {
        if (row + 1 < box.bottom) filter_row(frame, taps, radius, box, row + 1, scratch, below);
        else memset(below, 0, (size_t)width * sizeof(float));
        /* The weight of one pixel stands for the patch's; a neighbour's steps in for an ignored one. */
        const float *weights = frame->weights + row * stride + box.left;
        for (ptrdiff_t i = 0; i < width; i += LANES) {
            floats value = load(here + i);
            floats weight = larger(load_in_pass(weights + i, stride), load(weights + i + 1));
            ints high = WHERE(value * magnitude(value) > bar * weight);
            if (!any(high)) continue;
            floats sides = larger(load(here + i - 1), load(here + i + 1));
            floats upper = larger(load(above + i), larger(load(above + i - 1), load(above + i + 1)));
            floats lower = larger(load(below + i), larger(load(below + i - 1), load(below + i + 1)));
            ints top = high & WHERE(value > larger(sides, larger(upper, lower)));
            if (!any(top)) continue;
            float noise[LANES];
            store(noise, keep(top, energy * weight));
            for (int k = 0; k < LANES && found < capacity; k++) {
                if (noise[k] <= 0) continue;
                pt_peak peak = {box.left + (int)i + k, row, here[i + k] / sqrtf(noise[k])};
                peaks[found++] = peak;
            }
        }
        float *spare = above;
        above = here, here = below, below = spare;
    }
    return found;
}

INLINE float image_pixel(pt_image image, ptrdiff_t at) {
    return image.counts ? (float)image.counts[at] : image.values[at];
}

/* The caller's rows have no padding, so the lanes past a row's end are NaN. Those past the image's are not read. */
INLINE floats image_lanes(const pt_frame *frame, pt_image image, ptrdiff_t row, int i) {
    ptrdiff_t at = row * frame->width + i;
    int count = frame->width - i;
    if (at + LANES <= (ptrdiff_t)frame->height * frame->width) {
        floats lanes = image.counts ? load_counts(image.counts + at) : load(image.values + at);
        return count >= LANES ? lanes : choose(WHERE(lane_numbers() < splat((float)count)), lanes, splat(NAN));
    }
    float padded[LANES];
    for (int k = 0; k < LANES; k++) padded[k] = k < count ? image_pixel(image, at + k) : NAN;
    return load(padded);
}

INLINE floats pattern_lanes(const pt_frame *frame, const float *pattern, ptrdiff_t row, int i) {
    return image_lanes(frame, (pt_image){pattern, NULL}, row, i);
}

INLINE ints is_usable(floats pixel, floats background, const pt_exposure *e) {
    return WHERE(pixel > splat(e->lowest)) & WHERE(pixel < splat(e->highest)) & WHERE(background == background);
}

INLINE floats take(float *values) {
    floats taken = load(values);
    store(values, splat(0));
    return taken;
}

/* Returns the squares of the pixels' heights in sd, with their signs. */
INLINE floats residual_lanes(float *weighted, float *weights, floats pixel, floats pattern, floats signal, floats glare,
                             floats excess, const pt_exposure *e) {
    floats background = e->level + e->scale * pattern;
    floats light = larger(background + signal - e->darkest, splat(0)), height = pixel - background;
    floats weight = 1.0f / (e->factor * (1.0f + e->gain * light + excess) + glare * glare);
    ints usable = is_usable(pixel, background, e);
    store(weights, keep(usable, weight));
    store(weighted, keep(usable, weight * height));
    return weight * height * magnitude(height);
}

/* The usual case has a loop with no branch or call, which keeps its constants in registers. */
INLINE floats plain_row(float *weighted, float *weights, ptrdiff_t stride, pt_image image, ptrdiff_t line,
                        ptrdiff_t count, const float *pattern, float *signal, const pt_exposure *e, int has_counts) {
    floats zero = splat(0), highest = zero;
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        fetch_ahead(weighted + i, stride), fetch_ahead(weights + i, stride);
        fetch_ahead(has_counts ? (const void *)(image.counts + line + i) : image.values + line + i, count);
        floats pixel = has_counts ? load_counts(image.counts + line + i) : load(image.values + line + i);
        floats level = load(pattern + line + i), light = take(signal + i);
        highest = larger(residual_lanes(weighted + i, weights + i, pixel, level, light, zero, zero, e), highest);
    }
    return highest;
}

/* A cosmic ray lights one or two pixels. The sharpest spot gives two of its neighbours 0.4 of its peak. */
INLINE int is_alone(const pt_frame *frame, pt_image image, int row, int i, float low) {
    ptrdiff_t width = frame->width, at = row * width + i;
    int lit = (i > 0 && !(image_pixel(image, at - 1) < low)) + (i + 1 < width && !(image_pixel(image, at + 1) < low));
    lit += row > 0 && !(image_pixel(image, at - width) < low);
    return lit + (row + 1 < frame->height && !(image_pixel(image, at + width) < low)) < 2;
}

static void ignore_spikes(const pt_frame *frame, pt_image image, const float *pattern, const pt_exposure *e, int row) {
    float *weighted = frame->weighted + row * frame->stride, *weights = frame->weights + row * frame->stride;
    ptrdiff_t line = (ptrdiff_t)row * frame->width;
    for (int first = 0; first < frame->width; first += LANES) {
        floats pull = load(weighted + first);
        if (!any(WHERE(pull / load(weights + first) * magnitude(pull) > splat(e->spike * e->spike)))) continue;
        for (int i = first; i < imin(first + LANES, frame->width); i++) {
            float background = e->level + e->scale * pattern[line + i];
            float height = image_pixel(image, line + i) - background;
            int is_high = height > 0 && weights[i] * height * height > e->spike * e->spike;
            if (is_high && is_alone(frame, image, row, i, background + 0.15f * height)) weighted[i] = weights[i] = 0;
        }
    }
}

INLINE void note_excess(pt_frame light, pt_image image, const float *pattern, const pt_exposure *e, pt_frame spare) {
    for (ptrdiff_t row = 0; row < light.height; row++)
        for (int i = 0; i < light.width; i += LANES) {
            floats pixel = image_lanes(&light, image, row, i);
            floats background = e->level + e->scale * pattern_lanes(&light, pattern, row, i);
            floats excess = pixel - background - load(light.weighted + row * light.stride + i);
            store(spare.weighted + row * spare.stride + i, keep(is_usable(pixel, background, e), excess));
        }
}

static void build_residual(const pt_frame *frame, pt_image image, const float *pattern, const pt_exposure *exposure,
                           const pt_frame *light, const pt_shape *shape, const pt_frame *spare, float *scratch) {
    const pt_exposure e = *exposure; /* copies, which stores to the frame cannot change */
    const pt_frame size = *frame;
    pt_box whole = {0, 0, frame->width, frame->height};
    ptrdiff_t stride = frame->stride;
    int width = frame->width, radius = 0, has_tail = e.tail > 0, has_glare = light->weights != NULL;
    float taps[SPAN], tail = 0, *smoothed = scratch + width + 2 * PT_MAX_RADIUS + 2 * PT_ROW_PADDING;
    if (has_tail) {
        float sum = 1;
        radius = filter_taps(shape, taps);
        for (int k = 1; k <= radius; k++) sum += 2 * taps[k];
        tail = e.tail / (sum * sum);
        memset(scratch, 0, (size_t)(smoothed - scratch) * sizeof(float));
        note_excess(*light, image, pattern, &e, *spare);
    }
    for (int row = 0; row < frame->height; row++) {
        float *weighted = frame->weighted + row * stride, *weights = frame->weights + row * stride;
        float *signal = light->weighted + row * light->stride;
        float *glare = has_glare ? light->weights + row * light->stride : NULL;
        ptrdiff_t line = (ptrdiff_t)row * width;
        floats highest = splat(0);
        int i = 0;
        if (has_tail) filter_row(spare, taps, radius, whole, row, scratch, smoothed);
        if (!has_tail && !has_glare) {
            i = width - width % LANES;
            highest = image.counts ? plain_row(weighted, weights, stride, image, line, i, pattern, signal, &e, 1)
                                   : plain_row(weighted, weights, stride, image, line, i, pattern, signal, &e, 0);
        }
        for (; i < width; i += LANES) {
            floats pixel = image_lanes(&size, image, row, i), level = pattern_lanes(&size, pattern, row, i);
            floats excess = has_tail ? tail * larger(load(smoothed + i), splat(0)) : splat(0);
            floats squares = residual_lanes(weighted + i, weights + i, pixel, level, take(signal + i),
                                            has_glare ? take(glare + i) : splat(0), excess, &e);
            highest = larger(squares, highest);
        }
        if (any(WHERE(highest > splat(e.spike * e.spike)))) ignore_spikes(frame, image, pattern, exposure, row);
    }
}

static void destripe(const pt_frame *frame, pt_image image, const float *rows, const float *columns,
                     const pt_exposure *exposure, float *out) {
    const pt_exposure e = *exposure;
    const pt_frame size = *frame, line = {NULL, NULL, 0, size.width, 1};
    for (ptrdiff_t row = 0; row < size.height; row++)
        for (int i = 0; i < size.width; i += LANES) {
            floats pixel = image_lanes(&size, image, row, i), offset = rows[row] + pattern_lanes(&line, columns, 0, i);
            store(out + row * size.width + i, choose(is_usable(pixel, offset, &e), pixel - offset, splat(NAN)));
        }
}

static void totals(const pt_frame *frame, double sums[4]) {
    sums[0] = sums[1] = sums[2] = sums[3] = 0;
    for (int row = 0; row < frame->height; row++) {
        floats count = splat(0), weight_sum = count, residual_sum = count, square_sum = count;
        for (int i = 0; i < frame->width; i += LANES) {
            floats weighted = load_in_pass(frame->weighted + row * frame->stride + i, frame->stride);
            floats weight = load_in_pass(frame->weights + row * frame->stride + i, frame->stride);
            ints used = WHERE(weight > splat(0));
            count += keep(used, splat(1)), weight_sum += weight, residual_sum += weighted;
            square_sum += keep(used, weighted / weight * weighted);
        }
        sums[0] += lane_sum(count), sums[1] += lane_sum(weight_sum);
        sums[2] += lane_sum(residual_sum), sums[3] += lane_sum(square_sum);
    }
}
