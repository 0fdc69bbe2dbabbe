/* The compensator, in PWM steps for ADC counts. With q for a delay of one step, it is
 *
 *   kp + ki / (1 - q) + (1 - q) (kd + kd2 q) / (1 - alpha q - alpha2 q^2)
 *
 * which is a PID, or with kd2 and alpha2 any 3p3z that has an integrator. In this form only the
 * integral can wind up, and it alone holds the duty. The rest of the library knows the compensator
 * by these functions alone. */
#ifndef STATION_PID_H
#define STATION_PID_H

#include "station_state.h"

#if STATION_FIXED_POINT
#define PID_ONE ((station_real)1 << 32)
STATION_INLINE int32_t pid_whole(station_real value) { return (int32_t)(value >> 32); }
STATION_INLINE station_real pid_decayed(station_real value, station_pole pole) {
    return pole ? ((value + 0x8000) >> 16) * pole : 0;
}
/* A small core spends hundreds of cycles on each product. */
STATION_INLINE bool pid_skips_second_pole(const station_gains *gains) {
    return !gains->kd2 && !gains->alpha2;
}
STATION_INLINE void pid_integrate(station_pid *pid, station_real change) {
    pid->integral += change;
}
#else
#define PID_ONE 1.0f
STATION_INLINE int32_t pid_whole(station_real value) { return (int32_t)value; }
STATION_INLINE station_real pid_decayed(station_real value, station_pole pole) {
    return value * pole;
}
#define pid_skips_second_pole(gains) false
/* Kahan's sum: a small ki changes the integral by less than its last bit. */
STATION_INLINE void pid_integrate(station_pid *pid, station_real change) {
    station_real before = pid->integral, owed = pid->residue + change;
    pid->integral = before + owed;
    pid->residue = owed - (pid->integral - before);
}
#endif

/* True if these gains are for a stage whose output falls as its duty rises. */
STATION_INLINE bool pid_inverts(const station_gains *gains) { return gains->ki < 0; }

/* The half step turns the truncation in pid_step into rounding. */
STATION_INLINE void pid_set_duty(station_pid *pid, uint16_t duty) {
    pid->integral = (station_real)duty * PID_ONE + PID_ONE / 2;
}

/* From now on pid_step returns the duty that was set, whatever the error. */
STATION_INLINE void pid_open(station_pid *pid, uint16_t duty) {
    pid->gains.kp = pid->gains.ki = pid->gains.kd = pid->gains.kd2 = 0;
    pid->derivative = pid->later = 0;
    pid_set_duty(pid, duty);
}

/* Takes these gains up without a bump, provided that the next error is near zero. */
STATION_INLINE void pid_close(station_pid *pid, const station_gains *gains, uint16_t duty) {
    pid->gains = *gains;
    pid->derivative = pid->later = 0;
    pid->error = 0;
    pid_set_duty(pid, duty);
}

/* The duty that would be left with no error. */
STATION_INLINE int32_t pid_integral(const station_pid *pid) { return pid_whole(pid->integral); }

/* The latest duty, without the derivative's kicks. */
STATION_INLINE int32_t pid_duty(const station_pid *pid) {
    return pid_whole(pid->integral + pid->gains.kp * (station_real)pid->error);
}

STATION_INLINE int32_t pid_step(station_pid *pid, int32_t error) {
    station_real kick = pid->gains.kd * (station_real)error, derivative = pid->derivative + kick;

    pid->error = error;
    pid->derivative = pid_decayed(derivative, pid->gains.alpha) - kick;
    if (!pid_skips_second_pole(&pid->gains)) {
        station_real kick2 = pid->gains.kd2 * (station_real)error;

        pid->derivative += pid->later + kick2;
        pid->later = pid_decayed(derivative, pid->gains.alpha2) - kick2;
    }
    pid_integrate(pid, pid->gains.ki * (station_real)error);
    return pid_whole(pid->integral + derivative + pid->gains.kp * (station_real)error);
}

/* Anti-windup, after a step whose duty was clamped: takes back what it integrated that way. */
STATION_INLINE void pid_clamped(station_pid *pid, bool above) {
    station_real increment = pid->gains.ki * (station_real)pid->error;

    if (above ? increment > 0 : increment < 0) pid->integral -= increment;
}

#endif
