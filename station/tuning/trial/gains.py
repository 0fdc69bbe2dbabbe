"""Gains on their way between the engine and the board."""

import math
from dataclasses import asdict, replace

from drivers.errors import DeviceError
from firmware_iface.probe import STRUCTURE_NAMES
from station.engine.errors import DesignError, InputError
from station.engine.structures import STRUCTURES
from station.engine.structures.controller import Compensator, Controller
from station.engine.structures.direct_form import DirectForm
from station.engine.structures.pid import PI, PID, PIDF
from station.engine.structures.pole_zero import TWO_POLES
from station.firmware_gains import as_controller, as_gains
from station.results.result import Result
from station.tuning.rig.rigs import Rig


def structures_of(rig: Rig, wanted: str) -> list[str]:
    """Those that the board runs, from the simplest. Raises InputError if it lacks `wanted`."""
    if "3p3z" in rig.converter.board.abilities:
        return list(STRUCTURES)
    if rig.own:
        loop = rig.own.description
        known = [each.name for each in ([PI], [PI, PID, PIDF, TWO_POLES])[loop.order - 1]]
        if wanted not in (*known, "best"):
            raise InputError(
                f"The loop {loop.name!r} runs a {STRUCTURE_NAMES[loop.order]}, and no {wanted}. "
                f"Use --controller {known[-1]} or best.",
                "probe-unable",
            )
        return known
    known = [each.name for each in (PI, PID, PIDF)]
    if wanted not in (*known, "best"):
        raise InputError(
            f"This board's firmware runs a PI or a PID, and no {wanted}. Build it with the library "
            "that `station init --firmware` writes, or use --controller pidf or best.",
            "old-firmware",
        )
    return known


def require_made_for(rig: Rig, result: Result) -> None:
    """Raises InputError if the gains are for other units, another control rate or another board."""
    board = rig.converter.board
    if result.loop.units != rig.loop.units:
        raise InputError(
            f"These gains are in {result.loop.gain_unit}, and this board takes "
            f"{rig.loop.gain_unit}. Design again with --u-scale and --y-scale, or check "
            "[converter] control.",
            "wrong-units",
        )
    if not math.isclose(result.sample_time, rig.sample_time, rel_tol=0.01):
        raise InputError(
            f"These gains were made for a control rate of {1 / result.sample_time:g} Hz, and the "
            f"board runs at {board.control_rate:g} Hz. Tune this board, or design from its data.",
            "wrong-control-rate",
        )
    if (identity := result.setup.get("board", board.identity)) != board.identity:
        raise InputError(
            f"These gains were made for the board {identity!r}, and this is {board.identity!r}. "
            "Tune this board, or give the numbers with --gains if it is the same design.",
            "wrong-board",
        )


def as_the_board_holds(rig: Rig, controller: Compensator) -> Compensator:
    try:
        held = as_controller(rig.converter.rounded(as_gains(controller)))
    except DeviceError as error:
        raise DesignError(str(error), "unrepresentable") from error
    if isinstance(held, Controller) and isinstance(controller, Controller):
        return replace(held, type=controller.type)
    return DirectForm.of(held.num, held.den, controller.type)


def firmware_facts(rig: Rig, controller: Compensator) -> dict[str, object]:
    """For a run's setup: what an export of this compensator must know of the board."""
    if not rig.own:
        return {"firmware": asdict(rig.converter.board)}
    described = rig.own.description  # a count is here a value of 1 in the firmware
    held = described.coefficients(as_gains(controller))
    size = described.order
    return {
        "firmware": {
            "loop": described.name,
            "abilities": described.abilities,
            "volts_per_count": described.measurement.scale,
            "pwm_steps": 1 / described.command.scale,
        },
        "coefficients": {
            "structure": STRUCTURE_NAMES[size],
            "b": held[: size + 1],
            "a": held[4 : 4 + size],
            "fraction_bits": described.fraction_bits,
        },
    }
