"""Before a signal is injected: sees that the bench file describes the command that a board has."""

from station.engine.errors import InputError
from station.tuning.rig.rigs import Rig


def require_its_command(rig: Rig) -> None:
    """Raises InputError where a test would be sized, or guarded, for another command."""
    stated, loop = rig.bench.converter.voltage_loop, rig.loop
    if not rig.own:
        if stated.needs_the_probe:
            raise InputError(
                f"This board runs the station's library, which commands a duty or a peak current, "
                f"and no {stated.command}. Put the probe in your own firmware, or correct "
                "[converter] control.",
                "wrong-units",
            )
        return
    for each in filter(None, (rig.own, rig.inner)):
        if reason := rig.turned_to(each).loop.untestable:
            raise InputError(
                f"The loop {each.description.name!r}, which commands {each.units[0]}, {reason}",
                "probe-unable",
            )
    if not (stated.needs_the_probe or loop.needs_the_probe):
        return
    name = rig.own.description.name
    if loop.modulates != stated.modulates:
        cure = f'Set control = "{loop.control}", with [limits] command in {loop.u_unit}'
        if not loop.needs_the_probe:
            cure = 'Correct that, or set the loop\'s command.unit to "Hz", "kHz", "s" or "deg"'
        raise InputError(
            f'The loop {name!r} commands "{loop.u_unit}", and the bench file has [converter] '
            f'control = "{rig.bench.converter.control}". {cure}.',
            "wrong-units",
        )
    now = rig.converter.status()
    low, high = loop.command_limits(rig.bench.stated_limits, rig.limits.duty_max)
    if now.mode == "closed-loop" and not low < now.duty < high:
        raise InputError(
            f"The loop {name!r} runs at {loop.level(now.duty)}, outside [limits] command, which "
            f"is {loop.level(low)} to {loop.level(high)}. Plain numbers there are in the board's "
            f"own unit, {loop.u_unit}. Correct them, or the operating point.",
            "bench-file",
        )
