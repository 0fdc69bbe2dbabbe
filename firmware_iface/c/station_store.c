/* The store. A record holds the stored set and the previous one, and is only ever written over the
 * older of two slots, so a commit or a rollback happens whole or not at all. */
#define STATION_SMALL
#include "station_link.h"

#define MAGIC 0x5453u /* "ST" */
#define AT_GENERATION 4u
#define AT_CRC 92u
#define UNDO_TRIES 2u /* a failure leaves gains that were rejected for the next power-up */

static bool read_slot(const station_store *store, uint8_t slot) {
    return store->read_slot(store->context, slot, store->record);
}

/* 0 unless the record is whole. */
static uint32_t generation_of(const uint8_t *record) {
    bool whole = station_get16(record) == MAGIC &&
                 station_get32(record + AT_CRC) == station_crc32(record, AT_CRC);

    return whole ? station_get32(record + AT_GENERATION) : 0;
}

bool station_store_load(station_store *store) {
    uint32_t first;

    store->generation = 0;
    store->slot = 1; /* in an empty store too, so that the first record goes to slot 0 */
    if (!read_slot(store, 0)) return false; /* the unread slot may be the newer */
    first = generation_of(store->record);
    if (!read_slot(store, 1)) return false;
    store->generation = generation_of(store->record);
    if (first && first >= store->generation) {
        store->generation = first;
        store->slot = 0;
        return read_slot(store, 0) && generation_of(store->record) == first;
    }
    if (!store->generation) memset(store->record, 0, STATION_SLOT_SIZE);
    return true;
}

bool station_store_save(const station_store *store) {
    uint8_t *record = store->record, slot = store->slot ^ 1u;
    uint32_t crc;

    station_put16(record, MAGIC);
    station_put32(record + AT_GENERATION, store->generation + 1);
    crc = station_crc32(record, AT_CRC);
    station_put32(record + AT_CRC, crc);

    /* The next power-up goes by what the slot holds, whatever the write reported. So do we. */
    (void)store->write_slot(store->context, slot, record);
    memset(record, 0, STATION_SLOT_SIZE);
    return read_slot(store, slot) && generation_of(record) && station_get32(record + AT_CRC) == crc;
}

bool station_store_undo(const station_store *store) {
    uint8_t slot = store->slot ^ 1u;

    for (uint8_t tries = 0; tries < UNDO_TRIES; tries++) {
        memset(store->record, 0, STATION_SLOT_SIZE);
        (void)store->write_slot(store->context, slot, store->record);
        if (read_slot(store, slot) && !generation_of(store->record)) return true;
    }
    return false;
}
