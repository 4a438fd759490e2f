/* All kernels for one instruction set. The including file defines LANES, TABLE and NAME. */
#include <math.h>

#include "kernels.h"
#include "lanes.h"

#include "patch_kernels.h"

#include "frame_kernels.h"
#include "moment_kernels.h"
#include "particle_kernels.h"
#include "survey_kernels.h"

const pt_kernels TABLE = {
    NAME, measure, paint, render, slopes, widening, moments, shared_moments, score, advance, draw, exponentiate,
    find_peaks, build_residual, destripe, totals, pattern_sums, subtract_pattern, add_frame, line_sums,
    mean_roughness, convolve,
};
