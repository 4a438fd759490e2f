/* Sums and filters over whole frames, for warm-up's fits. An image here has the frame's stride. */

static void pattern_sums(const pt_frame *frame, const float *pattern, double sums[5]) {
    for (int k = 0; k < 5; k++) sums[k] = 0;
    for (int row = 0; row < frame->height; row++) {
        floats zero = splat(0), terms[5] = {zero, zero, zero, zero, zero};
        for (ptrdiff_t at = row * frame->stride, stop = at + frame->width; at < stop; at += LANES) {
            floats weighted = load_in_pass(frame->weighted + at, frame->stride);
            floats weight = load_in_pass(frame->weights + at, frame->stride), value = load(pattern + at);
            terms[0] += weighted, terms[1] += weighted * value;
            terms[2] += weight, terms[3] += weight * value, terms[4] += weight * value * value;
        }
        UNROLLED for (int k = 0; k < 5; k++) sums[k] += lane_sum(terms[k]);
    }
}

static void subtract_pattern(const pt_frame *frame, const float *pattern, float level, float scale) {
    const pt_frame f = *frame;
    for (int row = 0; row < f.height; row++)
        for (ptrdiff_t at = row * f.stride, stop = at + f.width; at < stop; at += LANES) {
            floats change = load_in_pass(f.weights + at, f.stride) * (level + scale * load(pattern + at));
            store(f.weighted + at, load_in_pass(f.weighted + at, f.stride) - change);
        }
}

static void add_frame(const pt_frame *frame, float wave, const pt_frame *sums) {
    const pt_frame f = *frame, s = *sums;
    for (int row = 0; row < f.height; row++)
        for (ptrdiff_t at = row * f.stride, stop = at + f.width; at < stop; at += LANES) {
            store(s.weighted + at, load(s.weighted + at) + wave * load_in_pass(f.weighted + at, f.stride));
            store(s.weights + at, load(s.weights + at) + wave * wave * load_in_pass(f.weights + at, f.stride));
        }
}

INLINE void add_line(const float *line, ptrdiff_t stride, int width, float *halves, int apart, float *columns) {
    floats left = splat(0), whole = left;
    for (int i = 0; i < width; i += LANES) {
        floats value = load_in_pass(line + i, stride);
        left += keep(WHERE(lane_numbers() < splat((float)((width + 1) / 2 - i))), value), whole += value;
        store(columns + i, load(columns + i) + value);
    }
    halves[0] = lane_sum(left), halves[apart] = lane_sum(whole - left);
}

static void line_sums(const pt_frame *frame, float *rows, float *columns) {
    const pt_frame f = *frame;
    for (int row = 0; row < f.height; row++) {
        float *half = columns + (2 * row >= f.height) * f.stride;
        add_line(f.weighted + row * f.stride, f.stride, f.width, rows + row, f.height, half);
        add_line(f.weights + row * f.stride, f.stride, f.width, rows + 2 * f.height + row, f.height, half + 2 * f.stride);
    }
}

static float mean_roughness(const pt_frame *frame, float *scratch) {
    const pt_frame f = *frame;
    ptrdiff_t width = f.width, span = width + PT_ROW_PADDING + 2;
    double count = 0, total = 0;
    for (ptrdiff_t i = 0; i < 3 * span; i++) scratch[i] = NAN;
    for (int row = 0; row < f.height; row++) {
        float *below = scratch + row % 3 * span, *above = scratch + (row + 1) % 3 * span;
        float *here = scratch + (row + 2) % 3 * span;
        for (ptrdiff_t i = 0; i < width; i += LANES) { /* an ignored pixel's score is 0 / 0 */
            ptrdiff_t at = row * f.stride + i;
            floats weight = load_in_pass(f.weights + at, f.stride);
            store(below + i, load_in_pass(f.weighted + at, f.stride) / lane_sqrt(weight));
        }
        floats used = splat(0), squares = used;
        for (ptrdiff_t i = 1; i < width - 1; i += LANES) {
            floats sides = load(above + i) + load(below + i) + load(here + i - 1) + load(here + i + 1);
            floats rough = 4.0f * load(here + i) - sides;
            ints is_known = WHERE(rough == rough);
            used += keep(is_known, splat(1)), squares += keep(is_known, rough * rough);
        }
        count += lane_sum(used), total += lane_sum(squares);
    }
    return count > 1 ? (float)(total / count / 20) : NAN;
}

static void convolve(const float *values, ptrdiff_t step, const float *taps, int radius, int count, float *out) {
    int i = 0;
    for (; i + 3 * LANES < count; i += 4 * LANES) { /* one sum alone would wait for each addition */
        floats sums[4];
        for (int j = 0; j < 4; j++) sums[j] = taps[0] * load(values + i + j * LANES);
        for (int k = 1; k <= radius; k++)
            for (int j = 0; j < 4; j++)
                sums[j] += taps[k] * (load(values + i + j * LANES - k * step) + load(values + i + j * LANES + k * step));
        for (int j = 0; j < 4; j++) store(out + i + j * LANES, sums[j]);
    }
    for (; i < count; i += LANES) {
        floats sum = taps[0] * load(values + i);
        for (int k = 1; k <= radius; k++) sum += taps[k] * (load(values + i - k * step) + load(values + i + k * step));
        store(out + i, sum);
    }
}
