/* What the regulator needs of its board. */
#ifndef BOARD_H
#define BOARD_H

#include "station_probe.h"

#define SWITCHING_HZ 100000u
#define PWM_STEPS 1680u
#define VOLTS_PER_CODE (40.0f / 4096.0f)

/* Starts the clocks, the serial port, the ADC, and the PWM at a duty of 0. */
void board_init(void);
/* Lets control_interrupt run, once in each switching period. */
void board_start(void);
void control_interrupt(void);
void board_await_period(void);
void board_mask_control(void *context, bool masked);

/* The output at the start of this period. Call once a period. */
uint16_t board_output_code(void);
/* Takes effect at the start of the next period. */
void board_set_pwm(uint16_t compare);

uint32_t board_milliseconds(void);
/* -1 if no byte is waiting. */
int board_receive(void);
void board_send(void *context, const uint8_t *bytes, size_t size);

bool board_read_slot(void *context, uint8_t slot, uint8_t *bytes);
/* Holds up every interrupt while it erases. */
bool board_write_slot(uint8_t slot, const uint8_t *bytes);

#endif
