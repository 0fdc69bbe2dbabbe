/* What the library's files share. docs/protocol.md explains every number. */
#ifndef STATION_INTERNAL_H
#define STATION_INTERNAL_H

#include "station.h"

/* At -O2, avr-gcc makes the library too large for a part of 32 kB. */
#if defined(__AVR__) && defined(__OPTIMIZE__) && !defined(__clang__)
#pragma GCC optimize("Os")
#endif

typedef enum {
    STATION_OK,
    STATION_UNKNOWN_COMMAND,
    STATION_BAD_REQUEST,
    STATION_NO_LOAN,
    STATION_IS_TRIPPED,
    STATION_WRONG_STATE,
    STATION_OUT_OF_LIMITS,
    STATION_OUTPUT_TOO_HIGH,
    STATION_WRONG_BOARD,
    STATION_BAD_GAINS,
    STATION_NOT_ON_TRIAL,
    STATION_NO_SET,
    STATION_STORE_FAILED,
    STATION_STORE_CHANGED,
    STATION_NEWER_FORMAT
} station_result;

/* Abilities, in the greeting. */
enum {
    STATION_CAN_OPEN_LOOP = 1,
    STATION_CAN_TRY = 2,
    STATION_CAN_STORE = 4,
    STATION_CAN_3P3Z = 8,
    STATION_CAN_CURRENT_MODE = 16
};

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

/* How the latest loan ended. */
enum {
    STATION_END_NONE,
    STATION_END_RETURNED,
    STATION_END_SILENCE,
    STATION_END_TRIP,
    STATION_END_SATURATION,
    STATION_END_BAND
};

/* Little-endian fields. A put returns the next free byte. */

static inline uint16_t station_get16(const uint8_t *at) {
    return (uint16_t)(at[0] | (uint16_t)at[1] << 8);
}

static inline uint32_t station_get32(const uint8_t *at) {
    return station_get16(at) | (uint32_t)station_get16(at + 2) << 16;
}

static inline uint8_t *station_put16(uint8_t *at, uint16_t value) {
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
    return at + 2;
}

static inline uint8_t *station_put32(uint8_t *at, uint32_t value) {
    return station_put16(station_put16(at, (uint16_t)value), (uint16_t)(value >> 16));
}

static inline void station_mask(const station_t *station, bool masked) {
    const station_config *config = station->config;
    if (config->mask_control) config->mask_control(config->context, masked);
}

static inline bool station_is_waiting(const station_control *control) {
    return control->job >= STATION_JOB_WAIT;
}

/* station.c */

bool station_will_restart(const station_t *station);
/* Leaves a trip at somebody's request. Call with the control interrupt masked. */
void station_clear_masked(station_t *station);

/* station_frame.c. A message lies in `frame` from STATION_MESSAGE on, which leaves room to encode
 * it in place. */

#define STATION_MESSAGE 2u
#define STATION_MESSAGE_SIZE (STATION_FRAME_SIZE - STATION_MESSAGE - 5u)

uint32_t station_crc32(const uint8_t *bytes, size_t size);
/* The size of the sound message that this byte completes, or 0. */
size_t station_frame_receive(station_t *station, uint8_t byte);
void station_frame_send(station_t *station, size_t size);

/* station_store.c */

enum { STATION_AT_FORMAT = 2, STATION_AT_COUNT = 3, STATION_AT_SETS = 8 }; /* in a record */

typedef struct {
    void *context;
    bool (*read_slot)(void *context, uint8_t slot, uint8_t *bytes);
    bool (*write_slot)(void *context, uint8_t slot, const uint8_t *bytes);
    uint8_t *record;     /* room for STATION_SLOT_SIZE bytes */
    uint32_t generation; /* of the record that was loaded; 0 in an empty store */
    uint8_t slot;
} station_store;

/* While a request runs, the end of the frame is free to hold a record: a small part's stack has no
 * room for one. */
#define STATION_SPARE (STATION_FRAME_SIZE - STATION_SLOT_SIZE)

/* Reads the newest whole record, or zeros if there is none. False if a slot cannot be read. */
bool station_store_load(station_store *store);
/* Writes a loaded and changed record to the other slot. True if it then reads back whole. */
bool station_store_save(const station_store *store);
/* Spoils what station_store_save wrote, so that the record before it counts again. */
bool station_store_undo(const station_store *store);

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
station_result station_execute(station_t *station, uint8_t command, uint16_t host,
                               uint8_t *arguments, size_t size);

/* station_replies.c */

enum {
    STATION_HELLO = 1,
    STATION_STATUS,
    STATION_SETS,
    STATION_BORROW,
    STATION_CLEAR,
    STATION_ROLLBACK,
    STATION_RESTORE,
    STATION_PROGRESS, /* this and all below need the loan */
    STATION_SWITCH_OFF,
    STATION_HOLD,
    STATION_TRY,
    STATION_INJECT,
    STATION_RECORD,
    STATION_READ,
    STATION_COMMIT
};

/* Writes what follows the result in a successful command's reply, and returns its end. `body` may
 * overlap `arguments`. */
uint8_t *station_reply(station_t *station, uint8_t command, const uint8_t *arguments, size_t size,
                       uint8_t *body);

#define STATION_HEADER_SIZE 5u
#define STATION_BODY_SIZE (STATION_MESSAGE_SIZE - STATION_HEADER_SIZE - 1u)

#endif
