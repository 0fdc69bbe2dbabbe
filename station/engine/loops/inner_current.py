"""The inner loop of average current mode. Its voltage loop goes on running, as a load may need."""

from station.engine.loops.current import Current

WITHIN_THE_RIPPLE = 0.15
"""Of the mean current: less than the usual ripple, so that conduction stays continuous."""


class InnerCurrent(Current):
    _swing = WITHIN_THE_RIPPLE

    def band(self, setpoint: float, limit: float) -> float:
        return 3 * self._swing * setpoint
