"""What the voltage loops of peak and of average current mode share."""

from station.engine.loops.kind import Loop

_SWING = 0.05
"""Of the command. Under a comparator, each step of it then moves the duty by 0.1 to 0.2."""


class CurrentCommand(Loop):
    """At a fixed command a constant-power load runs away, so the loop is never left open."""

    commands_current = True
    start = "rise"
    limits_key, pushed_like = "command", "load"

    # The one slow pole lies far below any crossover, so more repeats serve better than length.
    longest_response, most_first_bits = 1000, 11
    # No LC resonance is left, and a SEPIC's or an input filter's lies above 1% of the control rate.
    lowest_resonance = 0.06

    def command_swing(self, command: float, followed: float = 0.0) -> float:
        return _SWING * command

    def linear_share(self, noise: float) -> float:
        """Distortion comes early, so only noise earns the full amplitude."""
        return min(max(4 * noise, 0.4), 1)

    def command_noise(self, command: float) -> float:
        """Noise moves the duty far, and the command's own limits do not show that."""
        return _SWING * command / 2

    @property
    def command(self) -> str:
        return "current command"
