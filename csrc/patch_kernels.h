/* One spot at a time, with a row of its patch across the lanes. */

enum { SPAN = 2 * PT_MAX_RADIUS + 2 * PT_ROW_PADDING };
enum patch_task { MEASURE, PAINT, RENDER, SLOPES, WIDENING };
enum shape_kind { PLAIN, ROUND, TILTED, STEEP }; /* one round Gaussian; four; four ellipses; ones that lean far */

#define FAINTEST -16.0f /* a bell is cut to zero below this exponent, since its powers would be subnormal, and slow */
#define MAX_TILT 18.0f  /* of the exponent's term in dx dy, for a bell's factors to stay in the range of floats */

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
    if (shape->xy != 0 || shape->xx != shape->yy) {
        float rate = shape->core_rate > shape->halo_rate ? shape->core_rate : shape->halo_rate;
        float reach = (float)shape->radius + 0.5f;
        return 2 * rate * fabsf(shape->xy) * reach * reach <= MAX_TILT ? TILTED : STEEP;
    }
    return shape->core[1] != 0 || has_halo(shape) ? ROUND : PLAIN;
}

/* The kernels of another width, if they suit the patch better. Lanes past its side only touch more cache lines. */
#if defined(DOUBLE_TABLE)
extern const pt_kernels DOUBLE_TABLE;
INLINE const pt_kernels *better_for(const pt_shape *shape) {
    return 2 * shape->radius + 1 > LANES && kind_of(shape) != PLAIN ? &DOUBLE_TABLE : NULL;
}
#elif defined(HALF_TABLE)
extern const pt_kernels HALF_TABLE;
INLINE const pt_kernels *better_for(const pt_shape *shape) {
    return 2 * shape->radius + 1 <= LANES / 2 ? &HALF_TABLE : NULL;
}
#else
INLINE const pt_kernels *better_for(const pt_shape *shape) { return (void)shape, NULL; }
#endif

INLINE floats exp_above(floats exponent, float least) { return keep(WHERE(exponent > splat(least)), lane_exp(exponent)); }

INLINE floats bell(floats exponent, ints inside) { return keep(inside, exp_above(exponent, FAINTEST)); }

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

/* Yields a spot's values down the columns of a box. A round bell is a factor for the column times one for the row.
   A tilted one has a third, which is a geometric series down each column. */
typedef struct {
    pt_shape shape; /* a copy, which stores to the frame cannot change */
    enum shape_kind kind;
    float x, top; /* the spot's place, and the first row's distance from it */
    floats dx, core, halo, core_ratio, halo_ratio;
    ints inside;
} column_walk;

typedef struct {
    float core[SPAN], halo[SPAN];
} row_factors;

INLINE column_walk begin_walk(const pt_shape *shape, enum shape_kind kind, pt_box box, float x, float y,
                              row_factors *rows) {
    floats zero = splat(0);
    column_walk walk = {*shape, kind, x, (float)box.top - y, zero, zero, zero, zero, zero, as_bits(zero)};
    float least = kind == TILTED ? FAINTEST - MAX_TILT : FAINTEST;
    for (int j = 0; j < box.bottom - box.top && kind != STEEP; j += LANES) {
        floats dy = lane_numbers() + ((float)(box.top + j) - y), squares = shape->yy * dy * dy;
        floats core = exp_above(-shape->core_rate * squares, least);
        store(rows->core + j, kind == PLAIN ? shape->core[0] * core : core);
        if (kind != PLAIN) store(rows->halo + j, exp_above(-shape->halo_rate * squares, least));
    }
    return walk;
}

INLINE void begin_tilted(const column_walk *walk, float rate, floats *bell, floats *ratio) {
    floats own = -rate * walk->shape.xx * walk->dx * walk->dx;
    floats slope = keep(walk->inside, -2 * rate * walk->shape.xy * walk->dx);
    *bell = keep(walk->inside & WHERE(own > splat(FAINTEST - MAX_TILT)), lane_exp(own + slope * walk->top));
    *ratio = lane_exp(slope);
}

INLINE void begin_columns(column_walk *walk, int first, int stop) {
    walk->dx = lane_numbers() + ((float)first - walk->x);
    walk->inside = WHERE(lane_numbers() < splat((float)(stop - first)));
    if (walk->kind == TILTED) {
        begin_tilted(walk, walk->shape.core_rate, &walk->core, &walk->core_ratio);
        begin_tilted(walk, walk->shape.halo_rate, &walk->halo, &walk->halo_ratio);
    } else if (walk->kind != STEEP) {
        walk->core = gaussian(walk->dx, splat(walk->shape.core_rate), walk->inside);
        if (walk->kind == ROUND) walk->halo = gaussian(walk->dx, splat(walk->shape.halo_rate), walk->inside);
    }
}

INLINE floats unless_faint(floats bell) { return keep(WHERE(bell > splat(1.125e-7f)), bell); }

/* Rows must be asked for in order. */
INLINE spot_values next_row(column_walk *walk, const row_factors *rows, int j) {
    const pt_shape *shape = &walk->shape;
    if (walk->kind == STEEP) {
        float dy = walk->top + (float)j;
        floats q = walk->dx * (shape->xx * walk->dx + 2 * shape->xy * dy) + shape->yy * dy * dy;
        return mix_bells(shape, bell(-shape->core_rate * q, walk->inside),
                         has_halo(shape) ? bell(-shape->halo_rate * q, walk->inside) : splat(0));
    }
    floats core = walk->core * rows->core[j];
    if (walk->kind == PLAIN) return (spot_values){core, shape->core_rate * core};
    floats halo = walk->halo * rows->halo[j];
    if (walk->kind == ROUND) return mix_bells(shape, core, halo);
    walk->core *= walk->core_ratio, walk->halo *= walk->halo_ratio;
    return mix_bells(shape, unless_faint(core), unless_faint(halo));
}

/* A call with its last argument made a constant, so that each kind is compiled apart. */
#define BY_KIND(kind, function, ...)                     \
    ((kind) == PLAIN    ? function(__VA_ARGS__, PLAIN)   \
     : (kind) == ROUND  ? function(__VA_ARGS__, ROUND)   \
     : (kind) == TILTED ? function(__VA_ARGS__, TILTED)  \
                        : function(__VA_ARGS__, STEEP))

INLINE pt_slopes visit_patch(const pt_frame *frame, const pt_shape *shape, float x, float y, float intensity,
                             enum patch_task task, enum shape_kind kind) {
    pt_slopes sums = {{0, 0}, {0, 0}, {0, 0}, {0, 0}};
    pt_box box = patch_of(frame, shape->radius, x, y);
    if (box.bottom <= box.top || box.right <= box.left) return sums;

    ptrdiff_t stride = frame->stride;
    row_factors rows;
    column_walk walk = begin_walk(shape, kind, box, x, y, &rows);
    floats zero = splat(0), match = zero, energy = zero;
    floats match_x = zero, match_y = zero, cross_x = zero, cross_y = zero, energy_x = zero, energy_y = zero;
    for (int i = box.left; i < box.right; i += LANES) {
        begin_columns(&walk, i, box.right);
        float *weighted = frame->weighted + box.top * stride + i;
        const float *weights = frame->weights + box.top * stride + i;
        for (int j = 0; j < box.bottom - box.top; j++, weighted += stride, weights += stride) {
            spot_values spot = next_row(&walk, &rows, j);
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
                floats dx = walk.dx, dy = splat(walk.top + (float)j);
                floats by_x = 2.0f * spot.fall * (kind >= TILTED ? shape->xx * dx + shape->xy * dy : dx);
                floats by_y = 2.0f * spot.fall * (kind >= TILTED ? shape->xy * dx + shape->yy * dy : dy);
                match_x += residual * by_x, cross_x += weighted_spot * by_x, energy_x += weight * by_x * by_x;
                match_y += residual * by_y, cross_y += weighted_spot * by_y, energy_y += weight * by_y * by_y;
            }
            if (task == WIDENING) {
                floats dx = walk.dx, dy = splat(walk.top + (float)j);
                floats q = kind >= TILTED ? dx * (shape->xx * dx + 2 * shape->xy * dy) + shape->yy * dy * dy
                                          : walk.shape.xx * (dx * dx + dy * dy);
                floats by_size = 2.0f * (spot.fall * q - spot.light);
                match_x += residual * by_size, cross_x += weighted_spot * by_size, energy_x += weight * by_size * by_size;
            }
        }
    }
    sums.overlap.match = lane_sum(match), sums.overlap.energy = lane_sum(energy);
    if (task >= SLOPES)
        sums.match[0] = lane_sum(match_x), sums.cross[0] = lane_sum(cross_x), sums.energy[0] = lane_sum(energy_x);
    if (task == SLOPES)
        sums.match[1] = lane_sum(match_y), sums.cross[1] = lane_sum(cross_y), sums.energy[1] = lane_sum(energy_y);
    return sums;
}

INLINE pt_slopes patch(const pt_frame *frame, const pt_shape *shape, float x, float y, float intensity,
                       enum patch_task task) {
    enum shape_kind kind = kind_of(shape);
    return BY_KIND(kind, visit_patch, frame, shape, x, y, intensity, task);
}

static pt_overlap measure(const pt_frame *frame, const pt_shape *shape, float x, float y) {
    if (better_for(shape)) return better_for(shape)->measure(frame, shape, x, y);
    return patch(frame, shape, x, y, 0, MEASURE).overlap;
}

static pt_overlap paint(const pt_frame *frame, const pt_shape *shape, float x, float y, float intensity) {
    if (better_for(shape)) return better_for(shape)->paint(frame, shape, x, y, intensity);
    return patch(frame, shape, x, y, intensity, PAINT).overlap;
}

static void render(const pt_frame *frame, const pt_shape *shape, float x, float y, float intensity) {
    if (better_for(shape)) better_for(shape)->render(frame, shape, x, y, intensity);
    else patch(frame, shape, x, y, intensity, RENDER);
}

static pt_slopes slopes(const pt_frame *frame, const pt_shape *shape, float x, float y) {
    if (better_for(shape)) return better_for(shape)->slopes(frame, shape, x, y);
    return patch(frame, shape, x, y, 0, SLOPES);
}

static pt_slopes widening(const pt_frame *frame, const pt_shape *shape, float x, float y) {
    if (better_for(shape)) return better_for(shape)->widening(frame, shape, x, y);
    return patch(frame, shape, x, y, 0, WIDENING);
}
