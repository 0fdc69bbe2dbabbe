"""What a bench cannot guarantee, known before anything moves."""

from collections.abc import Iterator

from drivers.converter import Converter
from station.tuning.rig.rigs import Rig

_OWN_PROTECTIONS = (
    "The start, the clamp and the trips are your firmware's own. The probe only bounds its test "
    "signal, and ends a test on silence, on saturation or on a reading outside its band."
)


def announce_protections(rig: Rig) -> None:
    """Before any signal is injected: what nothing, or only the user's own firmware, protects."""
    for text in unenforced_limits(rig):
        rig.progress(text)
    if not rig.converter.trips:
        rig.progress(_OWN_PROTECTIONS)


def caveats(rig: Rig) -> Iterator[str]:
    """Warnings for the result of a run on this bench."""
    if not rig.converter.trips:
        yield _OWN_PROTECTIONS
    elif not rig.scope:
        yield (
            "No oscilloscope checked the MCU's voltage reading, on which the setpoint and the "
            "over-voltage trip depend. Check the output with a meter."
        )
    yield from _missing_abilities(rig.converter)
    yield from unenforced_limits(rig)
    if rig.converter.open_loop and not (rig.loop.holds_still or rig.flags_current_mode):
        yield (
            "This firmware starts by ramping its command in open loop. At power-up that can trip, "
            "or overshoot on a constant-power load. Rebuild it with the C sources that "
            "`station init --firmware` writes, and tune again."
        )


def unenforced_limits(rig: Rig) -> Iterator[str]:
    """Those of the bench file that nothing on this board can hold a test to."""
    limits = rig.bench.limits
    loops = [rig.turned_to(each).loop for each in rig.own_loops] or [rig.loop]
    trips_on_current = rig.converter.board.limits.current is not None
    if limits.current and not (trips_on_current or any(each.reads_amps for each in loops)):
        where = "reports no current to the probe" if rig.own else "samples no current"
        yield (
            f"Nothing here enforces [limits] current = {limits.current:g} A, since this firmware "
            f"{where}. Only the board's own protection and the supply's limit bound the current."
        )
    if not any(each.reads_volts for each in loops):
        yield (
            f"Nothing here enforces [limits] output_voltage = {limits.output_voltage:g} V, since "
            "this firmware reports no voltage to the probe. Only its own protection bounds that."
        )
    if "duty" in limits.model_fields_set and not any(each.commands_duty for each in loops):
        yield (
            "The limits on the pulse's length in the bench file are not enforced, since the "
            "station sees no duty here, as in peak current mode. The board's own timer must end "
            "a pulse that is too long."
        )


def _missing_abilities(converter: Converter) -> Iterator[str]:
    if not converter.trial:
        yield (
            "This firmware gives the probe no `install`, so the coefficients have not been tried. "
            "Paste them, and then run `station verify`."
        )
    elif not converter.store:
        yield (
            "This firmware gives the probe no storage, so it is back on its own coefficients. "
            "Paste the new ones."
        )
