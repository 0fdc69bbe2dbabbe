/* A port of the library to the ATmega328P at 16 MHz: fixed point, 31.25 kHz PWM and a 1.95 kHz
 * loop. It suits a converter that resonates below about 100 Hz. */
#define BAUD 115200UL
#define BAUD_TOL 3 /* percent: 16 MHz gives 117,647 baud, as on every Uno */

#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <util/atomic.h>
#include <util/setbaud.h>

#include "board.h"
#include "station.h"

#define PWM_STEPS 512u
#define CONTROL_CYCLES (16 * PWM_STEPS) /* a step takes up to 5,100 */
#define CONTROL_MICROSECONDS ((uint16_t)(CONTROL_CYCLES / (F_CPU / 1000000)))
#define VOLTS_PER_COUNT (REFERENCE_VOLTS * DIVIDER_RATIO / ADC_CODES)
#define SAMPLE_COUNT 64u
#define INBOX_SIZE 64u /* a power of two */

static station_t station;
static station_sample samples[SAMPLE_COUNT];
static uint8_t EEMEM slots[2][STATION_SLOT_SIZE];

static volatile uint16_t next_compare;
static volatile uint32_t milliseconds;
static volatile uint8_t inbox[INBOX_SIZE], inbox_head;
static volatile bool stepped;

/* From the main loop, and only after a step: so it bites if either of them stops. */
static void feed_watchdog(void) {
    if (stepped) wdt_reset();
    stepped = false;
}

static bool read_slot(void *context, uint8_t slot, uint8_t *bytes) {
    (void)context;
    eeprom_read_block(bytes, slots[slot], STATION_SLOT_SIZE);
    return true;
}

/* Takes up to a third of a second, in which the interrupts go on regulating. */
static bool write_slot(void *context, uint8_t slot, const uint8_t *bytes) {
    (void)context;
    for (uint8_t at = 0; at < STATION_SLOT_SIZE; at++) {
        eeprom_update_byte(&slots[slot][at], bytes[at]);
        feed_watchdog();
    }
    return true;
}

static void mask_control(void *context, bool masked) {
    (void)context;
    if (masked) {
        cli();
    } else {
        sei();
    }
}

static void send(void *context, const uint8_t *bytes, size_t size) {
    (void)context;
    while (size--) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *bytes++;
        feed_watchdog();
    }
}

static const station_config config = {
    .identity = "uno boost",
    .control_rate = (float)F_CPU / CONTROL_CYCLES,
    .volts_per_count = VOLTS_PER_COUNT,
    .pwm_steps = PWM_STEPS,
    .limits = {.duty_min = 0,
               .duty_max = (uint16_t)(0.9f * PWM_STEPS),
               .voltage = (uint16_t)(36.0f / VOLTS_PER_COUNT),
               .current = STATION_NO_CURRENT_LIMIT},
    .largest_fall = (uint16_t)(2.2f / VOLTS_PER_COUNT), /* 4 A from 1000 uF, and noise */
    .soft_start_steps = 2048,
    .start_at_power_up = true,
    .samples = samples,
    .sample_count = SAMPLE_COUNT,
    .mask_control = mask_control,
    .send = send,
    .read_slot = read_slot,
    .write_slot = write_slot,
    .restart_delay_ms = 500,
    .stage = STATION_DIODE_STAGE,
    .skip_pulses = true,
};

/* The timer holds the pin high for OCR1A + 1 counts, so a duty of 0 has to disconnect it. */
static void set_pwm(uint16_t compare) {
    OCR1A = compare ? compare - 1 : 0;
    TCCR1A = _BV(WGM11) | (compare ? _BV(COM1A1) : 0);
}

/* A control period starts. Applying the duty here makes the delay one period, whatever a step
 * takes. */
ISR(TIMER0_COMPA_vect) {
    static uint16_t microseconds;
    ADCSRA |= _BV(ADSC);
    set_pwm(next_compare);
    microseconds += CONTROL_MICROSECONDS;
    if (microseconds >= 1000) {
        microseconds -= 1000;
        milliseconds++;
    }
}

ISR(ADC_vect) {
    next_compare = station_step(&station, ADC, bit_is_set(PIND, FAULT_BIT) ? 0 : STATION_FAULT);
    if (!station_switching(&station)) set_pwm(0);
    PORTD = station_sync(&station) ? PORTD | _BV(SYNC_BIT) : PORTD & ~_BV(SYNC_BIT);
    stepped = true;
}

/* An overrun loses bytes; the frame's CRC then fails, and the host sends it again. */
ISR(USART_RX_vect) { inbox[inbox_head++ % INBOX_SIZE] = UDR0; }

static void start_peripherals(void) {
    DDRB = _BV(GATE_BIT);
    DDRD = _BV(SYNC_BIT);
    PORTD = _BV(FAULT_BIT); /* pull-up */

    UBRR0 = UBRR_VALUE;
    UCSR0A = USE_2X << U2X0;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);

    ADMUX = _BV(REFS0);                                       /* ADC0 against AVcc */
    ADCSRA = _BV(ADEN) | _BV(ADIE) | _BV(ADPS2) | _BV(ADPS1); /* 250 kHz: 52 us a sample */

    set_pwm(0);
    TCCR1B = _BV(WGM12) | _BV(CS10); /* with WGM11: 9-bit fast PWM at the full clock */

    TCCR0A = _BV(WGM01); /* count to OCR0A, at a 64th of the clock */
    TCCR0B = _BV(CS01) | _BV(CS00);
    OCR0A = CONTROL_CYCLES / 64 - 1;
    TIMSK0 = _BV(OCIE0A);
}

int main(void) {
    MCUSR = 0; /* after its own reset the watchdog runs on, at 15 ms, until this is cleared */
    wdt_enable(WDTO_120MS);
    if (!station_init(&station, &config)) return 1;
    start_peripherals();
    sei();

    for (uint8_t inbox_tail = 0;;) {
        uint32_t now = 0;
        while (inbox_tail != inbox_head) station_receive(&station, inbox[inbox_tail++ % INBOX_SIZE]);
        ATOMIC_BLOCK(ATOMIC_FORCEON) { now = milliseconds; }
        station_poll(&station, now);
        feed_watchdog();
        sleep_mode();
    }
}
