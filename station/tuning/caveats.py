"""What a bench cannot guarantee, known before anything moves."""

from collections.abc import Iterator

from station.tuning.rig import Rig


def caveats(rig: Rig) -> Iterator[str]:
    """Warnings for the result of a run on this bench."""
    if not rig.scope:
        yield (
            "No oscilloscope checked the MCU's voltage reading, on which the setpoint and the "
            "over-voltage trip depend. Check the output with a meter."
        )
    if not rig.loop.commands_current:
        return
    if "duty" in rig.bench.limits.model_fields_set:
        yield (
            "The limits on the pulse's length in the bench file are not enforced in peak current "
            "mode, where the firmware sets only the comparator's threshold. The board's own timer "
            "must end a pulse that is too long."
        )
    if not rig.flags_current_mode:
        yield (
            "This firmware starts by ramping its command in open loop. At power-up that can trip, "
            "or overshoot on a constant-power load. Rebuild it with the C sources that "
            "`station init --firmware` writes, and tune again."
        )
