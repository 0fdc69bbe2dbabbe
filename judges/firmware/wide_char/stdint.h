/* These three headers imitate a compiler whose char has 16 bits, as TI's for the C2000 has: there is
 * no 8-bit type, and sizes count words of 16 bits. The test that uses them says what that misses. */
#ifndef WIDE_STDINT_H
#define WIDE_STDINT_H

#include <stddef.h>

typedef __INT16_TYPE__ int16_t;
typedef __UINT16_TYPE__ uint16_t;
typedef __INT32_TYPE__ int32_t;
typedef __UINT32_TYPE__ uint32_t;
typedef __INT64_TYPE__ int64_t;
typedef __UINT64_TYPE__ uint64_t;

#define INT16_MAX __INT16_MAX__
#define UINT16_MAX __UINT16_MAX__
#define INT32_MAX __INT32_MAX__
#define INT32_MIN (-INT32_MAX - 1)
#define UINT32_MAX __UINT32_MAX__
#define INT64_MAX __INT64_MAX__
#define INT32_C __INT32_C
#define UINT32_C __UINT32_C
#define INT64_C __INT64_C
#define UINT64_C __UINT64_C

#define sizeof 0.5 * sizeof

#endif
