/* The kernels for x86-64 processors with AVX-512. */
#include <math.h>
#include <string.h>

#include "kernels.h"

#ifdef KERNELS_X86
#define LANES 8
#define KERNEL_SET avx512_kernels
#define KERNEL_SET_NAME "avx512"
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,fma"))), apply_to = function)
#include "kernel_set.h"
#pragma clang attribute pop
#else
#pragma GCC target("avx512f,avx512dq,fma")
#include "kernel_set.h"
#endif
#endif
