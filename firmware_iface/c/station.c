/* The main loop's entry points: start-up, requests, and the host's silence. */
#include <string.h>

#include "station_internal.h"

#define REPLY_FLAG 0x80u

static bool is_usable(const station_config *config) {
    station_limits widest = {0, 0, UINT16_MAX - 1u, STATION_NO_CURRENT_LIMIT};

    widest.duty_max = config->pwm_steps;
    return station_limits_within(&config->limits, &widest) && config->soft_start_steps >= 1024 &&
           config->largest_fall && config->identity && config->samples &&
           config->sample_count >= 16 && config->send && config->read_slot && config->write_slot;
}

bool station_init(station_t *station, const station_config *config) {
    if (!is_usable(config)) return false;
    memset(station, 0, sizeof *station);
    station->config = config;
    station_control_init(&station->control, config);
    station_adopt_stored(station);
    if (!config->start_at_power_up) station->control.has_home = false;
    station_control_go_home(&station->control);
    return true;
}

/* Queries change nothing, so they simply run again. */
static bool is_query(uint8_t command) {
    return command <= STATION_SETS || command == STATION_PROGRESS || command == STATION_READ;
}

/* A command runs once. Its repeat gets the same result, and an older request none at all. */
static void answer(station_t *station, uint8_t *message, size_t size) {
    uint8_t command = message[0], *arguments = message + STATION_HEADER_SIZE, *end = arguments + 1;
    uint16_t host = station_get16(message + 1), sequence = station_get16(message + 3);
    uint16_t age = (uint16_t)(station->last_sequence - sequence);
    bool known = host == station->last_host;
    bool overtaken = known && age > 0 && age <= INT16_MAX && command != STATION_HELLO;
    uint8_t result = station->last_result;

    if (command & REPLY_FLAG || host == 0 || overtaken) return;
    if (host == station->borrower) station->heard = true;
    if (!known || age > 0 || is_query(command))
        result = (uint8_t)station_execute(station, command, host, arguments,
                                          size - STATION_HEADER_SIZE);
    if (known || !is_query(command)) {
        station->last_host = host;
        station->last_sequence = sequence;
        station->last_result = result;
    }

    if (result == STATION_OK) end = station_reply(station, command, arguments, end);
    message[0] = command | REPLY_FLAG;
    message[STATION_HEADER_SIZE] = result;
    station_frame_send(station, (size_t)(end - message));
}

void station_receive(station_t *station, uint8_t byte) {
    size_t size = station_frame_receive(station, byte);
    if (size >= STATION_HEADER_SIZE) answer(station, station->frame + STATION_MESSAGE, size);
}

void station_poll(station_t *station, uint32_t now_ms) {
    if (station->heard) {
        station->heard = false;
        station->heard_ms = now_ms;
    } else if (station->control.lent && now_ms - station->heard_ms >= STATION_SILENCE_MS) {
        station_mask(station, true);
        station_control_end_loan(&station->control, STATION_END_SILENCE);
        station_mask(station, false);
    }
}
