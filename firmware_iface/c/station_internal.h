/* What the full library's files share. */
#ifndef STATION_INTERNAL_H
#define STATION_INTERNAL_H

#include "station.h"
#include "station_link.h"

/* What the interrupt has to do beside its short path. */
enum {
    STATION_JOB_NONE,
    STATION_JOB_RAMP,    /* move the duty or the reference, and see that the output follows */
    STATION_JOB_ARRIVE,  /* the ramp is over: narrow the checks to the operating point */
    STATION_JOB_GO_HOME, /* the guard has opened the loop: take up the stored set */
    STATION_JOB_CLOSE,   /* close the loop */
    STATION_JOB_OFF,     /* or tripped */
    STATION_JOB_WAIT,    /* this and the next are a start that does not switch steadily yet */
    STATION_JOB_BURST
};

static inline void station_mask(const station_t *station, bool masked) {
    const station_config *config = station->config;
    if (config->mask_control) config->mask_control(config->context, masked);
}

STATION_INLINE bool station_is_waiting(const station_control *control) {
    return control->job >= STATION_JOB_WAIT;
}

/* station.c */

bool station_will_restart(const station_t *station);
/* Leaves a trip at somebody's request. Call with the control interrupt masked. */
void station_clear_masked(station_t *station);

/* station_set.c. In memory, every set has STATION_LONG_SET_SIZE bytes. */

#define STATION_SCALING_SIZE 14u

uint8_t *station_put_scaling(uint8_t *at, const station_config *config);
uint8_t *station_put_limits(uint8_t *at, const station_limits *limits);
void station_get_limits(const uint8_t *at, station_limits *limits);
bool station_limits_within(const station_limits *inner, const station_limits *outer);
/* Checks that this board can run the set, and converts it. */
station_result station_set_parse(const station_config *config, const uint8_t *set,
                                 station_tuning *tuning);

/* STATION_SET_SIZE for a PID, which every release knows, and STATION_LONG_SET_SIZE for the rest. */
uint8_t station_set_size(const uint8_t *set);
/* Loads the store into `record`, which holds the factory set if the store is empty. Unless the
 * result is STATION_OK, it holds no sets. */
station_result station_sets_load(const station_config *config, station_store *store,
                                 uint8_t *record);
/* Set 0 of a record is the stored one, and set 1 the previous. */
void station_sets_get(const uint8_t *record, uint8_t index, uint8_t *set);
/* Makes this the stored set, and the stored one the previous. False if it is stored already. */
bool station_sets_push(station_store *store, const uint8_t *set);

/* station_control.c. Call these with the control interrupt masked. */

void station_control_init(station_control *control, const station_config *config);
void station_control_off(station_control *control);
void station_control_hold(station_control *control, const station_limits *limits, uint16_t duty,
                          uint32_t slew);
/* Closes the loop from wherever the converter is. */
void station_control_run(station_control *control, const station_tuning *tuning, uint16_t band);
/* Changes the limits and the guard of a loop that goes on running. */
void station_control_guard(station_control *control, const station_limits *limits, uint16_t band);
/* Moves the stored set's setpoint, and slews there if that set is running. */
void station_control_aim(station_control *control, uint16_t setpoint);
void station_control_go_home(station_control *control);
/* Goes home from off after a time without steps, in which the output may have done anything. */
void station_control_resume(station_control *control);
void station_control_clear(station_control *control);
void station_control_end_loan(station_control *control, uint8_t why);

/* station_commands.c */

#define STATION_MAX_SLEW_SHIFT 6 /* pwm_steps << this is a duty of 1 in 1024 steps */

/* Reads the store, and makes its set the home if this board can run it. */
void station_adopt_stored(station_t *station);
station_result station_execute(station_t *station, const station_request *request);

/* station_replies.c */

/* Writes what follows the result in a successful command's reply, and returns its end. `body` may
 * overlap `arguments`. */
uint8_t *station_reply(station_t *station, const station_request *request, uint8_t *body);

#endif
