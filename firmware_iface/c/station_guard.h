/* The guard on saturation, by one rule in both libraries. A step that is clamped at either limit
 * adds STRAIN, and every step takes 1 away. So noise that brushes a limit is forgotten, and a loop
 * that rests at one, or is clamped in more than one step of 8, is ended. No RECORD resets it. */
#ifndef STATION_GUARD_H
#define STATION_GUARD_H

#define STRAIN 8u

/* 37 clamps in a row, which leaves room for a load step, and for a start near the least command. */
#define STRAIN_ENDS_GUARD 256u
/* 13 in a row. The probe has less patience, since it cannot trip on the current meanwhile. */
#define STRAIN_ENDS_PROBE (12u * (STRAIN - 1u))

#endif
