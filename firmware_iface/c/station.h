/* The tuning station's side of a converter's firmware: controller, limits, test signal and gain
 * store. C99, no heap, no vendor headers.
 *
 *   at start-up          station_init
 *   main loop            station_receive for each byte from the host, and station_poll;
 *                        the application's calls, from station_enable on
 *   control interrupt    station_sense_input if the input is sampled; station_step; then
 *                        station_sync and station_switching if wanted
 *
 * Build every file with -DSTATION_FIXED_POINT=1 for a part with no FPU. That build does no
 * floating-point arithmetic: the floats below are only copied and compared.
 */
#ifndef STATION_H
#define STATION_H

#include "station_state.h"

#ifdef __cplusplus
extern "C" {
#endif

#define STATION_PROTOCOL_VERSION 1

/* In place of a current sample: the board's fault input is active. */
#define STATION_FAULT 0xFFFFu
/* As a current limit: the board samples no current. STATION_FAULT still trips it. */
#define STATION_NO_CURRENT_LIMIT 0xFFFEu

/* For input_scale: the input's volts a count over the output's, which must be below 64. */
#define STATION_INPUT_SCALE(input_volts_per_count, volts_per_count) \
    ((uint16_t)(1024.0f * (input_volts_per_count) / (volts_per_count) + 0.5f))

/* Modes. A start that is still waiting is a soft start or an open loop. */
enum { STATION_OFF, STATION_TRIPPED, STATION_OPEN_LOOP, STATION_SOFT_START, STATION_CLOSED_LOOP };

/* Trips. */
enum {
    STATION_NO_TRIP,
    STATION_OVER_VOLTAGE,
    STATION_OVER_CURRENT,
    STATION_LOST_FEEDBACK, /* this and all below are about the reading */
    STATION_FEEDBACK_JUMP,
    STATION_FEEDBACK_LOW
};

/* The power stage, which decides how a charged output is started. */
enum {
    STATION_UNKNOWN_STAGE, /* taken to be synchronous: waits for the output to rest, then probes */
    STATION_DIODE_STAGE,   /* it cannot sink current, so it starts at once */
    STATION_SYNC_BUCK,     /* with an input reading, these three start at once, at the duty */
    STATION_SYNC_BOOST,    /* that holds the output; without one, as an unknown stage does */
    STATION_SYNC_SEPIC
};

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

    /* All that follows may be left zero. */

    /* How long after a trip the converter starts again by itself; 0 latches every trip. Each
     * restart in a row waits a quarter longer. A trip during a host's loan always latches. */
    uint32_t restart_delay_ms;
    /* The most restarts in a row after trips that may be real faults; 0 means 8. */
    uint8_t restart_limit;

    uint8_t stage; /* STATION_DIODE_STAGE and the like */
    /* A closed loop may leave periods out, to go below the least duty. For a diode stage only. */
    bool skip_pulses;

    /* Of station_sense_input, in its own ADC counts: switching stops below input_stop, and starts
     * at input_start or above. An input_start of 0 means that the input is not sampled. */
    uint16_t input_start, input_stop;
    uint16_t input_scale; /* STATION_INPUT_SCALE(...); 0 keeps the reading for the lockout alone */

    /* The range of station_set_setpoint, in ADC counts. 0 means half of the tuned setpoint, and
     * a quarter of the way from it to the voltage limit. */
    uint16_t setpoint_min, setpoint_max;

    /* The set for a board whose flash holds none, from `station export --format factory`: it
     * has STATION_LONG_SET_SIZE bytes. */
    const uint8_t *factory_set;
} station_config;

/* Call before the control interrupt is enabled. False if the configuration is unusable: then call
 * nothing else. */
bool station_init(station_t *station, const station_config *config);

/* Takes one byte from the host. The last byte of a request runs it and sends the reply. */
void station_receive(station_t *station, uint8_t byte);

/* Times the host's silence and the restarts. Call at least every 50 ms, with a clock that may
 * wrap. */
void station_poll(station_t *station, uint32_t now_ms);

/* The input voltage, in ADC counts. Call before each station_step, if input_start is not 0. */
void station_sense_input(station_t *station, uint16_t input);

/* One control period: ADC counts in, the PWM's compare value out, which is 0 when not switching.
 * `current` is 0 where none is sampled, and STATION_FAULT while a fault input is active. */
uint16_t station_step(station_t *station, uint16_t voltage, uint16_t current);

/* The level for the oscilloscope's sync pin, after a step. */
STATION_INLINE bool station_sync(const station_t *station) {
    return station->control.signal.phase < station->control.signal.window.length / 2u;
}

/* While this is false, a synchronous stage must open both of its switches. It can change in any
 * step, so apply it with every compare value. */
STATION_INLINE bool station_switching(const station_t *station) {
    return station->control.switching;
}

/* For the application, in the main loop ------------------------------------------------------ */

/* Starts the converter on its stored or factory set, unless it runs already or is tripped. False
 * if the board has no set that it can run. */
bool station_enable(station_t *station);

/* Stops switching and ends any loan. Nothing starts it, not even a host, until station_enable. */
void station_disable(station_t *station);

/* Leaves a trip, and soft-starts if the converter is enabled. */
void station_clear(station_t *station);

/* Slews to this output, in ADC counts; 0 means the tuned setpoint. It lasts until a reset, a commit
 * or a rollback. False, and no change, without a set, during a loan, or outside the range. */
bool station_set_setpoint(station_t *station, uint16_t setpoint);

typedef struct {
    uint8_t mode;     /* STATION_CLOSED_LOOP and the like */
    uint8_t trip;     /* STATION_NO_TRIP unless the mode is STATION_TRIPPED */
    bool regulating;  /* power good: in closed loop, and within 1/32 of the setpoint */
    bool waiting;     /* a start waits for the input, or for the output to rest */
    bool restarting;  /* tripped, and a restart is still to come */
    bool input_low;   /* the under-voltage lockout holds */
    bool lent;        /* a host has the converter */
    uint16_t setpoint, voltage; /* ADC counts; the voltage is a mean over some 128 steps */
    uint32_t steps;   /* since power-up, wrapping. Feed the watchdog only when it has changed */
} station_status;

/* What the converter is doing, as of one moment. */
station_status station_read_status(const station_t *station);

#ifdef __cplusplus
}
#endif

#endif
