/* The probe: lets the tuning station measure and tune control loops that are your own. C99, no
 * heap, no vendor headers.
 *
 *   at start-up          station_probe_init
 *   main loop            station_probe_receive for each byte from the host, and station_probe_poll
 *   control interrupt    station_inject after your compensator, and station_record after your clamp
 *
 * Build the files of this folder, with ../station_frame.c and ../station_store.c. Signals and
 * coefficients are floats, or with -DSTATION_FIXED_POINT=1 integers: that build does no
 * floating-point arithmetic. -DSTATION_PROBE_STORE=0 leaves the store out.
 *
 * The probe never stops your converter. Its start, its limits and its trips remain yours.
 */
#ifndef STATION_PROBE_H
#define STATION_PROBE_H

#include "../station_common.h"

#ifdef __cplusplus
extern "C" {
#endif

#ifndef STATION_PROBE_STORE
#define STATION_PROBE_STORE 1
#endif

#define STATION_MOST_LOOPS 8u
#define STATION_NAME_SIZE 16u /* longer names and units are cut */

/* A signal or a coefficient, in your own units. */
#if STATION_FIXED_POINT
typedef int32_t station_value;
#else
typedef float station_value;
#endif

/* With e = setpoint - measurement, and u your compensator's output:
 *
 *   u[k] = b0 e[k] + b1 e[k-1] + b2 e[k-2] + b3 e[k-3] + a1 u[k-1] + a2 u[k-2] + a3 u[k-3]
 *
 * a1 + a2 + a3 is exactly 1. For a PI, kp is -b1, and ki is b0 + b1. */
typedef struct {
    station_value b0, b1, b2, b3, a1, a2, a3;
} station_compensator;

/* What your compensator can run. */
enum { STATION_PI = 1, STATION_2P2Z, STATION_3P3Z };

/* One of a loop's two signals, as you pass it to station_record. */
typedef struct {
    /* For the command, where you clamp it. For the measurement, the band outside which a test must
     * end; the host can only narrow it. */
    station_value min, max;
    float scale;      /* units in a value of 1, such as volts a count; 0 means 1 */
    const char *unit; /* "duty", "V", "A", or "FS" for a current as a share of full scale. A
                       * command may also be "Hz", "kHz", "s" for the switching period, or "deg".
                       * NULL means "duty" for the command, and "V" for the measurement */
} station_range;

typedef struct {
    const char *name; /* ASCII */
    float rate;       /* calls of station_record a second */
    station_range command, measurement;

    /* All that follows may be left zero. */

    station_value largest_signal; /* the test signal's peak; 0 means 1/16 of the command's range */
    uint8_t structure;            /* STATION_PI and the like; 0 means STATION_3P3Z */

    /* Of integer coefficients: how many of their bits are fraction, at most 29; and how many your
     * compensator keeps, with the sign, where 0 means 32. */
    uint8_t fraction_bits, coefficient_bits;

    /* Makes your compensator run these coefficients, or with NULL its own. Copy them, and keep its
     * history of e and u, so that the command does not jump. It is called from station_record, or
     * with the interrupts masked, so be brief. Without it, the station hands you numbers to paste. */
    void (*install)(void *context, const station_compensator *coefficients);
} station_loop_config;

/* Turns a signal into counts, which run from 0 across the guard's band. */
typedef struct {
#if STATION_FIXED_POINT
    uint32_t low, span;
    unsigned shift;
#else
    float gain, offset;
#endif
} station_band;

/* A loop's state, shown only so that you can allocate it. */
typedef struct station_loop {
    struct {
        station_value added;
        unsigned taps;
    } levels[2];
    unsigned state;
    station_band command_band, measurement_band;
    station_value command, measurement; /* the latest that were not recorded */
    uint32_t to_go;                     /* steps until the window ends, in this repeat */
    unsigned strain;
    unsigned *saturated; /* the probe's: a clamp in one loop bends the others' recordings too */
    station_window window;
    struct station_loop *next; /* in a ring */
    void (*revert)(void *context, const station_compensator *coefficients); /* while on trial */
    void *context;
    const station_compensator *home; /* `stored`, or NULL for your own */

    const station_loop_config *config;
    station_compensator stored, trial;
} station_loop;

/* What your firmware provides. It must outlive the station_probe. */
typedef struct {
    const char *identity; /* ASCII; names the board, ideally with a serial number */

    /* Arrays of loop_count, from 1 to STATION_MOST_LOOPS. Put an inner loop before its outer. */
    const station_loop_config *loop_configs;
    station_loop *loops;
    uint8_t loop_count;

    station_sample *samples; /* 128 to 256 are plenty; at least 16. The loops share them */
    uint16_t sample_count;

    /* Every callback is given `context`. These run in the main loop only. */
    void *context;
    /* Holds every loop's interrupt off, or lets them run again, late but not lost. Never nested. It
     * must be a compiler barrier. NULL if no loop can interrupt the main loop. */
    void (*mask_control)(void *context, bool masked);
    /* Sends one whole frame of at most STATION_FRAME_SIZE bytes: block, or copy it. */
    void (*send)(void *context, const uint8_t *bytes, size_t size);

    /* Optional, to store coefficients. Slots 0 and 1 hold STATION_SLOT_SIZE bytes each and share no
     * erase unit. write_slot erases if need be, then programs. Both return false on failure. A slot
     * has room for loops with five poles in all, such as a 3p3z and a 2p2z. */
    bool (*read_slot)(void *context, uint8_t slot, uint8_t *bytes);
    bool (*write_slot)(void *context, uint8_t slot, const uint8_t *bytes);
    /* True if write_slot holds up your loops. It must then stop the converter, and start it again. */
    bool write_stalls_control;
} station_probe_config;

typedef struct {
    const station_probe_config *config;
    station_loop *last;    /* of config->loops */
    station_loop *excited; /* the loop of the latest test signal */
    uint32_t generation;
    unsigned saturated; /* not 0 if any loop has been clamped since RECORD */
    uint8_t loan_end, stored_state;
    bool lent;
    station_link link;
} station_probe;

/* Call before your loops run, and after you have set their own coefficients: it installs the stored
 * ones. False if a pointer is missing, or the loops do not fit: then call nothing else.
 * `station status` checks the rest of the configuration. */
bool station_probe_init(station_probe *probe, const station_probe_config *config);

/* Takes one byte from the host. The last byte of a request runs it and sends the reply. */
void station_probe_receive(station_probe *probe, uint8_t byte);

/* Times the host's silence. Call at least every 50 ms, with a clock that may wrap. */
void station_probe_poll(station_probe *probe, uint32_t now_ms);

/* Your compensator's output with the test signal added, which is 0 unless a host is measuring. The
 * compensator's own history must not include that signal. Clamp the result. */
station_value station_inject(station_loop *loop, station_value command);

/* The command as you apply it, and the measurement as your compensator read it in this same step. */
void station_record(station_loop *loop, station_value command, station_value measurement);

#ifdef __cplusplus
}
#endif

#endif
