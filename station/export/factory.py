"""A run's gain set as the firmware library stores it, for boards whose flash is blank."""

from dataclasses import asdict
from typing import Any

from firmware_iface import units
from firmware_iface.protocol import LONG_SET_SIZE, UnrepresentableError
from firmware_iface.values import Board, Limits
from station.engine.errors import DesignError, InputError
from station.export.c_headers import render
from station.export.rounding import loses_integrator
from station.export.values import Export, Source
from station.firmware_gains import as_controller, as_gains


def factory_header(source: Source) -> Export:
    """The bytes that were on trial in the run, so a board runs exactly what was verified."""
    result = source.result
    setup: Any = result.setup
    if "coefficients" in setup:
        raise InputError(
            "A factory set is for the full library, and this run tuned a loop with the probe. "
            "Paste its coefficients: `station export RUN --format 3p3z --units counts`.",
            "no-board",
        )
    if result.verification is None or "firmware" not in setup:
        raise InputError(
            "A factory set needs the scaling of the board that the gains were verified on, and "
            "this run does not hold it. Make a run that does, with `station tune BENCH` or "
            "`station flash BENCH RUN`, and export that.",
            "no-board",
        )
    gains = as_gains(result.controller)
    try:
        board = Board(**{**setup["firmware"], "limits": Limits(**setup["firmware"]["limits"])})
        limits = units.encode_limits(board, Limits(**setup["limits"]))
        closes_early = not result.loop.holds_still and "current-mode" in board.abilities
        gain_set = units.encode_set(board, gains, setup["setpoint"], limits, closes_early)
        gain_set = gain_set.ljust(LONG_SET_SIZE, b"\0")
    except (KeyError, TypeError, ZeroDivisionError, UnrepresentableError) as error:
        raise InputError(
            f"The run's description of its board is damaged ({error}). Tune again.", "no-board"
        ) from error
    held = units.decode_set(gain_set)
    if result.controller.integral_gain and loses_integrator(
        as_controller(held.gains), result.controller
    ):
        raise DesignError(
            f"In this board's words the integrator is lost: ki is "
            f"{result.controller.integral_gain:.3g}. Tune a faster loop.",
            "rounding-loses-integrator",
        )
    notes = [
        f"Board:    {board.identity}, {'fixed point' if board.fixed_point else 'float'}",
        f"Setpoint: {held.setpoint:.5g} V; trips above {held.limits.output_voltage:.5g} V",
    ]
    text = render("factory", "factory", source, notes, board=board, gain_set=gain_set)
    return Export(text, {"set": gain_set.hex(), "setpoint": held.setpoint, "board": asdict(board)})
