"""How gently either start moves. Voltages are shares of the setpoint."""

SLEW = 2.0
"""Of the command's full scale a second: far slower than any output filter rings."""
OUTPUT_STEP = 0.04
"""From one look to the next. One step too many still ends below a runaway."""
RUNAWAY = 0.05
"""Above the setpoint. No step of a start asks for that much."""
ARRIVED = 0.003
"""The gain of a converter this near to its setpoint is right to a percent."""
MOST_STEPS = 400
"""Several times as many as a start from an empty output takes."""
