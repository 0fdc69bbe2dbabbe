/* Compiles every kernel for vectors of LANES doubles, and names the set KERNEL_SET. */
#include "lanes.h"
#include "ratio.h"

#include "fir.h"
#include "lanczos.h"
#include "peaks.h"
#include "steps.h"

#include "margins.h"

const kernel_set KERNEL_SET = {
    KERNEL_SET_NAME, peaks, margins, step_iae, solve_fir, largest_eigenvalue, toeplitz_norm,
};
