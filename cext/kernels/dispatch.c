/* Chooses at run time, so that one wheel serves every processor of its architecture. */
#include "kernels.h"

extern const kernel_set avx2_kernels, baseline_kernels, scalar_kernels;

const kernel_set *supported_kernels(int index)
{
    const kernel_set *sets[3];
    int count = 0;
#ifdef KERNELS_X86
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        sets[count++] = &avx2_kernels;
#endif
#ifdef __GNUC__
    sets[count++] = &baseline_kernels;
#endif
    sets[count++] = &scalar_kernels;
    return index < count ? sets[index] : NULL;
}
