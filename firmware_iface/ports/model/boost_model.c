#include "boost_model.h"

void boost_model_rest(boost_model *model) {
    model->amps = model->input_volts / (model->load_ohms + model->winding_ohms);
    model->volts = model->amps * model->load_ohms;
}

/* Leapfrog integration, which adds no damping of its own to the resonance. */
void boost_model_advance(boost_model *model, float duty, float seconds) {
    const float off = 1.0f - duty;
    const float half_step = 0.5f * seconds / model->farads;
    model->volts += half_step * (off * model->amps - model->volts / model->load_ohms);
    model->amps += seconds / model->henries *
                   (model->input_volts - model->winding_ohms * model->amps - off * model->volts);
    if (model->amps < 0.0f) model->amps = 0.0f; /* the diode */
    model->volts += half_step * (off * model->amps - model->volts / model->load_ohms);
}

float boost_model_noise(boost_model *model) {
    float sum = 0.0f;
    for (int draw = 0; draw < 3; draw++) {
        model->random = model->random * 1664525u + 1013904223u;
        sum += (float)(model->random >> 16) / 65536.0f;
    }
    return sum - 1.5f;
}
