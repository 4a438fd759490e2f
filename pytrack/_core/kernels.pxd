# The SIMD leaf kernels. csrc/kernels.h documents each.

cdef extern from "kernels.h" nogil:
    enum:
        MAX_PARTICLES "PT_MAX_PARTICLES"
        MAX_RADIUS "PT_MAX_RADIUS"
        MOMENTS "PT_MOMENTS"
        ROW_PADDING "PT_ROW_PADDING"

    ctypedef struct Frame "pt_frame":
        float *weighted
        float *weights
        Py_ssize_t stride
        int width, height

    ctypedef struct Image "pt_image":
        const float *values
        const unsigned short *counts

    ctypedef struct Shape "pt_shape":
        float core_rate, halo_rate
        float core[2]
        float halo[2]
        float xx, xy, yy, rate
        int radius

    ctypedef struct Overlap "pt_overlap":
        float match, energy

    ctypedef struct Slopes "pt_slopes":
        Overlap overlap
        float match[2]
        float cross[2]
        float energy[2]

    ctypedef struct Moments "pt_moments":
        float match[MOMENTS]
        float energy[MOMENTS][MOMENTS]

    ctypedef struct Box "pt_box":
        int left, top, right, bottom

    ctypedef struct Peak "pt_peak":
        int x, y
        float score

    ctypedef struct Particles "pt_particles":
        float x[MAX_PARTICLES]
        float y[MAX_PARTICLES]
        float aim[MAX_PARTICLES]
        float log_weight[MAX_PARTICLES]

    ctypedef struct Transition "pt_transition":
        float rate_x, rate_y, shift_x, shift_y

    ctypedef struct Exposure "pt_exposure":
        float level, scale, factor, gain, darkest, tail, spike, lowest, highest

    ctypedef struct Kernels "pt_kernels":
        const char *name
        Overlap (*measure)(const Frame *, const Shape *, float, float) noexcept nogil
        Overlap (*paint)(const Frame *, const Shape *, float, float, float) noexcept nogil
        void (*render)(const Frame *, const Shape *, float, float, float) noexcept nogil
        Slopes (*slopes)(const Frame *, const Shape *, float, float) noexcept nogil
        Slopes (*widening)(const Frame *, const Shape *, float, float) noexcept nogil
        void (*moments)(const Frame *, const Shape *, float, float, int, Moments *) noexcept nogil
        void (*shared_moments)(
            const Frame *, const Shape *, const float *, const float *, int, float (*)[MOMENTS]
        ) noexcept nogil
        void (*score)(const Frame *, int, const Shape *, float *, float *, float *, float *) noexcept nogil
        void (*advance)(int, const Particles *, const Transition *, Particles *) noexcept nogil
        int (*draw)(int, const Particles *, const Transition *, const Particles *, int, float) noexcept nogil
        void (*exponentiate)(int, float *) noexcept nogil
        int (*find_peaks)(const Frame *, const Shape *, Box, float, float *, Peak *, int) noexcept nogil
        void (*build_residual)(
            const Frame *, Image, const float *, const Exposure *, const Frame *, const Shape *,
            const Frame *, float *,
        ) noexcept nogil
        void (*destripe)(
            const Frame *, Image, const float *, const float *, const Exposure *, float *
        ) noexcept nogil
        void (*totals)(const Frame *, double *) noexcept nogil
        void (*pattern_sums)(const Frame *, const float *, double *) noexcept nogil
        void (*subtract_pattern)(const Frame *, const float *, float, float) noexcept nogil
        void (*add_frame)(const Frame *, float, const Frame *) noexcept nogil
        void (*line_sums)(const Frame *, float *, float *) noexcept nogil
        float (*mean_roughness)(const Frame *, float *) noexcept nogil
        void (*convolve)(const float *, Py_ssize_t, const float *, int, int, float *) noexcept nogil

    void pt_prefetch(const Frame *, int radius, float x, float y)
    const Kernels *pt_supported_kernels(int rank)


cdef const Kernels *select_kernels(str name) except NULL


cdef inline size_t filter_scratch_size(int width) noexcept nogil:
    return 4 * (width + 2 * MAX_RADIUS + 2 * ROW_PADDING)


cdef inline double likelihood_gain(Overlap overlap, double intensity) noexcept nogil:
    return intensity * (overlap.match - 0.5 * intensity * overlap.energy)
