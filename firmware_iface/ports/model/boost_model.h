/* A small Boost converter for the ports to regulate inside their emulators. No part of a real
 * port. */
#ifndef BOOST_MODEL_H
#define BOOST_MODEL_H

#include <stdint.h>

typedef struct {
    float input_volts, henries, winding_ohms, farads, load_ohms;
    float amps, volts; /* the state */
    uint32_t random;
} boost_model;

/* Settles the converter with its switch open. */
void boost_model_rest(boost_model *model);

/* Advances by a time that is short beside the resonance. A duty of 0 or 1 is one position of the
 * switch; any other is the average over a switching period. */
void boost_model_advance(boost_model *model, float duty, float seconds);

/* Noise for an ADC, with a mean of 0 and a deviation of a half. */
float boost_model_noise(boost_model *model);

#endif
