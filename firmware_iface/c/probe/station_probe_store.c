/* The probe's records. One set holds every loop's coefficients, so that a commit or a rollback
 * changes all loops or none. */
#define STATION_SMALL
#include "station_probe_internal.h"

#if STATION_PROBE_STORE

#define FORMAT 16u
#define SET_SIZE 40u
enum { AT_STORED = STATION_AT_SETS, AT_PREVIOUS = AT_STORED + SET_SIZE, AT_MEANING = 88 };

/* Of a loop that takes no coefficients, nothing is stored. */
static uint8_t stored_size(const station_loop *loop) {
    return loop->config->install ? probe_set_size(loop) : 0;
}

/* A checksum of all that the coefficients depend on, so that a build which changes any of it goes
 * back to its own. */
static uint32_t meaning(const station_probe *probe) {
    uint8_t bytes[20 + STATION_NAME_SIZE], *at;
    uint32_t crc = 0;

    EACH_LOOP(loop, probe) {
        const station_loop_config *own = loop->config;

        if (!own->install) continue;
        at = station_put_word(station_put32(bytes, crc), &own->rate);
        at = station_put_word(station_put_word(at, &own->command.scale), &own->measurement.scale);
        *at++ = STATION_FIXED_POINT ? own->fraction_bits : 0;
        *at++ = own->coefficient_bits;
        *at++ = stored_size(loop);
        at = station_put_text(at, own->name, STATION_NAME_SIZE);
        crc = station_crc32(bytes, (size_t)(at - bytes));
    }
    return crc;
}

/* Unless the result is STATION_OK, the record is left empty: both sets are then the loops' own. */
static station_result load(station_probe *probe, station_store *store) {
    const station_probe_config *config = probe->config;
    uint8_t *record = probe->link.frame + STATION_SPARE;
    station_result result = STATION_OK;

    store->context = config->context;
    store->read_slot = config->read_slot;
    store->write_slot = config->write_slot;
    store->record = record;
    if (!station_store_load(store))
        result = STATION_STORE_FAILED;
    else if (!store->generation)
        result = STATION_NO_SET;
    else if (record[STATION_AT_FORMAT] != FORMAT)
        result = STATION_NEWER_FORMAT;
    else if (station_get32(record + AT_MEANING) != meaning(probe))
        result = STATION_WRONG_BOARD;
    if (result != STATION_OK) memset(record, 0, STATION_SLOT_SIZE);
    return result;
}

/* With the interrupts masked, and no loop on trial. */
static void install(station_probe *probe, const uint8_t *set) {
    EACH_LOOP(loop, probe) {
        if (!stored_size(loop)) continue;
        loop->home = station_probe_get_set(loop, set, &loop->stored);
        loop->config->install(loop->context, loop->home);
        set += stored_size(loop);
    }
}

bool station_probe_load(station_probe *probe) {
    station_store store;
    unsigned size = 0;

    EACH_LOOP(loop, probe) size += stored_size(loop);
    if (size > SET_SIZE) return false;
    probe->stored_state = (uint8_t)load(probe, &store);
    probe->generation = store.generation;
    if (probe->stored_state == STATION_OK) install(probe, store.record + AT_STORED);
    return true;
}

/* Stores `set`, with the stored one as its previous, and runs it. */
static station_result keep(station_probe *probe, station_store *store, const uint8_t *set,
                           bool is_commit) {
    uint8_t *record = store->record;
    bool is_new = memcmp(record + AT_STORED, set, SET_SIZE) != 0, is_kept = true;
    bool is_guarded = is_commit && !(is_new && probe->config->write_stalls_control), rejected;

    if (is_new) {
        /* The guard would take a converter that the port stops for a failed trial. */
        if (!is_guarded) {
            probe_mask(probe, true);
            rejected = is_commit && !station_probe_is_lent(probe);
            station_probe_end_loan(probe, STATION_END_RETURNED);
            probe_mask(probe, false);
            if (rejected) return STATION_NO_LOAN;
        }
        memcpy(record + AT_PREVIOUS, record + AT_STORED, SET_SIZE);
        memcpy(record + AT_STORED, set, SET_SIZE);
        record[STATION_AT_FORMAT] = FORMAT;
        record[STATION_AT_COUNT] = 2;
        station_put32(record + AT_MEANING, meaning(probe));
        is_kept = station_store_save(store);
    }

    /* The guard has gone on judging the trial during the write. */
    probe_mask(probe, true);
    rejected = is_guarded && !station_probe_is_lent(probe);
    station_probe_end_loan(probe, STATION_END_RETURNED);
    if (is_kept && !rejected) {
        install(probe, set);
        probe->generation = store->generation + is_new;
        probe->stored_state = STATION_OK;
    }
    probe_mask(probe, false);
    if (!rejected) return is_kept ? STATION_OK : STATION_STORE_FAILED;
    return !is_new || station_store_undo(store) ? STATION_NO_LOAN : STATION_STORE_FAILED;
}

/* A loop that is not on trial keeps its stored coefficients. */
station_result station_probe_commit(station_probe *probe) {
    uint8_t set[SET_SIZE], *at = set;
    station_store store;
    bool any = false, is_lent;

    if (load(probe, &store) == STATION_STORE_FAILED) return STATION_STORE_FAILED;
    memcpy(set, store.record + AT_STORED, SET_SIZE);
    probe_mask(probe, true);
    is_lent = station_probe_is_lent(probe);
    EACH_LOOP(loop, probe) {
        for (unsigned byte = 0; loop->revert && byte < stored_size(loop); byte += 4)
            station_put_word(at + byte, probe_word(&loop->trial, byte / 4u));
        any |= loop->revert != NULL;
        at += stored_size(loop);
    }
    probe_mask(probe, false);
    if (!is_lent) return STATION_NO_LOAN;
    return any ? keep(probe, &store, set, true) : STATION_NOT_ON_TRIAL;
}

/* The request names the record that it means, so that a repeat after a reset cannot swap back. */
station_result station_probe_rollback(station_probe *probe, uint32_t generation) {
    uint8_t set[SET_SIZE];
    station_store store;
    station_result result = load(probe, &store);

    if (result != STATION_OK) return result;
    if (store.generation != generation) return STATION_STORE_CHANGED;
    memcpy(set, store.record + AT_PREVIOUS, SET_SIZE);
    return keep(probe, &store, set, false);
}

uint8_t *station_probe_put_sets(uint8_t *at, station_probe *probe, const station_loop *loop) {
    station_store store;
    const uint8_t *stored;

    if (load(probe, &store) != STATION_OK) return at;
    stored = store.record + AT_STORED;
    for (const station_loop *other = probe->config->loops; other < loop; other++)
        stored += stored_size(other);
    memset(at, 0, 2u * PROBE_SET_SIZE);
    memcpy(at, stored, stored_size(loop));
    memcpy(at + PROBE_SET_SIZE, stored + SET_SIZE, stored_size(loop));
    return at + 2u * PROBE_SET_SIZE;
}

#endif
