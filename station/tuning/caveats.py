"""What a bench cannot guarantee, known before anything moves."""

from collections.abc import Iterator

from station.tuning.probe_rig import ProbeRig
from station.tuning.rig import Rig

_OWN_PROTECTIONS = (
    "The start, the clamp and the trips are your firmware's own. The probe only bounds its test "
    "signal, and ends a test on silence, on saturation or on a reading outside its band."
)


def announce_protections(rig: Rig) -> None:
    """Before any signal is injected into firmware that is not ours."""
    if isinstance(rig, ProbeRig):
        rig.progress(_OWN_PROTECTIONS)


def caveats(rig: Rig) -> Iterator[str]:
    """Warnings for the result of a run on this bench."""
    if isinstance(rig, ProbeRig):
        yield from _own_firmware(rig)
    elif not rig.scope:
        yield (
            "No oscilloscope checked the MCU's voltage reading, on which the setpoint and the "
            "over-voltage trip depend. Check the output with a meter."
        )
    if isinstance(rig, ProbeRig) or not rig.loop.commands_current:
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


def _own_firmware(rig: ProbeRig) -> Iterator[str]:
    yield _OWN_PROTECTIONS
    abilities = rig.converter.board.abilities
    if "trial" not in abilities:
        yield (
            "This firmware gives the probe no `install`, so the coefficients have not been tried. "
            "Paste them, and then run `station verify`."
        )
    elif "store" not in abilities:
        yield (
            "This firmware gives the probe no storage, so it is back on its own coefficients. "
            "Paste the new ones."
        )
