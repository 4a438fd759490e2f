/* Sums and filters over whole frames, for warm-up's fits. An image here has the frame's stride. */

static void pattern_sums(const pt_frame *frame, const float *pattern, double sums[5]) {
    for (int k = 0; k < 5; k++) sums[k] = 0;
    for (int row = 0; row < frame->height; row++) {
        floats terms[5] = {splat(0)};
        for (ptrdiff_t at = row * frame->stride, stop = at + frame->width; at < stop; at += LANES) {
            floats weighted = load(frame->weighted + at), weight = load(frame->weights + at);
            floats value = load(pattern + at);
            terms[0] += weighted, terms[1] += weighted * value;
            terms[2] += weight, terms[3] += weight * value, terms[4] += weight * value * value;
        }
        for (int k = 0; k < 5; k++) sums[k] += lane_sum(terms[k]);
    }
}

static void line_sums(const pt_frame *frame, const float *plane, float *rows, float *columns) {
    int height = frame->height;
    for (int row = 0; row < height; row++, plane += frame->stride) {
        float *half = columns + (2 * row >= height) * frame->stride;
        floats left = splat(0), whole = left;
        for (int i = 0; i < frame->width; i += LANES) {
            floats value = load(plane + i);
            left += keep(WHERE(lane_numbers() < splat((float)((frame->width + 1) / 2 - i))), value), whole += value;
            store(half + i, load(half + i) + value);
        }
        rows[row] = lane_sum(left), rows[height + row] = lane_sum(whole - left);
    }
}

static float mean_roughness(const pt_frame *frame, float *scratch) {
    int width = frame->width, span = width + PT_ROW_PADDING + 2;
    double count = 0, total = 0;
    for (int i = 0; i < 3 * span; i++) scratch[i] = NAN;
    for (int row = 0; row < frame->height; row++) {
        float *below = scratch + row % 3 * span, *above = scratch + (row + 1) % 3 * span;
        float *here = scratch + (row + 2) % 3 * span;
        for (int i = 0; i < width; i += LANES) { /* an ignored pixel's score is 0 / 0 */
            ptrdiff_t at = row * frame->stride + i;
            store(below + i, load(frame->weighted + at) / lane_sqrt(load(frame->weights + at)));
        }
        floats used = splat(0), squares = used;
        for (int i = 1; i < width - 1; i += LANES) {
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
    for (int i = 0; i < count; i += LANES) {
        floats sum = taps[0] * load(values + i);
        for (int k = 1; k <= radius; k++) sum += taps[k] * (load(values + i - k * step) + load(values + i + k * step));
        store(out + i, sum);
    }
}
