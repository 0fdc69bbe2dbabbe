/* Runs the firmware in simavr, with a switched Boost on its pins and its UART on a loopback socket.
 * No part of the port itself.
 *
 *   emulator FIRMWARE.elf TCP_PORT      SIGUSR1 presses the reset button
 */
#define _POSIX_C_SOURCE 200809L

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include <avr_adc.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#include "board.h"
#include "boost_model.h"

#define CLOCK_HZ 16000000u
#define BURST_CYCLES (CLOCK_HZ / 1000) /* between two looks at the socket */
#define BURST_BYTES 10                 /* what the UART carries in that time */
#define LEAD_SECONDS 0.2 /* over the wall clock since the host last spoke, lest it seem silent */

static boost_model boost = {
    .input_volts = 12.0f,
    .henries = 1e-3f,
    .winding_ohms = 0.3f,
    .farads = 1000e-6f,
    .load_ohms = 24.0f,
};
static avr_t *avr;
static int client = -1;
static uint8_t outbox[256];
static size_t outbox_size;
static volatile sig_atomic_t reset_pressed;

static void follow_gate(avr_irq_t *irq, uint32_t level, void *unused) {
    static avr_cycle_count_t since;
    static float duty;
    (void)irq, (void)unused;
    if (avr->cycle > since) boost_model_advance(&boost, duty, (float)(avr->cycle - since) / CLOCK_HZ);
    since = avr->cycle;
    duty = level & 1;
}

static avr_irq_t *pin(char port, int bit) {
    return avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(port), bit);
}

static void sample_output(avr_irq_t *irq, uint32_t value, void *unused) {
    (void)irq, (void)value, (void)unused;
    follow_gate(NULL, pin('B', GATE_BIT)->value, NULL);
    const float noise = boost_model_noise(&boost) * REFERENCE_VOLTS / ADC_CODES;
    const float millivolts = 1000.0f * (boost.volts / DIVIDER_RATIO + noise);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), (uint32_t)millivolts);
}

static void transmit(avr_irq_t *irq, uint32_t byte, void *unused) {
    (void)irq, (void)unused;
    if (outbox_size < sizeof outbox) outbox[outbox_size++] = (uint8_t)byte;
}

static avr_irq_t *uart(int line) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), line); }

static void skip_sleep(avr_t *core, avr_cycle_count_t cycles) { (void)core, (void)cycles; }

static void press_reset(int number) {
    signal(number, press_reset);
    reset_pressed = 1;
}

static void reset_board(void) {
    uint32_t plain_uart = 0; /* no echo to the terminal, and no naps while the firmware polls */
    avr_reset(avr);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &plain_uart);
    avr_raise_irq(pin('B', GATE_BIT), 0);
    avr_raise_irq(pin('D', FAULT_BIT), 0); /* or simavr sees no change when the pull-up returns */
}

static void build_board(const char *path) {
    static elf_firmware_t firmware;
    if (elf_read_firmware(path, &firmware)) exit(EXIT_FAILURE);
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = CLOCK_HZ;
    avr->vcc = avr->avcc = (uint32_t)(1000 * REFERENCE_VOLTS);
    avr->sleep = skip_sleep;
    avr_irq_register_notify(pin('B', GATE_BIT), follow_gate, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER),
                            sample_output, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), transmit, NULL);
    boost_model_rest(&boost);
    reset_board();
}

static int listen_on(uint16_t port) {
    const struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    const int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (bind(listener, (const struct sockaddr *)&address, sizeof address) || listen(listener, 1)) {
        perror("cannot listen on that port");
        exit(EXIT_FAILURE);
    }
    return listener;
}

/* Returns whether the host spoke. */
static bool exchange_bytes(int listener, int patience_ms) {
    uint8_t bytes[BURST_BYTES];
    struct pollfd watched = {.fd = client < 0 ? listener : client, .events = POLLIN};
    if (client >= 0 && outbox_size) send(client, outbox, outbox_size, MSG_NOSIGNAL);
    outbox_size = 0;
    if (poll(&watched, 1, patience_ms) <= 0) return false;
    if (client < 0) return (client = accept(listener, NULL, NULL)) >= 0;

    const ssize_t count = recv(client, bytes, sizeof bytes, 0);
    for (ssize_t index = 0; index < count; index++) avr_raise_irq(uart(UART_IRQ_INPUT), bytes[index]);
    if (count <= 0) {
        close(client);
        client = -1;
    }
    return count > 0;
}

static double seconds_ahead_of_wall(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)avr->cycle / CLOCK_HZ - ((double)now.tv_sec + 1e-9 * (double)now.tv_nsec);
}

int main(int argc, char **argv) {
    if (argc != 3) return fputs("usage: emulator FIRMWARE.elf TCP_PORT\n", stderr), EXIT_FAILURE;
    signal(SIGUSR1, press_reset);
    build_board(argv[1]);
    const int listener = listen_on((uint16_t)atoi(argv[2]));

    for (double lead_when_heard = seconds_ahead_of_wall();;) {
        const double lead = seconds_ahead_of_wall();
        if (exchange_bytes(listener, lead - lead_when_heard > LEAD_SECONDS)) lead_when_heard = lead;
        if (reset_pressed) reset_pressed = 0, reset_board();
        for (const avr_cycle_count_t end = avr->cycle + BURST_CYCLES; avr->cycle < end;) {
            const int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed) return EXIT_FAILURE;
        }
    }
}
