/* How the converter is wired to an Arduino Uno.
 *
 *   D9 (PB1, OC1A)  the gate driver's input, active high; fit a pull-down
 *   A0 (ADC0)       the output, through a divider
 *   D2 (PD2)        a fault input, active low, such as an over-current comparator
 *   D4 (PD4)        the oscilloscope's sync input
 */
#ifndef BOARD_H
#define BOARD_H

#define GATE_BIT 1  /* of port B */
#define SYNC_BIT 4  /* of port D */
#define FAULT_BIT 2 /* of port D */

#define REFERENCE_VOLTS 5.0f
#define DIVIDER_RATIO 8.0f
#define ADC_CODES 1024u

#endif
