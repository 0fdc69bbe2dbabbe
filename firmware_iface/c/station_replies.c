/* The bodies of replies. Each is made afresh from the present state, so none needs keeping. */
#include <string.h>

#include "station_internal.h"

enum { FLAG_LENT = 1, FLAG_TRIAL = 2, FLAG_SLEWING = 4, FLAG_INJECTING = 8 };
enum { FLAG_CHARGED = 16, FLAG_INPUT_LOW = 32, FLAG_RESTARTING = 64, FLAG_DISABLED = 128 };

#define PACKED_HEADER_SIZE 7u

static uint8_t *put_hello(uint8_t *at, const station_config *config) {
    const char *identity = config->identity;

    *at++ = STATION_PROTOCOL_VERSION;
    *at++ = STATION_FIXED_POINT ? 1 : 0;
    at = station_put_scaling(at, config);
    at = station_put_limits(at, &config->limits);
    at = station_put16(at, config->sample_count);
    for (uint8_t size = 0; size < STATION_IDENTITY_SIZE && *identity; size++)
        *at++ = (uint8_t)*identity++;
    return at;
}

static uint8_t *put_abilities(uint8_t *at) {
    return station_put16(at, STATION_CAN_OPEN_LOOP | STATION_CAN_TRY | STATION_CAN_STORE |
                                 STATION_CAN_3P3Z | STATION_CAN_CURRENT_MODE);
}

/* A start that is blocked is not on its way, so a host that waits for it would wait for ever. */
static uint8_t flags(const station_t *station) {
    const station_control *c = &station->control;
    bool waiting = station_is_waiting(c);
    bool ramping = c->job == STATION_JOB_RAMP && c->ramp.level != c->ramp.target;
    bool closing = c->job == STATION_JOB_GO_HOME || c->job == STATION_JOB_CLOSE;
    bool charged = waiting || (c->lent && c->mode == STATION_OFF && c->voltage);
    bool slewing = ramping || closing || (waiting && !c->start.blocked);

    return (uint8_t)((c->lent ? FLAG_LENT : 0) | (c->trial ? FLAG_TRIAL : 0) |
                     (slewing ? FLAG_SLEWING : 0) | (c->signal.length ? FLAG_INJECTING : 0) |
                     (charged ? FLAG_CHARGED : 0) | (c->input.low ? FLAG_INPUT_LOW : 0) |
                     (station_will_restart(station) ? FLAG_RESTARTING : 0) |
                     (c->disabled ? FLAG_DISABLED : 0));
}

static uint8_t *put_status(uint8_t *at, const station_t *station) {
    const station_control *c = &station->control;
    uint32_t trial_crc = station_crc32(station->trial_set, station_set_size(station->trial_set));

    station_mask(station, true);
    *at++ = c->mode;
    *at++ = flags(station);
    *at++ = c->trip;
    *at++ = c->loan_end;
    at = station_put32(at, c->steps);
    at = station_put32(at, c->mean_duty);
    at = station_put32(at, c->mean_voltage);
    station_mask(station, false);
    at = station_put16(at, station->borrower);
    *at++ = station->stored_state;
    at = station_put32(at, station->generation);
    at = station_put32(at, trial_crc);
    return c->home.setpoint == station->tuned_setpoint ? at : station_put16(at, c->home.setpoint);
}

/* A host that asks for short sets is told of none that it would misread. */
static uint8_t *put_sets(uint8_t *at, const station_t *station, uint8_t size) {
    uint8_t record[STATION_SLOT_SIZE];
    station_store store;

    memset(at, 0, size);
    if (station_set_size(station->trial_set) <= size) memcpy(at, station->trial_set, size);
    at += size;
    (void)station_sets_load(station->config, &store, record); /* a failure leaves no sets */
    for (uint8_t index = 0; index < record[STATION_AT_COUNT]; index++, at += size) {
        station_sets_get(record, index, at);
        if (station_set_size(at) > size) break;
    }
    return at;
}

static uint8_t *put_progress(uint8_t *at, const station_t *station) {
    const station_control *c = &station->control;

    station_mask(station, true);
    at = station_put32(at, c->steps);
    at = station_put32(at, c->signal.origin);
    at = station_put16(at, (uint16_t)c->signal.repeats);
    *at++ = c->saturated;
    station_mask(station, false);
    return at;
}

static uint32_t sum_at(const station_sample *sample, bool voltage) {
    return voltage ? sample->voltage : sample->duty;
}

/* Sums differ little, so each is sent as its excess over the least, in as few bits as will do. */
static uint8_t *put_samples(uint8_t *at, const station_t *station, bool voltage, uint16_t first) {
    const station_sample *samples = station->config->samples; /* the last comes first */
    const uint16_t room = (STATION_BODY_SIZE - PACKED_HEADER_SIZE) * 8u;
    uint16_t unread = (uint16_t)(station->recorded - first), count = unread;
    uint32_t least = UINT32_MAX, most = 0;
    uint8_t width = 0, bit = 0;

    for (uint16_t i = 0; i < count; i++) {
        uint32_t sum = sum_at(samples + i, voltage);
        if (sum < least) least = sum;
        if (sum > most) most = sum;
    }
    for (uint32_t range = most - least; range; range >>= 1) width++;
    if (width && count > room / width) count = room / width;

    at = station_put32(station_put16(at, count), least);
    *at++ = width;
    for (uint16_t i = 0; i < count; i++) {
        uint32_t excess = sum_at(samples + (unread - 1u - i), voltage) - least;
        for (uint8_t left = width; left; left--, excess >>= 1) {
            if (bit == 0) {
                *at++ = 0;
                bit = 1;
            }
            if (excess & 1u) at[-1] |= bit;
            bit = (uint8_t)(bit << 1);
        }
    }
    return at;
}

uint8_t *station_reply(station_t *station, uint8_t command, const uint8_t *arguments, size_t size,
                       uint8_t *body) {
    switch (command) {
    case STATION_HELLO: return size ? put_abilities(body) : put_hello(body, station->config);
    case STATION_STATUS: return put_status(body, station);
    case STATION_SETS:
        return put_sets(body, station, size ? STATION_LONG_SET_SIZE : STATION_SET_SIZE);
    case STATION_PROGRESS: return put_progress(body, station);
    case STATION_READ: return put_samples(body, station, arguments[0], station_get16(arguments + 1));
    default: return body;
    }
}
