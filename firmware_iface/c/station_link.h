/* The protocol and the store, as the probe and the full library share them.
 * docs/reference/protocol.md explains every number. */
#ifndef STATION_LINK_H
#define STATION_LINK_H

#include <string.h>

#include "station_common.h"

/* A file that never runs in an interrupt defines STATION_SMALL. On AVR every file must be small, or
 * the library would not fit a part of 32 kB. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__OPTIMIZE__)
#if defined(STATION_SMALL) || defined(__AVR__)
#pragma GCC optimize("Os")
#endif
#endif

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

/* Flags of the state. The full library has more. */
enum { STATION_FLAG_LENT = 1, STATION_FLAG_TRIAL = 2, STATION_FLAG_INJECTING = 8 };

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
    at[0] = (uint8_t)(value & 0xFFu);
    at[1] = (uint8_t)(value >> 8);
    return at + 2;
}

/* station_frame.c. A message lies in `frame` from STATION_MESSAGE on, which leaves room to encode
 * it in place. */

#define STATION_MESSAGE 2u
#define STATION_MESSAGE_SIZE (STATION_FRAME_SIZE - STATION_MESSAGE - 5u)
#define STATION_HEADER_SIZE 5u
#define STATION_BODY_SIZE (STATION_MESSAGE_SIZE - STATION_HEADER_SIZE - 1u)

typedef struct {
    uint8_t *arguments; /* the body of the reply starts one byte later */
    uint16_t host;
    uint8_t command, size;
    bool is_repeat; /* it has run already, with link->last_result */
} station_request;

uint32_t station_crc32(const uint8_t *bytes, size_t size);
/* Adds the CRC to a message of this size, and encodes both. Returns the size of the frame. */
size_t station_frame_encode(uint8_t *frame, size_t size);
/* True if this byte completes a request that is to be answered. */
bool station_link_receive(station_link *link, uint8_t byte, station_request *request);
/* Makes the frame of a reply whose body ends at `end`. Returns its size. */
size_t station_link_reply(station_link *link, uint8_t result, const uint8_t *end);
/* True if the borrower has sent nothing for STATION_SILENCE_MS. */
bool station_link_is_silent(station_link *link, uint32_t now_ms);
uint8_t *station_put32(uint8_t *at, uint32_t value);
/* The bits of a float, or of a 32-bit integer. */
uint8_t *station_put_word(uint8_t *at, const void *value);
/* At most `most` characters, without their terminator. */
uint8_t *station_put_text(uint8_t *at, const char *text, uint8_t most);
/* As many as fit of the sums of one signal, from the `unread` last samples of a window. */
uint8_t *station_put_sums(uint8_t *at, const station_sample *samples, uint16_t unread, bool voltage);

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

#endif
