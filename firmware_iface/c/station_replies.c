/* The bodies of replies. Each is made afresh from the present state, so none needs keeping. */
#include "station_internal.h"
#include "station_window.h"

enum { FLAG_SLEWING = 4, FLAG_CHARGED = 16, FLAG_INPUT_LOW = 32 };
enum { FLAG_RESTARTING = 64, FLAG_DISABLED = 128 };

static uint8_t *put_hello(uint8_t *at, const station_config *config) {
    *at++ = STATION_PROTOCOL_VERSION;
    *at++ = STATION_FIXED_POINT ? 1 : 0;
    at = station_put_scaling(at, config);
    at = station_put_limits(at, &config->limits);
    at = station_put16(at, config->sample_count);
    return station_put_text(at, config->identity, STATION_IDENTITY_SIZE);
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

    return (uint8_t)((c->lent ? STATION_FLAG_LENT : 0) | (c->trial ? STATION_FLAG_TRIAL : 0) |
                     (c->signal.window.length ? STATION_FLAG_INJECTING : 0) |
                     (slewing ? FLAG_SLEWING : 0) | (charged ? FLAG_CHARGED : 0) |
                     (c->input.low ? FLAG_INPUT_LOW : 0) |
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
    at = station_put16(at, station->link.borrower);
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
    at = window_put_progress(at, &c->signal.window, c->steps);
    *at++ = c->saturated;
    station_mask(station, false);
    return at;
}

static uint8_t *put_samples(uint8_t *at, const station_t *station, const uint8_t *arguments) {
    uint16_t unread = (uint16_t)(station->recorded - station_get16(arguments + 1));

    return station_put_sums(at, station->config->samples, unread, arguments[0]);
}

uint8_t *station_reply(station_t *station, const station_request *request, uint8_t *body) {
    switch (request->command) {
    case STATION_HELLO: return request->size ? put_abilities(body) : put_hello(body, station->config);
    case STATION_STATUS: return put_status(body, station);
    case STATION_SETS:
        return put_sets(body, station, request->size ? STATION_LONG_SET_SIZE : STATION_SET_SIZE);
    case STATION_PROGRESS: return put_progress(body, station);
    case STATION_READ: return put_samples(body, station, request->arguments);
    default: return body;
    }
}
