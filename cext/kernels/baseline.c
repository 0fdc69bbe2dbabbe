/* The kernels for any processor with vectors of two doubles: SSE2, NEON. */
#include "kernels.h"

#ifdef __GNUC__
#define LANES 2
#define KERNEL_SET baseline_kernels
#define KERNEL_SET_NAME "baseline"
#include "kernel_set.h"
#endif
