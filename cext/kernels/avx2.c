/* The kernels for x86-64 processors with AVX2. */
#include <math.h>
#include <string.h>

#include "kernels.h"

#ifdef KERNELS_X86
#define LANES 4
#define KERNEL_SET avx2_kernels
#define KERNEL_SET_NAME "avx2"
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#include "kernel_set.h"
#pragma clang attribute pop
#else
#pragma GCC target("avx2,fma")
#include "kernel_set.h"
#endif
#endif
