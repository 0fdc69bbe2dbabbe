/* What each command does. The interrupt can end a loan at any moment, so a command that needs one
 * checks it and acts within the same masked stretch. */
#include "station_internal.h"
#include "station_signal.h"

enum { INJECT_NOTHING, INJECT_DUTY, INJECT_SETPOINT };

/* The store ---------------------------------------------------------------------------------- */

static void set_home(station_t *station, const station_tuning *tuning) {
    station->control.home = *tuning;
    station->control.has_home = true;
    station->tuned_setpoint = tuning->setpoint;
    station->stored_state = STATION_OK;
}

static station_result load(station_t *station, station_store *store) {
    return station_sets_load(station->config, store, station->link.frame + STATION_SPARE);
}

void station_adopt_stored(station_t *station) {
    station_store store;
    station_tuning tuning;
    station_result state = load(station, &store);

    if (state == STATION_OK && !store.record[STATION_AT_COUNT]) state = STATION_NO_SET;
    if (state == STATION_OK) {
        station_sets_get(store.record, 0, station->link.frame);
        state = station_set_parse(station->config, station->link.frame, &tuning);
    }
    station->generation = store.generation;
    station->stored_state = (uint8_t)state;
    if (state == STATION_OK) set_home(station, &tuning);
}

/* The port stops the PWM for such a write, so the library stops first: it would take the output's
 * fall for a fault. False if a commit's trial has been ended meanwhile. */
static bool stop_for_write(station_t *station, bool is_commit) {
    station_control *control = &station->control;
    bool may_write;

    station_mask(station, true);
    may_write = !is_commit || control->trial;
    if (may_write && control->mode != STATION_TRIPPED) station_control_off(control);
    station_mask(station, false);
    return may_write;
}

/* Stores `set`, with the stored one as its previous, and runs it. `tuning` is room to work in. */
static station_result keep(station_t *station, station_store *store, const uint8_t *set,
                           bool is_commit, station_tuning *tuning) {
    station_control *control = &station->control;
    station_result result = station_set_parse(station->config, set, tuning);
    bool is_new = station_sets_push(store, set);
    bool stalls = is_new && station->config->write_stalls_control, rejected;

    if (result != STATION_OK) return result;
    if (stalls && !stop_for_write(station, is_commit)) return STATION_NO_LOAN;
    if (is_new && !station_store_save(store)) result = STATION_STORE_FAILED;

    /* The guard and the trips have gone on judging the trial during the write. */
    station_mask(station, true);
    rejected = is_commit && !stalls && !control->trial;
    if (!rejected) {
        if (result == STATION_OK) {
            set_home(station, tuning);
            station->generation = store->generation + is_new;
        }
        if (control->lent) control->loan_end = STATION_END_RETURNED;
        control->lent = false;
        if (stalls)
            station_control_resume(control);
        else
            station_control_go_home(control);
    }
    station_mask(station, false);
    if (!rejected) return result;
    return !is_new || station_store_undo(store) ? STATION_NO_LOAN : STATION_STORE_FAILED;
}

static station_result commit(station_t *station, station_tuning *tuning) {
    station_store store;

    if (load(station, &store) == STATION_STORE_FAILED) return STATION_STORE_FAILED;
    return keep(station, &store, station->trial_set, true, tuning);
}

/* The request names the record that it means, so that a repeat after a reset cannot swap back. */
static station_result rollback(station_t *station, uint8_t *arguments, station_tuning *tuning) {
    station_store store;
    station_result result = load(station, &store);

    if (result != STATION_OK) return result;
    if (store.generation != station_get32(arguments)) return STATION_STORE_CHANGED;
    if (store.record[STATION_AT_COUNT] < 2) return STATION_NO_SET;
    station_sets_get(store.record, 1, arguments);
    return keep(station, &store, arguments, false, tuning);
}

/* With the interrupt masked ------------------------------------------------------------------ */

static station_result borrow(station_t *station, uint16_t host, const uint8_t *arguments) {
    station_control *control = &station->control;
    station_limits limits;

    station_get_limits(arguments, &limits);
    if (control->mode == STATION_TRIPPED) return STATION_IS_TRIPPED;
    if (control->disabled) return STATION_WRONG_STATE;
    if (!station_limits_within(&limits, &station->config->limits)) return STATION_OUT_OF_LIMITS;
    station_control_end_loan(control, STATION_END_RETURNED);
    control->lent = station->link.heard = true;
    control->loan_end = STATION_END_NONE;
    station->link.borrower = host;
    station->loan_limits = limits;
    return STATION_OK;
}

static station_result hold(station_t *station, const uint8_t *arguments) {
    const station_limits *limits = &station->loan_limits;
    uint16_t duty = station_get16(arguments);
    uint32_t slew = station_get32(arguments + 2);

    if (slew == 0 || slew > (uint32_t)station->config->pwm_steps << STATION_MAX_SLEW_SHIFT)
        return STATION_BAD_REQUEST;
    if (duty < limits->duty_min || duty > limits->duty_max) return STATION_OUT_OF_LIMITS;
    if (station->control.voltage > limits->voltage) return STATION_OUTPUT_TOO_HIGH;
    station_control_hold(&station->control, limits, duty, slew);
    return STATION_OK;
}

static station_result try_set(station_t *station, const station_tuning *tuning,
                              const uint8_t *arguments) {
    uint16_t band = station_get16(arguments + STATION_LONG_SET_SIZE);

    if (band == 0) return STATION_BAD_REQUEST;
    if (!station_limits_within(&tuning->limits, &station->loan_limits))
        return STATION_OUT_OF_LIMITS;
    if (station->control.voltage > tuning->limits.voltage) return STATION_OUTPUT_TOO_HIGH;
    memcpy(station->trial_set, arguments, STATION_LONG_SET_SIZE);
    station_control_run(&station->control, tuning, band);
    station->control.trial = true;
    return STATION_OK;
}

static station_result inject(station_t *station, const uint8_t *arguments) {
    station_control *control = &station->control;
    const station_limits *limits = control->trial ? &control->running.limits : &station->loan_limits;
    uint8_t target = arguments[0], bits = arguments[1];
    uint16_t amplitude = station_get16(arguments + 2), sync_index = station_get16(arguments + 4);
    uint16_t band = station_get16(arguments + 6), setpoint = control->running.setpoint;
    uint16_t on_duty = target == INJECT_DUTY ? amplitude : 0;
    uint16_t on_setpoint = (uint16_t)(amplitude - on_duty);

    if (target == INJECT_NOTHING) {
        signal_stop(&control->signal);
        return STATION_OK;
    }
    if (target > INJECT_SETPOINT || !sequence_has(bits) || sync_index >= (1u << bits) - 1u)
        return STATION_BAD_REQUEST;
    if (on_duty > (limits->duty_max - limits->duty_min) / 2u) return STATION_OUT_OF_LIMITS;
    if (control->mode == STATION_CLOSED_LOOP) {
        if (band == 0) return STATION_BAD_REQUEST;
        if (on_setpoint > setpoint || (uint32_t)setpoint + on_setpoint >= limits->voltage)
            return STATION_OUT_OF_LIMITS;
        if (control->voltage > limits->voltage) return STATION_OUTPUT_TOO_HIGH;
        station_control_guard(control, limits, band);
    } else if (control->mode != STATION_OPEN_LOOP || station_is_waiting(control) ||
               target == INJECT_SETPOINT) {
        return STATION_WRONG_STATE;
    }
    signal_start(&control->signal, control->steps, bits, (int16_t)on_duty, (int16_t)on_setpoint,
                 sync_index);
    return STATION_OK;
}

static station_result record(station_t *station, const uint8_t *arguments) {
    station_control *control = &station->control;
    station_result result = window_open(&control->signal.window, control->steps, arguments,
                                        station->config->sample_count);

    if (result == STATION_OK) control->saturated = false;
    return result;
}

static station_result check_read(station_t *station, const uint8_t *arguments) {
    const station_window *window = &station->control.signal.window;

    station->recorded = (uint16_t)window->count; /* the interrupt may drop it during the reply */
    return window_check_read(window, arguments);
}

static station_result check_commit(const station_t *station, const uint8_t *set) {
    if (!station->control.trial || memcmp(set, station->trial_set, STATION_LONG_SET_SIZE) != 0)
        return STATION_NOT_ON_TRIAL;
    return station->control.mode == STATION_CLOSED_LOOP ? STATION_OK : STATION_WRONG_STATE;
}

static bool is_lent_to(const station_t *station, uint16_t host) {
    return station->control.lent && station->link.borrower == host;
}

static station_result act(station_t *station, uint8_t command, uint16_t host,
                          const uint8_t *arguments, const station_tuning *tuning) {
    station_control *control = &station->control;

    if (command >= STATION_PROGRESS && !is_lent_to(station, host)) return STATION_NO_LOAN;
    switch (command) {
    case STATION_BORROW: return borrow(station, host, arguments);
    case STATION_HOLD: return hold(station, arguments);
    case STATION_TRY: return try_set(station, tuning, arguments);
    case STATION_INJECT: return inject(station, arguments);
    case STATION_RECORD: return record(station, arguments);
    case STATION_READ: return check_read(station, arguments);
    case STATION_COMMIT: return check_commit(station, arguments);
    case STATION_CLEAR: station_clear_masked(station); break;
    case STATION_SWITCH_OFF: station_control_off(control); break;
    case STATION_RESTORE:
        if (is_lent_to(station, host)) station_control_end_loan(control, STATION_END_RETURNED);
        break;
    default: break;
    }
    return STATION_OK;
}

/* Before and after, unmasked: all that is slow ----------------------------------------------- */

static void clear_samples(station_t *station) {
    const station_config *config = station->config;

    station_mask(station, true);
    window_drop(&station->control.signal.window);
    station_mask(station, false);
    memset(config->samples, 0, config->sample_count * sizeof *config->samples);
}

/* Fills a PID's set up with zeros. In a TRY, the band follows the set. */
static size_t lengthen_set(uint8_t *arguments, size_t size) {
    const size_t added = STATION_LONG_SET_SIZE - STATION_SET_SIZE;

    station_put16(arguments + STATION_LONG_SET_SIZE, station_get16(arguments + STATION_SET_SIZE));
    memset(arguments + STATION_SET_SIZE, 0, added);
    return size + added;
}

station_result station_execute(station_t *station, const station_request *request) {
    static const uint8_t sizes[STATION_COMMIT + 1] = {
        [STATION_BORROW] = 8, [STATION_ROLLBACK] = 4, [STATION_HOLD] = 6,
        [STATION_INJECT] = 8, [STATION_RECORD] = 6,   [STATION_READ] = 3,
        [STATION_TRY] = STATION_LONG_SET_SIZE + 2,    [STATION_COMMIT] = STATION_LONG_SET_SIZE};
    uint8_t command = request->command, *arguments = request->arguments;
    uint16_t host = request->host;
    size_t size = request->size;
    station_tuning tuning;
    station_result result = STATION_OK;
    bool is_short = (command == STATION_TRY || command == STATION_COMMIT) &&
                    size < STATION_LONG_SET_SIZE;

    if (command < STATION_HELLO || command > STATION_COMMIT) return STATION_UNKNOWN_COMMAND;
    if ((command == STATION_HELLO || command == STATION_SETS) && size == 1)
        return arguments[0] == 0 ? STATION_OK : STATION_BAD_REQUEST; /* there is only loop 0 */
    if (is_short) size = lengthen_set(arguments, size);
    if (size != sizes[command]) return STATION_BAD_REQUEST;
    if (is_short && command == STATION_TRY && station_set_size(arguments) != STATION_SET_SIZE)
        return STATION_BAD_GAINS;
    if (command == STATION_ROLLBACK) return rollback(station, arguments, &tuning);
    if (command == STATION_TRY) result = station_set_parse(station->config, arguments, &tuning);
    if (command == STATION_RECORD && is_lent_to(station, host)) clear_samples(station);
    if (result != STATION_OK) return result;

    station_mask(station, true);
    result = act(station, command, host, arguments, &tuning);
    station_mask(station, false);
    return result == STATION_OK && command == STATION_COMMIT ? commit(station, &tuning) : result;
}
