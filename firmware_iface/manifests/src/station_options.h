/* For the Arduino IDE, which passes no options to a library. Change them here. */
#ifndef STATION_FIXED_POINT
#ifdef __AVR__
#define STATION_FIXED_POINT 1
#else
#define STATION_FIXED_POINT 0
#endif
#endif
