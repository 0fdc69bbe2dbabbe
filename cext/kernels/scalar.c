/* The kernels in plain C99, for any compiler. */
#include "kernels.h"

#define LANES 1
#define KERNEL_SET scalar_kernels
#define KERNEL_SET_NAME "scalar"
#include "kernel_set.h"
