#include <stddef.h>

#define memcpy(to, from, words) __builtin_memcpy(to, from, 2 * (size_t)(words))
#define memcmp(one, other, words) __builtin_memcmp(one, other, 2 * (size_t)(words))
#define memset(to, zero, words) __builtin_memset(to, zero, 2 * (size_t)(words))
