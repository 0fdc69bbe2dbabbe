/* What the probe and the full library have in common: the link and the recording. Their state is
 * shown only so that a port can allocate it. Include station.h or station_probe.h instead. */
#ifndef STATION_COMMON_H
#define STATION_COMMON_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifndef STATION_FIXED_POINT
#define STATION_FIXED_POINT 0
#endif

/* TI's C2000 has a char of 16 bits, and so no 8-bit types. These are the ones that TI's own
 * hw_types.h declares. Each element of a frame or a slot then holds one byte, from 0 to 255. */
#if CHAR_BIT > 8 && !defined(HW_TYPES_H) && !defined(__HW_TYPES_H__)
typedef uint16_t uint8_t;
typedef int16_t int8_t;
#endif

/* Marks every function that runs in the control interrupt. To place them in RAM, name a linker
 * section, as in -DSTATION_RAM_SECTION='".ramfunc"', or define the mark as your compiler has it. */
#ifndef STATION_RAM
#ifdef STATION_RAM_SECTION
#define STATION_RAM __attribute__((section(STATION_RAM_SECTION)))
#else
#define STATION_RAM
#endif
#endif
#define STATION_INLINE STATION_RAM static inline

#define STATION_SILENCE_MS 1900u  /* a loan ends after this; it leaves 100 ms for a slow main loop */
#define STATION_SLOT_SIZE 96u     /* bytes in each of the two storage slots */
#define STATION_IDENTITY_SIZE 32u /* longer identities are cut */
#define STATION_FRAME_SIZE 176u   /* the longest frame on the wire, with both delimiters */

/* The command and the measurement at one index of the sequence, summed over its repeats. */
typedef struct {
    uint32_t duty, voltage;
} station_sample;

/* The part of the test signal's sequence that is being recorded. */
typedef struct {
    uint32_t last_step;      /* in the present repeat */
    unsigned count;          /* 0 without a window */
    station_sample *samples; /* the window's last comes first */
    unsigned repeats;        /* still to come */
    unsigned length;         /* of the sequence; 0 when not injecting */
    uint32_t origin;         /* a step with the sequence's first value, after the warm-up */
} station_window;

typedef struct {
    uint32_t heard_ms;
    uint16_t borrower; /* the host of the latest loan */
    uint16_t last_host, last_sequence;
    uint8_t last_result, received;
    bool heard;
    uint8_t frame[STATION_FRAME_SIZE]; /* a request, then its reply */
} station_link;

#endif
