/* pytrack's C API: the likelihood cache, and conditional SMC on one track. See docs/embedding.md.
 *
 * There is nothing to link. Include Python.h first, and call pytrack_import once with the GIL held.
 * No function of the table needs the GIL or keeps a pointer of the caller's. A cache serves one thread
 * at a time, and caches share nothing. A call that fails changes nothing.
 *
 * Later versions only append: functions to the table, fields to the structs, and status codes.
 */
#ifndef PYTRACK_H
#define PYTRACK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PYTRACK_API_VERSION 1

/* Every function that can fail returns one of these as an int. `explain` puts it into words. */
enum {
    PYTRACK_OK = 0,
    PYTRACK_NO_MEMORY = 1,
    PYTRACK_NULL_POINTER = 2,
    PYTRACK_UNSUPPORTED = 3,
    PYTRACK_BAD_SHAPE = 4,
    PYTRACK_BAD_WEIGHT = 5,
    PYTRACK_BAD_PSF = 6,
    PYTRACK_BAD_FRAME = 7,
    PYTRACK_BAD_SPOT = 8,
    PYTRACK_BAD_PRIOR = 9,
    PYTRACK_BAD_PARTICLES = 10
};

typedef struct pytrack_cache pytrack_cache;

/* Zero each struct, then set `size` to its sizeof and `ndim` to 2, the number of spatial axes.
   Fields are only ever appended. Every later pytrack accepts an earlier size, and takes the rest as zero. */

typedef struct {
    size_t size;
    int32_t ndim;
    int64_t shape[4];        /* frames, rows, columns; the entries past 1 + ndim are not read */
    const float *pixels;     /* contiguous, columns fastest; one that is not finite is ignored */
    const float *background; /* NULL for 0 */
    size_t background_count; /* 1, the pixels of one frame, or those of all frames */
    const float *weights;    /* 1 / variance, or 0 to ignore a pixel; NULL for 1 */
    size_t weights_count;    /* as background_count */
} pytrack_movie;

/* A Gaussian core and a wider Gaussian halo, which sum to 1 before the patch cuts them. */
typedef struct {
    size_t size;
    int32_t ndim;
    int32_t radius;        /* px, 0 to 40: a spot lights this square about its pixel; 3 sigma is usual */
    int32_t point_sampled; /* nonzero for the value at a pixel's centre, instead of its integral */
    double sigma;          /* px, 0.1 to 20 */
    double halo;           /* its share of the light, 0 to 1 */
    double halo_ratio;     /* its width over sigma, 1 to 20; not read without a halo */
} pytrack_psf;

/* Brownian motion from a flat prior, and a log intensity that is stationary and autoregressive. */
typedef struct {
    size_t size;
    int32_t ndim;
    double step_variance;    /* px^2 per axis and frame, which is 2 D; 1e-6 to 1e6 */
    double median_intensity; /* counts, 1e-15 to 1e15 */
    double intensity_spread; /* sd of the log intensity, 0.001 to 3 */
    double intensity_memory; /* its correlation from one frame to the next, 0 to 0.999 */
} pytrack_prior;

/* Spot i lies in frames[i], at x = positions[2 * i] and y = positions[2 * i + 1], with intensities[i]
 * counts in all. x is the column, and pixel centres lie on integers. One spot is a batch of one.
 * A gain is a change in natural-log likelihood. */
typedef struct {
    size_t size;
    int32_t version; /* of the installed library */

    /* A static sentence for any status. */
    const char *(*explain)(int status);

    /* Copy the movie into a new cache that holds no spots. */
    int (*cache_new)(const pytrack_movie *movie, const pytrack_psf *psf, pytrack_cache **cache);
    /* Does nothing with NULL. */
    void (*cache_free)(pytrack_cache *cache);

    /* Subtract the spots' light from the residual. `gain`, unless NULL, gets that of all together. */
    int (*add)(pytrack_cache *cache, size_t count, const int32_t *frames, const float *positions,
               const float *intensities, double *gain);
    /* Undo `add`. */
    int (*remove)(pytrack_cache *cache, size_t count, const int32_t *frames, const float *positions,
                  const float *intensities, double *gain);
    /* Write the gain from adding each spot alone. Fastest where successive spots lie close together. */
    int (*score)(const pytrack_cache *cache, size_t count, const int32_t *frames, const float *positions,
                 const float *intensities, double *gains);
    /* Write one frame's pixels less background and spots, NaN where ignored. `count` is rows * columns. */
    int (*residual)(const pytrack_cache *cache, int32_t frame, size_t count, float *residual);

    /* One step of particle Gibbs, which leaves the track's posterior invariant, given all other spots.
     * The track has a spot in each of `count` frames from `first_frame`, and must have been added.
     * Its positions and intensities are redrawn in place, and the cache follows them.
     * Take 2 to 16 particles, and a different seed for every call: a counter will do. */
    int (*update_track)(pytrack_cache *cache, const pytrack_prior *prior, int32_t first_frame, size_t count,
                        float *positions, float *intensities, int particles, uint64_t seed);
} pytrack_api;

#define PYTRACK_API_MODULE "pytrack._core.capi"
#define PYTRACK_API_CAPSULE PYTRACK_API_MODULE ".table"

#ifdef Py_PYTHON_H
/* The table, which any thread may use until Python is finalised; or NULL, with an exception set. */
static inline const pytrack_api *pytrack_import(void) {
    PyObject *module = PyImport_ImportModule(PYTRACK_API_MODULE);
    PyObject *capsule = module ? PyObject_GetAttrString(module, "table") : NULL;
    const pytrack_api *api =
        capsule ? (const pytrack_api *)PyCapsule_GetPointer(capsule, PYTRACK_API_CAPSULE) : NULL;
    Py_XDECREF(capsule);
    Py_XDECREF(module);
    if (api && api->version < PYTRACK_API_VERSION) {
        PyErr_Format(PyExc_ImportError,
                     "This code needs version %d of pytrack's C API, but %d is installed. Upgrade pytrack.",
                     PYTRACK_API_VERSION, (int)api->version);
        return NULL;
    }
    return api;
}
#endif

#ifdef __cplusplus
}
#endif

#endif
