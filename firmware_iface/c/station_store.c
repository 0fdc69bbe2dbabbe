/* The gain store. A record holds the stored set and the previous one, and is only ever written
 * over the older of two slots, so a commit or a rollback happens whole or not at all. */
#include <string.h>

#include "station_internal.h"

#define MAGIC 0x5453u /* "ST" */
#define FORMAT 1u
#define UNDO_TRIES 2u /* a failure leaves gains that were rejected for the next power-up */

enum { AT_FORMAT = 2, AT_COUNT = 3, AT_GENERATION = 4, AT_SETS = 8, AT_CRC = 92 };

static bool is_whole(const uint8_t *bytes) {
    return station_get16(bytes) == MAGIC &&
           station_get32(bytes + AT_CRC) == station_crc32(bytes, AT_CRC);
}

station_result station_store_load(const station_config *config, station_record *record) {
    station_result result = STATION_OK;
    uint8_t bytes[STATION_SLOT_SIZE];

    memset(record, 0, sizeof *record);
    record->slot = 1; /* so that the first record goes to slot 0 */
    for (uint8_t slot = 0; slot < 2; slot++) {
        if (!config->read_slot(config->context, slot, bytes)) {
            record->count = 0; /* the unread slot may be the newer */
            return STATION_STORE_FAILED;
        }
        if (!is_whole(bytes) || station_get32(bytes + AT_GENERATION) <= record->generation) continue;
        result = bytes[AT_FORMAT] == FORMAT ? STATION_OK : STATION_NEWER_FORMAT;
        record->generation = station_get32(bytes + AT_GENERATION);
        record->slot = slot;
        record->count = result == STATION_OK && bytes[AT_COUNT] <= 2 ? bytes[AT_COUNT] : 0;
        memcpy(record->sets, bytes + AT_SETS, sizeof record->sets);
    }
    if (record->generation == 0 && config->factory_set) {
        memcpy(record->sets[0], config->factory_set, STATION_SET_SIZE);
        record->count = 1;
    }
    return result;
}

bool station_store_save(const station_config *config, const station_record *record) {
    uint8_t bytes[STATION_SLOT_SIZE] = {0};
    uint8_t slot = record->slot ^ 1u;
    uint32_t crc;

    station_put16(bytes, MAGIC);
    bytes[AT_FORMAT] = FORMAT;
    bytes[AT_COUNT] = record->count;
    station_put32(bytes + AT_GENERATION, record->generation + 1);
    memcpy(bytes + AT_SETS, record->sets, record->count * STATION_SET_SIZE);
    crc = station_crc32(bytes, AT_CRC);
    station_put32(bytes + AT_CRC, crc);

    /* The next power-up goes by what the slot holds, whatever the write reported. So do we. */
    (void)config->write_slot(config->context, slot, bytes);
    memset(bytes, 0, sizeof bytes);
    return config->read_slot(config->context, slot, bytes) && is_whole(bytes) &&
           station_get32(bytes + AT_CRC) == crc;
}

bool station_store_undo(const station_config *config, const station_record *record) {
    uint8_t bytes[STATION_SLOT_SIZE];
    uint8_t slot = record->slot ^ 1u;

    for (uint8_t tries = 0; tries < UNDO_TRIES; tries++) {
        memset(bytes, 0, sizeof bytes);
        (void)config->write_slot(config->context, slot, bytes);
        if (config->read_slot(config->context, slot, bytes) && !is_whole(bytes)) return true;
    }
    return false;
}
