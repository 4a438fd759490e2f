/* The sums for Gauss-Newton steps of a spot's values, and of two spots' together.

   A lane keeps its dx down a column, so the rows are summed by powers of dy, and those of dx come after.
   `order` is the highest power in a moment: 1 for a spot's place, and 2 for its shape too. */

static const int OF_X[PT_MOMENTS] = {0, 1, 0, 2, 1, 0}, OF_Y[PT_MOMENTS] = {0, 0, 1, 0, 1, 2};

INLINE int moment_count(int order) { return 3 * order; }

INLINE void add_by_powers(floats *sums, int highest, floats value, floats dy) {
    floats square = dy * dy, higher = value * square;
    sums[0] += value, sums[1] += value * dy;
    if (highest > 1) sums[2] += higher;
    if (highest > 2) sums[3] += higher * dy, sums[4] += higher * square;
}

INLINE void add_columns(floats sums[5][5], int highest, const floats *down, floats dx) {
    floats power = splat(1);
    UNROLLED for (int j = 0; j <= highest; j++, power *= dx)
        UNROLLED for (int k = 0; j + k <= highest; k++) sums[j][k] += power * down[k];
}

INLINE void sum_lanes(floats sums[5][5], int highest, float totals[5][5]) {
    floats listed[16];
    float found[16];
    int count = 0;
    UNROLLED for (int j = 0; j <= highest; j++)
        UNROLLED for (int k = 0; j + k <= highest; k++) listed[count++] = sums[j][k];
    lane_sums(listed, count, found);
    count = 0;
    UNROLLED for (int j = 0; j <= highest; j++)
        UNROLLED for (int k = 0; j + k <= highest; k++) totals[j][k] = found[count++];
}

INLINE void clear_sums(floats sums[5][5], int highest) {
    UNROLLED for (int j = 0; j <= highest; j++)
        UNROLLED for (int k = 0; j + k <= highest; k++) sums[j][k] = splat(0);
}

INLINE void own_moments(const pt_frame *frame, const pt_shape *shape, float x, float y, pt_moments *sums, int order,
                        enum shape_kind kind) {
    pt_box box = patch_of(frame, shape->radius, x, y);
    floats zero = splat(0), match = zero, energy = zero, matches[5][5], crosses[5][5], energies[5][5];
    clear_sums(matches, order), clear_sums(crosses, order), clear_sums(energies, 2 * order);
    row_factors rows;
    column_walk walk = begin_walk(shape, kind, box, x, y, &rows);
    for (int i = box.left; i < box.right; i += LANES) {
        floats down_match[3] = {zero}, down_cross[3] = {zero}, down_energy[5] = {zero};
        begin_columns(&walk, i, box.right);
        floats dy = splat(walk.top);
        ptrdiff_t at = box.top * frame->stride + i;
        for (int j = 0; j < box.bottom - box.top; j++, at += frame->stride, dy += 1.0f) {
            spot_values spot = next_row(&walk, &rows, j);
            floats residual = load(frame->weighted + at), weight = load(frame->weights + at);
            match += residual * spot.light, energy += weight * spot.light * spot.light;
            add_by_powers(down_match, order, residual * spot.fall, dy);
            add_by_powers(down_cross, order, weight * spot.fall * spot.light, dy);
            add_by_powers(down_energy, 2 * order, weight * spot.fall * spot.fall, dy);
        }
        add_columns(matches, order, down_match, walk.dx), add_columns(crosses, order, down_cross, walk.dx);
        add_columns(energies, 2 * order, down_energy, walk.dx);
    }
    float total_match[5][5], total_cross[5][5], total_energy[5][5];
    sum_lanes(matches, order, total_match), sum_lanes(crosses, order, total_cross);
    sum_lanes(energies, 2 * order, total_energy);
    sums->match[0] = lane_sum(match), sums->energy[0][0] = lane_sum(energy);
    UNROLLED for (int j = 1; j < moment_count(order); j++) {
        sums->match[j] = total_match[OF_X[j]][OF_Y[j]];
        sums->energy[0][j] = sums->energy[j][0] = total_cross[OF_X[j]][OF_Y[j]];
        UNROLLED for (int k = 1; k < moment_count(order); k++)
            sums->energy[j][k] = total_energy[OF_X[j] + OF_X[k]][OF_Y[j] + OF_Y[k]];
    }
}

static void moments(const pt_frame *frame, const pt_shape *shape, float x, float y, int order, pt_moments *sums) {
    enum shape_kind kind = kind_of(shape);
    if (better_for(shape)) better_for(shape)->moments(frame, shape, x, y, order, sums);
    else if (order == 1) BY_KIND(kind, own_moments, frame, shape, x, y, sums, 1);
    else BY_KIND(kind, own_moments, frame, shape, x, y, sums, 2);
}

/* From sums by powers of the first spot's dx and dy: one with a further moment of the second spot, whose own dx and
   dy are larger by the shift. */
INLINE float with_second(float sums[5][5], int of_x, int of_y, int moment, float shift_x, float shift_y) {
    float total = 0, along_x[3] = {1}, along_y[3] = {1};
    if (OF_X[moment] == 1) along_x[0] = shift_x, along_x[1] = 1;
    if (OF_X[moment] == 2) along_x[0] = shift_x * shift_x, along_x[1] = 2 * shift_x, along_x[2] = 1;
    if (OF_Y[moment] == 1) along_y[0] = shift_y, along_y[1] = 1;
    if (OF_Y[moment] == 2) along_y[0] = shift_y * shift_y, along_y[1] = 2 * shift_y, along_y[2] = 1;
    for (int j = 0; j <= OF_X[moment]; j++)
        for (int k = 0; k <= OF_Y[moment]; k++) total += along_x[j] * along_y[k] * sums[of_x + j][of_y + k];
    return total;
}

INLINE void pair_moments(const pt_frame *frame, const pt_shape shapes[2], const float x[2], const float y[2],
                         float energies[PT_MOMENTS][PT_MOMENTS], int order, enum shape_kind kind) {
    pt_box one = patch_of(frame, shapes[0].radius, x[0], y[0]), other = patch_of(frame, shapes[1].radius, x[1], y[1]);
    pt_box box = {imax(one.left, other.left), imax(one.top, other.top), imin(one.right, other.right),
                  imin(one.bottom, other.bottom)};
    floats zero = splat(0), lights = zero, firsts[5][5], seconds[5][5], falls[5][5];
    clear_sums(firsts, order), clear_sums(seconds, order), clear_sums(falls, 2 * order);
    row_factors rows[2];
    column_walk first = begin_walk(&shapes[0], kind, box, x[0], y[0], &rows[0]);
    column_walk second = begin_walk(&shapes[1], kind, box, x[1], y[1], &rows[1]);
    for (int i = box.left; i < box.right; i += LANES) {
        floats down_first[3] = {zero}, down_second[3] = {zero}, down_falls[5] = {zero};
        begin_columns(&first, i, box.right), begin_columns(&second, i, box.right);
        floats dy = splat(first.top);
        for (int j = 0; j < box.bottom - box.top; j++, dy += 1.0f) {
            spot_values a = next_row(&first, &rows[0], j), b = next_row(&second, &rows[1], j);
            floats weight = load(frame->weights + (box.top + j) * frame->stride + i);
            lights += weight * a.light * b.light;
            add_by_powers(down_first, order, weight * a.fall * b.light, dy);
            add_by_powers(down_second, order, weight * a.light * b.fall, dy);
            add_by_powers(down_falls, 2 * order, weight * a.fall * b.fall, dy);
        }
        add_columns(firsts, order, down_first, first.dx), add_columns(seconds, order, down_second, first.dx);
        add_columns(falls, 2 * order, down_falls, first.dx);
    }
    float total_first[5][5], total_second[5][5], total_falls[5][5];
    int do_meet = box.left < box.right && box.top < box.bottom; /* else a place may be NaN */
    float shift_x = do_meet ? x[0] - x[1] : 0, shift_y = do_meet ? y[0] - y[1] : 0;
    sum_lanes(firsts, order, total_first), sum_lanes(seconds, order, total_second);
    sum_lanes(falls, 2 * order, total_falls);
    energies[0][0] = lane_sum(lights);
    UNROLLED for (int j = 1; j < moment_count(order); j++) {
        energies[j][0] = total_first[OF_X[j]][OF_Y[j]];
        energies[0][j] = with_second(total_second, 0, 0, j, shift_x, shift_y);
        UNROLLED for (int k = 1; k < moment_count(order); k++)
            energies[j][k] = with_second(total_falls, OF_X[j], OF_Y[j], k, shift_x, shift_y);
    }
}

static void shared_moments(const pt_frame *frame, const pt_shape shapes[2], const float x[2], const float y[2],
                           int order, float energies[PT_MOMENTS][PT_MOMENTS]) {
    enum shape_kind kind = (enum shape_kind)imax(kind_of(&shapes[0]), kind_of(&shapes[1]));
    if (better_for(shapes)) better_for(shapes)->shared_moments(frame, shapes, x, y, order, energies);
    else if (order == 1) BY_KIND(kind, pair_moments, frame, shapes, x, y, energies, 1);
    else BY_KIND(kind, pair_moments, frame, shapes, x, y, energies, 2);
}
