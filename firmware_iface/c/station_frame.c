/* Frames: a message and its CRC-32, COBS-encoded between zero bytes. A frame is shorter than 254
 * bytes, so COBS just replaces each zero with the distance to the next, in place. */
#include "station_internal.h"

#define CRC_SIZE 4u
#define FIRST_CODE (STATION_MESSAGE - 1u)
#define MOST_RECEIVED (STATION_FRAME_SIZE - 2u)

uint32_t station_crc32(const uint8_t *bytes, size_t size) {
    uint32_t crc = UINT32_MAX;
    while (size--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = (crc & 1u) ? crc >> 1 ^ UINT32_C(0xEDB88320) : crc >> 1;
    }
    return ~crc;
}

static bool decode(uint8_t *encoded, size_t size) {
    size_t at = 0;
    while (at < size) {
        uint8_t distance = encoded[at]; /* never 0: that ends a frame */
        encoded[at] = 0;
        at += distance;
    }
    return at == size;
}

size_t station_frame_receive(station_t *station, uint8_t byte) {
    uint8_t *encoded = station->frame + FIRST_CODE;
    const uint8_t *message = station->frame + STATION_MESSAGE;
    size_t size = station->received;

    if (byte != 0) {
        /* An overlong frame stops one past the limit, and is dropped at its end. */
        if (size <= MOST_RECEIVED) encoded[station->received++] = byte;
        return 0;
    }
    station->received = 0;
    if (size <= 1 + CRC_SIZE || size > MOST_RECEIVED || !decode(encoded, size)) return 0;
    size -= 1 + CRC_SIZE;
    return station_get32(message + size) == station_crc32(message, size) ? size : 0;
}

void station_frame_send(station_t *station, size_t size) {
    uint8_t *frame = station->frame, *message = frame + STATION_MESSAGE;
    uint8_t *end = station_put32(message + size, station_crc32(message, size));
    uint8_t *next_zero = end;

    frame[0] = frame[FIRST_CODE] = *end = 0;
    for (uint8_t *at = end - 1; at > frame; at--) {
        if (*at != 0) continue;
        *at = (uint8_t)(next_zero - at);
        next_zero = at;
    }
    station->config->send(station->config->context, frame, (size_t)(end - frame) + 1);
}
