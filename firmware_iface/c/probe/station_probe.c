/* The probe in the main loop: the loan, the host's commands, and their replies. A guard can end the
 * loan at any moment, so a command checks it and acts within the same masked stretch. */
#define STATION_SMALL
#include "station_probe_internal.h"

#define PROTOCOL_VERSION 0x81u /* the probe's first. A host that does not know it says so */
#define EXPONENT UINT32_C(0x7F800000)
#define BANDS_SIZE 16u /* of one loop in BORROW */

static station_value get_value(const uint8_t *at) {
    uint32_t bits = station_get32(at);
    station_value value;

    memcpy(&value, &bits, sizeof value);
    return value;
}

/* The interrupt only counts down to the window, and goes back by a sequence for each repeat. So
 * last_step is here that of the final repeat. */
static uint32_t steps_of(const station_loop *loop) {
    const station_window *window = &loop->window;
    uint32_t later_repeats = window->repeats ? window->repeats - 1u : 0;

    return window->last_step - later_repeats * window->length - loop->to_go + 1u;
}

static void drop_window(station_loop *loop) {
    loop->window.last_step = steps_of(loop) + loop->to_go - 1u;
    window_drop(&loop->window);
}

static void stop_signal(station_loop *loop) {
    drop_window(loop);
    loop->levels[0].added = 0;
    loop->state = loop->window.length = 0;
}

/* The loan ----------------------------------------------------------------------------------- */

void station_probe_end_loan(station_probe *probe, uint8_t why) {
    if (probe->lent) probe->loan_end = why;
    probe->lent = false;
    EACH_LOOP(loop, probe) station_loop_release(loop);
    EACH_LOOP(loop, probe) {
        stop_signal(loop);
        loop->strain = 0;
        band_open(&loop->command_band);
        band_open(&loop->measurement_band);
    }
}

bool station_probe_is_lent(station_probe *probe) {
    uint8_t why = STATION_END_NONE;

    EACH_LOOP(loop, probe) {
        if (loop->strain > STRAIN_ENDS_PROBE) why = STATION_END_SATURATION;
        if (!why && band_is_shut(&loop->measurement_band)) why = STATION_END_BAND;
    }
    if (why) station_probe_end_loan(probe, why);
    return probe->lent;
}

void station_probe_poll(station_probe *probe, uint32_t now_ms) {
    bool silent = station_link_is_silent(&probe->link, now_ms);

    if (!probe->lent) return; /* the interrupts are not held up for nothing */
    probe_mask(probe, true);
    if (station_probe_is_lent(probe) && silent) station_probe_end_loan(probe, STATION_END_SILENCE);
    probe_mask(probe, false);
}

bool station_probe_init(station_probe *probe, const station_probe_config *config) {
    const station_loop_config *own = config->loop_configs;
    uint8_t count = config->loop_count;

    if (!own || !config->loops || count == 0 || count > STATION_MOST_LOOPS || !config->samples ||
        !config->send)
        return false;
    memset(probe, 0, sizeof *probe);
    probe->config = config;
    probe->excited = config->loops;
    probe->last = config->loops + count - 1;
    probe->stored_state = STATION_NO_SET;
    EACH_LOOP(loop, probe) {
        memset(loop, 0, sizeof *loop);
        loop->config = own++;
        loop->context = config->context;
        loop->saturated = &probe->saturated;
        loop->next = loop > config->loops ? loop - 1 : probe->last;
        loop->window.samples = config->samples;
    }
    station_probe_end_loan(probe, STATION_END_NONE);
#if STATION_PROBE_STORE
    if (probe_stores(probe)) return station_probe_load(probe);
#endif
    return true;
}

/* Commands, with the interrupts masked ------------------------------------------------------- */

static bool is_within(const station_range *range, const uint8_t *at) {
    station_value low = get_value(at), high = get_value(at + 4);

    return range->min <= low && low < high && high <= range->max;
}

static void narrow(station_band *band, const uint8_t *at) {
    band_set(band, get_value(at), get_value(at + 4));
}

/* Every band is checked first, so that a refusal leaves a running loan alone. The bands come with
 * the loan, so the guard watches from here on, and not only in a trial. */
static station_result borrow(station_probe *probe, const station_request *request) {
    const uint8_t *at = request->arguments;

    EACH_LOOP(loop, probe) {
        if (!is_within(&loop->config->command, at) || !is_within(&loop->config->measurement, at + 8))
            return STATION_OUT_OF_LIMITS;
        at += BANDS_SIZE;
    }
    station_probe_end_loan(probe, STATION_END_RETURNED);
    at = request->arguments;
    EACH_LOOP(loop, probe) {
        narrow(&loop->command_band, at);
        narrow(&loop->measurement_band, at + 8);
        at += BANDS_SIZE;
    }
    probe->lent = probe->link.heard = true;
    probe->loan_end = STATION_END_NONE;
    probe->link.borrower = request->host;
    return STATION_OK;
}

const station_compensator *station_probe_get_set(const station_loop *loop, const uint8_t *set,
                                                 station_compensator *coefficients) {
    uint32_t any = 0;

    memset(coefficients, 0, sizeof *coefficients);
    for (unsigned word = 0; word < probe_set_size(loop) / 4u; word++, set += 4) {
        *probe_word(coefficients, word) = get_value(set);
        any |= station_get32(set);
    }
#if STATION_FIXED_POINT
    coefficients->a1 = (int32_t)((UINT32_C(1) << (loop->config->fraction_bits & 31u)) -
                                 (uint32_t)coefficients->a2 - (uint32_t)coefficients->a3);
#else
    coefficients->a1 = 1.0f - coefficients->a2 - coefficients->a3;
#endif
    return any ? coefficients : NULL;
}

/* A set of zeros withdraws this loop's trial, and leaves those of the others. */
static station_result try_set(station_probe *probe, station_loop *loop, const uint8_t *set) {
    const station_compensator *coefficients;

    if (!loop->config->install) return STATION_WRONG_STATE;
    for (unsigned at = 0; at < PROBE_SET_SIZE; at += 4) {
        uint32_t word = station_get32(set + at);
        bool is_finite = STATION_FIXED_POINT || (word & EXPONENT) != EXPONENT;

        if (at < probe_set_size(loop) ? !is_finite : word != 0) return STATION_BAD_GAINS;
    }
    stop_signal(probe->excited); /* in whichever loop: a recording must be of one system */
    coefficients = station_probe_get_set(loop, set, &loop->trial);
    loop->revert = coefficients ? loop->config->install : NULL;
    loop->config->install(loop->context, coefficients ? coefficients : loop->home);
    return STATION_OK;
}

static station_value largest_signal(const station_loop *loop) {
    const station_loop_config *own = loop->config;

    return own->largest_signal > 0 ? own->largest_signal
                                   : own->command.max / 16 - own->command.min / 16;
}

/* With 0 bits, it only stops the signal, which is never refused. */
static station_result inject(station_probe *probe, station_loop *loop, const uint8_t *arguments) {
    uint8_t bits = arguments[0];
    station_value amplitude = get_value(arguments + 1);

    if (bits && !sequence_has(bits)) return STATION_BAD_REQUEST;
    if (bits && !(0 <= amplitude && amplitude <= largest_signal(loop))) return STATION_OUT_OF_LIMITS;
    stop_signal(probe->excited);
    probe->excited = loop;
    if (!bits) return STATION_OK;
    loop->levels[0].added = -amplitude;
    loop->levels[1].added = amplitude;
    loop->levels[1].taps = sequence_taps(bits);
    loop->state = window_start_sequence(&loop->window, steps_of(loop), bits);
    return STATION_OK;
}

static station_result record(station_probe *probe, const uint8_t *arguments) {
    station_loop *loop = probe->excited;
    station_window *window = &loop->window;
    unsigned room = probe->config->sample_count;
    uint32_t steps = steps_of(loop);
    station_result result;

    /* One step of each repeat is for counting it, so a window cannot hold the whole sequence. */
    result = window_open(window, steps, arguments, room < window->length ? room : window->length - 1u);
    if (result != STATION_OK) return result;
    probe->saturated = 0;
    loop->to_go = window->last_step - steps + 1u;
    window->last_step += (uint32_t)(window->repeats - 1u) * window->length;
    return STATION_OK;
}

static station_result act(station_probe *probe, const station_request *request, station_loop *loop) {
    const uint8_t *arguments = request->arguments;
    bool is_borrower = station_probe_is_lent(probe) && request->host == probe->link.borrower;

    if (request->command >= STATION_PROGRESS && !is_borrower) return STATION_NO_LOAN;
    switch (request->command) {
    case STATION_BORROW: return borrow(probe, request);
    case STATION_TRY: return try_set(probe, loop, arguments + 1);
    case STATION_INJECT: return inject(probe, loop, arguments + 1);
    case STATION_RECORD: drop_window(loop); break;
    case STATION_READ: return window_check_read(&loop->window, arguments);
    case STATION_RESTORE:
        if (is_borrower) station_probe_end_loan(probe, STATION_END_RETURNED);
        break;
    default: break;
    }
    return STATION_OK;
}

/* Replies ------------------------------------------------------------------------------------ */

static uint8_t *put_name(uint8_t *at, const char *name) {
    at = station_put_text(at, name, STATION_NAME_SIZE);
    *at++ = 0;
    return at;
}

/* The host checks a loop's configuration, since it can say what is wrong. */
static uint8_t *put_range(uint8_t *at, const station_range *range) {
    return put_name(station_put_word(station_put_word(station_put_word(at, &range->min), &range->max), &range->scale),
                    range->unit);
}

static uint8_t *put_greeting(uint8_t *at, const station_probe_config *config) {
    *at++ = PROTOCOL_VERSION;
    *at++ = STATION_FIXED_POINT ? 1 : 0;
    *at++ = config->loop_count;
    at = station_put16(at, config->sample_count);
    return station_put_text(at, config->identity, STATION_IDENTITY_SIZE);
}

static uint8_t *put_loop(uint8_t *at, const station_probe *probe, const station_loop *loop) {
    const station_loop_config *own = loop->config;
    uint16_t abilities = probe_stores(probe) ? STATION_CAN_TRY | STATION_CAN_STORE : STATION_CAN_TRY;

    at = station_put16(at, own->install ? abilities : 0);
    *at++ = own->structure;
    *at++ = own->fraction_bits;
    *at++ = own->coefficient_bits;
    at = station_put_word(station_put_word(at, &own->rate), &own->largest_signal);
    return put_name(put_range(put_range(at, &own->command), &own->measurement), own->name);
}

/* With the interrupts masked. */
static uint8_t *put_status(uint8_t *at, const station_probe *probe, const station_loop *loop) {
    *at++ = (uint8_t)((probe->lent ? STATION_FLAG_LENT : 0) |
                      (loop->revert ? STATION_FLAG_TRIAL : 0) |
                      (loop->state ? STATION_FLAG_INJECTING : 0));
    *at++ = probe->loan_end;
    *at++ = probe->stored_state;
    at = station_put16(at, probe->link.borrower);
    at = station_put32(station_put32(at, probe->generation), steps_of(loop));
    return station_put_word(station_put_word(at, &loop->command), &loop->measurement);
}

/* `end` is where the reply's body starts, and is moved to its end. */
static station_result execute(station_probe *probe, const station_request *request, uint8_t **end) {
    enum { NONE = 0xFF, OF_A_LOOP = 0x80 }; /* its first argument names one */
    static const uint8_t sizes[STATION_COMMIT + 1] = {
        NONE, OF_A_LOOP | 1, OF_A_LOOP | 1, OF_A_LOOP | 1, 0, NONE, 4, 0, 0, NONE, NONE,
        OF_A_LOOP | (1 + PROBE_SET_SIZE), OF_A_LOOP | 6, 6, 3, 0};
    const station_probe_config *config = probe->config;
    const uint8_t *arguments = request->arguments;
    uint8_t command = request->command, size = command <= STATION_COMMIT ? sizes[command] : NONE;
    bool needs_store = command == STATION_SETS || command == STATION_ROLLBACK || command == STATION_COMMIT;
    station_loop *loop = probe->excited;
    station_result result;
    uint16_t unread;

    if (size == NONE || (needs_store && !probe_stores(probe))) return STATION_UNKNOWN_COMMAND;
    if (command == STATION_HELLO && request->size == 0) {
        *end = put_greeting(*end, config);
        return STATION_OK;
    }
    if (command == STATION_BORROW) size = (uint8_t)(BANDS_SIZE * config->loop_count);
    else if (size & OF_A_LOOP) {
        if (arguments[0] >= config->loop_count) return STATION_BAD_REQUEST;
        loop = config->loops + arguments[0];
        size &= OF_A_LOOP - 1;
    }
    if (request->size != size) return STATION_BAD_REQUEST;

    probe_mask(probe, true);
    result = act(probe, request, loop);
    unread = (uint16_t)(loop->window.count - station_get16(arguments + 1));
    if (result == STATION_OK && command == STATION_STATUS) *end = put_status(*end, probe, loop);
    if (result == STATION_OK && command == STATION_PROGRESS) {
        *end = window_put_progress(*end, &loop->window, steps_of(loop));
        *(*end)++ = probe->saturated != 0;
    }
    probe_mask(probe, false);
    if (result != STATION_OK) return result;

    /* All that is slow. */
    if (command == STATION_HELLO) *end = put_loop(*end, probe, loop);
    if (command == STATION_READ) *end = station_put_sums(*end, config->samples, unread, arguments[0]);
    if (command == STATION_RECORD) {
        memset(config->samples, 0, config->sample_count * sizeof *config->samples);
        probe_mask(probe, true);
        result = record(probe, arguments);
        probe_mask(probe, false);
    }
#if STATION_PROBE_STORE
    if (command == STATION_SETS) *end = station_probe_put_sets(*end, probe, loop);
    if (command == STATION_ROLLBACK) result = station_probe_rollback(probe, station_get32(arguments));
    if (command == STATION_COMMIT) result = station_probe_commit(probe);
#endif
    return result;
}

void station_probe_receive(station_probe *probe, uint8_t byte) {
    station_link *link = &probe->link;
    station_request request;
    uint8_t result, *end;

    if (!station_link_receive(link, byte, &request)) return;
    end = request.arguments + 1;
    result = link->last_result;
    if (!request.is_repeat) result = (uint8_t)execute(probe, &request, &end);
    probe->config->send(probe->config->context, link->frame, station_link_reply(link, result, end));
}
