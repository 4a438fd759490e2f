/* The leaf kernels: one table of functions per instruction set, all from kernels_body.h. Private. */
#ifndef PT_KERNELS_H
#define PT_KERNELS_H

#include <stddef.h>

enum {
    PT_MAX_PARTICLES = 16, /* one vector of the widest instruction set */
    PT_MAX_RADIUS = 40,    /* px: over 3 sd of the widest spot */
    PT_MOMENTS = 6,        /* as many as a spot has values: intensity, place and shape */
    PT_ROW_PADDING = 16    /* floats after each row, which vector loads may touch */
};

/* One frame of the likelihood cache. Rows are padded by PT_ROW_PADDING. */
typedef struct {
    float *weighted; /* weight * (pixel - background - spots) */
    float *weights;  /* 1 / variance; 0 for a pixel that is ignored */
    ptrdiff_t stride;
    int width, height;
} pt_frame;

/* A frame's pixels, in rows with no padding. One of the two is NULL. */
typedef struct {
    const float *values;
    const unsigned short *counts;
} pt_image;

/* A spot of unit intensity, in a square patch. With q = xx dx^2 + 2 xy dx dy + yy dy^2, whose determinant
   is 1, and u = exp(-core_rate q), its core is core[0] u + core[1] u^2. Its halo is made likewise. */
typedef struct {
    float core_rate, halo_rate, core[2], halo[2], xx, xy, yy;
    float rate; /* of the one round Gaussian that is most like it */
    int radius;
} pt_shape;

/* With g a unit spot, adding intensity a raises the log likelihood by a * match - a^2 * energy / 2. */
typedef struct {
    float match;  /* sum of weighted * g */
    float energy; /* sum of weights * g^2 */
} pt_overlap;

/* The same sums over the derivatives of g by x and by y, for Gauss-Newton steps. */
typedef struct {
    pt_overlap overlap;
    float match[2], cross[2], energy[2];
} pt_slopes;

/* The same over g and, with h = -dg/dq, over h dx, h dy, h dx^2, h dx dy and h dy^2. */
typedef struct {
    float match[PT_MOMENTS], energy[PT_MOMENTS][PT_MOMENTS];
} pt_moments;

typedef struct {
    int left, top, right, bottom; /* right and bottom are excluded */
} pt_box;

typedef struct {
    int x, y;
    float score; /* standard deviations above the noise */
} pt_peak;

/* The particles of one frame, as offsets from the reference path. */
typedef struct {
    float x[PT_MAX_PARTICLES], y[PT_MAX_PARTICLES];
    float aim[PT_MAX_PARTICLES]; /* where each expects the next frame's x */
    float log_weight[PT_MAX_PARTICLES];
} pt_particles;

/* log f = -rate_x (x' - aim - shift_x)^2 - rate_y (y' - y - shift_y)^2 */
typedef struct {
    float rate_x, rate_y, shift_x, shift_y;
} pt_transition;

/* background = level + scale * pattern
   variance = factor * (1 + gain * max(background + signal - darkest, 0) + tail * excess) + glare^2
   The excess is the light that background and signal leave, smoothed over a spot, where it is positive. */
typedef struct {
    float level, scale, factor, gain, darkest, tail;
    float spike;           /* sd: a pixel this far above the background, with dark neighbours, is ignored */
    float lowest, highest; /* pixels that are not strictly between these are ignored */
} pt_exposure;

typedef struct {
    const char *name;
    /* Overlap of a spot with the residual. */
    pt_overlap (*measure)(const pt_frame *, const pt_shape *, float x, float y);
    /* Subtract a spot's light from the residual; returns its overlap from before. */
    pt_overlap (*paint)(const pt_frame *, const pt_shape *, float x, float y, float intensity);
    /* Add a spot's plain light to `weighted`, ahead of `build_residual`. */
    void (*render)(const pt_frame *, const pt_shape *, float x, float y, float intensity);
    pt_slopes (*slopes)(const pt_frame *, const pt_shape *, float x, float y);
    /* The same with one slope only: by the log of the spot's width, at constant light. */
    pt_slopes (*widening)(const pt_frame *, const pt_shape *, float x, float y);
    /* The first three moments for an `order` of 1, and all six for 2. */
    void (*moments)(const pt_frame *, const pt_shape *, float x, float y, int order, pt_moments *);
    /* The sums of weights times each moment of one spot times each of another. */
    void (*shared_moments)(const pt_frame *, const pt_shape[2], const float x[2], const float y[2], int order,
                           float energies[PT_MOMENTS][PT_MOMENTS]);
    /* Overlaps of up to PT_MAX_PARTICLES spots, each alone. All arrays have that length. */
    void (*score)(const pt_frame *, int count, const pt_shape *, const float *x, const float *y, float *match,
                  float *energy);
    /* Weigh each particle of `to` by its transitions from all of `from`. */
    void (*advance)(int count, const pt_particles *from, const pt_transition *, pt_particles *to);
    /* Draw from `from`, given the chosen particle of `to`; by weight alone if the transition is NULL. */
    int (*draw)(int count, const pt_particles *from, const pt_transition *, const pt_particles *to,
                int chosen, float uniform);
    void (*exponentiate)(int count, float *values);
    /* Local maxima of the matched filter in a box. Reads no further than the shape's radius from it.
       `scratch` holds 4 * (width + 2 * PT_MAX_RADIUS + 2 * PT_ROW_PADDING) floats. */
    int (*find_peaks)(const pt_frame *, const pt_shape *, pt_box, float threshold, float *scratch,
                      pt_peak *peaks, int capacity);
    /* Weights and a weighted residual. `light` holds the signal in `weighted` and the glare in `weights`, which
       may be NULL, and is left blank. `pattern` is NaN where the sensor is not to be used. A tail needs the spots'
       shape, a `spare` frame, and scratch as for `find_peaks`. */
    void (*build_residual)(const pt_frame *, pt_image, const float *pattern, const pt_exposure *,
                           const pt_frame *light, const pt_shape *, const pt_frame *spare, float *scratch);
    /* The image less an offset for each row and each column, and NaN where it is clipped. `out` has no stride, and
       PT_ROW_PADDING floats to spare. */
    void (*destripe)(const pt_frame *, pt_image, const float *rows, const float *columns, const pt_exposure *,
                     float *out);
    /* Count of weighted pixels, and the sums of weight, weighted residual and weighted square. */
    void (*totals)(const pt_frame *, double sums[4]);
    /* Of `weighted` times 1 and a pattern with the frame's stride, and of `weights` times those and its square. */
    void (*pattern_sums)(const pt_frame *, const float *pattern, double sums[5]);
    /* From the residual: level + scale * pattern. */
    void (*subtract_pattern)(const pt_frame *, const float *pattern, float level, float scale);
    /* To sums with the same stride: `weighted` times the wave, and `weights` times its square. */
    void (*add_frame)(const pt_frame *, float wave, const pt_frame *sums);
    /* By plane and half: the sums of each row, `height` apart. Those of columns, `stride` apart, are added to. */
    void (*line_sums)(const pt_frame *, float *rows, float *columns);
    /* The mean square of each score's excess over its four neighbours': 1 for white noise. Scratch as above. */
    float (*mean_roughness)(const pt_frame *, float *scratch);
    /* With symmetric taps, `step` apart. Both arrays are padded as rows are. */
    void (*convolve)(const float *values, ptrdiff_t step, const float *taps, int radius, int count, float *out);
} pt_kernels;

/* Ask for a spot's patch ahead of its use: a track meets fresh memory in every frame. */
static inline void pt_prefetch(const pt_frame *frame, int radius, float x, float y) {
#if defined(__GNUC__)
    if (!(x > radius && y > radius && x < frame->width - radius - 1 && y < frame->height - radius - 1)) return;
    ptrdiff_t start = ((int)(y + 0.5f) - radius) * frame->stride + (int)(x + 0.5f) - radius;
    for (int row = 0; row <= 2 * radius; row++, start += frame->stride) {
        __builtin_prefetch(frame->weighted + start), __builtin_prefetch(frame->weighted + start + 2 * radius + 7);
        __builtin_prefetch(frame->weights + start), __builtin_prefetch(frame->weights + start + 2 * radius + 7);
    }
#else
    (void)frame, (void)radius, (void)x, (void)y;
#endif
}

/* The instruction sets that this processor runs, fastest first; NULL past the last. */
const pt_kernels *pt_supported_kernels(int rank);

#endif
