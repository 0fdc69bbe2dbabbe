/* The tuning station's side of a converter's firmware: controller, limits, test signal and gain
 * store. C99, no heap, no vendor headers.
 *
 *   at start-up          station_init
 *   main loop            station_receive for each byte from the host, and station_poll
 *   control interrupt    station_step, then station_sync and station_switching if wanted
 *
 * Build every file with -DSTATION_FIXED_POINT=1 for a part with no FPU. That build does no
 * floating-point arithmetic: the floats below are only copied and compared.
 */
#ifndef STATION_H
#define STATION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "station_state.h"

#ifdef __cplusplus
extern "C" {
#endif

#define STATION_PROTOCOL_VERSION 1
#define STATION_SILENCE_MS 1900u  /* a loan ends after this; it leaves 100 ms for a slow main loop */
#define STATION_SLOT_SIZE 96u     /* bytes in each of the two storage slots */
#define STATION_IDENTITY_SIZE 32u /* longer identities are cut */

/* In place of a current sample: the board's fault input is active. */
#define STATION_FAULT 0xFFFFu
/* As a current limit: the board samples no current. STATION_FAULT still trips it. */
#define STATION_NO_CURRENT_LIMIT 0xFFFEu

/* What a port provides. It must outlive the station_t. */
typedef struct station_config {
    const char *identity;  /* ASCII; names the board, ideally with a serial number */
    float control_rate;    /* calls of station_step a second */
    float volts_per_count; /* output volts for one ADC count, the divider included */
    float amps_per_count;  /* 0 where the board samples no current */
    uint16_t pwm_steps;    /* the compare value of a duty of 1 */

    /* What the hardware survives. The host can only narrow these. The voltage must lie below the
     * ADC's last code, or it could never trip. */
    station_limits limits;

    /* The most, in ADC counts, that the output can fall from one step to the next: the heaviest
     * load's current times (control period / output capacitance + ESR), plus the noise. A reading
     * that falls further, and stays there, is a broken divider and trips. Not 0. */
    uint16_t largest_fall;

    /* Control steps in which a soft start would take the duty from 0 to 1; at least 1024. Make it
     * fifty cycles of the output filter's resonance or more. */
    uint32_t soft_start_steps;
    bool start_at_power_up; /* soft-start on the stored set, if there is one */

    /* True if write_slot holds up the control interrupt. It must then stop the PWM itself, and
     * the library soft-starts afterwards. */
    bool write_stalls_control;

    station_sample *samples; /* 128 to 256 are plenty; at least 16 */
    uint16_t sample_count;

    /* The callbacks run in the main loop only, and are given `context`. */
    void *context;
    /* Holds the control interrupt off, or lets it run again, late but not lost. Never nested. It
     * must be a compiler barrier. NULL if station_step cannot interrupt the main loop. */
    void (*mask_control)(void *context, bool masked);
    /* Sends one whole frame of at most STATION_FRAME_SIZE bytes: block, or copy it. */
    void (*send)(void *context, const uint8_t *bytes, size_t size);
    /* Slots 0 and 1 hold STATION_SLOT_SIZE bytes each and share no erase unit. write_slot erases
     * if need be, then programs. Both return false on failure. */
    bool (*read_slot)(void *context, uint8_t slot, uint8_t *bytes);
    bool (*write_slot)(void *context, uint8_t slot, const uint8_t *bytes);
} station_config;

/* Call before the control interrupt is enabled. False if the configuration is unusable: then call
 * nothing else. */
bool station_init(station_t *station, const station_config *config);

/* Takes one byte from the host. The last byte of a request runs it and sends the reply. */
void station_receive(station_t *station, uint8_t byte);

/* Times the host's silence. Call at least every 50 ms, with a clock that may wrap. */
void station_poll(station_t *station, uint32_t now_ms);

/* One control period: ADC counts in, the PWM's compare value out, which is 0 when off or tripped.
 * `current` is 0 where none is sampled, and STATION_FAULT while a fault input is active. */
uint16_t station_step(station_t *station, uint16_t voltage, uint16_t current);

/* The level for the oscilloscope's sync pin, after a step. */
static inline bool station_sync(const station_t *station) {
    return station->control.sequence.phase < station->control.sequence.length / 2u;
}

/* False when off or tripped: a synchronous stage must then open both of its switches. */
static inline bool station_switching(const station_t *station) {
    return station->control.mode >= STATION_OPEN_LOOP;
}

#ifdef __cplusplus
}
#endif

#endif
