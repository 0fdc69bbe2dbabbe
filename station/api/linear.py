"""Plain VRFT for any controller that is linear in its parameters."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import DesignError, InputError
from station.engine.lti.transfer import TransferFunction
from station.engine.specification import Specification
from station.engine.synthesis import vrft as tuning
from station.options import overridden

System = tuple[ArrayLike, ArrayLike]

_SAMPLES_A_TERM = 10
_ROOT_ROUNDING = 1e-4
"""How far outside the unit circle rounding may put a repeated integrator's poles."""


def vrft(
    u: ArrayLike,
    y: ArrayLike,
    reference_model: System | str,
    basis: Sequence[System],
    *,
    instrument: ArrayLike | None = None,
    whiten: bool = True,
    at_rest: bool = False,
) -> Array:
    """The parameters ρ with which C(z) = Σ ρᵢ·basis[i] brings the loop nearest to a model.

    This is the least-squares step alone. Unlike `design` it puts no bound on Ms, and does not
    show that the loop is stable. It minimises the paper's cost J^VR, the mean square of
    L·(u − C(ρ)·(Td⁻¹ − 1)·y).

    Parameters
    ----------
    u, y
        The plant's input and output, with one value for each control period.
    reference_model
        The wanted closed loop Td, as (numerator, denominator) in falling powers of z, or as
        "NUM / DEN". It must be stable and of unit gain, and may have zeros outside the unit circle.
    basis
        The controller's terms, each as (numerator, denominator).
    instrument
        The output of a second experiment with the same excitation. It removes the bias that noise
        gives to least squares.
    whiten
        Whether the filter L = Td·(1 − Td) also divides by the spectrum of u.
    at_rest
        Whether all signals were zero before their first sample. If not, their means and the
        filters' start-up are left out.

    Returns
    -------
    numpy.ndarray
        One parameter for each term of the basis.

    Raises
    ------
    InputError
        A signal, the model or a term is wrong.
    DesignError
        The data does not determine the parameters.

    Examples
    --------
    >>> pi = [([1], [1]), ([1, 0], [1, -1])]
    >>> kp, ki = station.vrft(u, y, ([0.2], [1, -0.8]), pi)
    """
    td, terms, record = _model(reference_model), _terms(basis), Record(u, y, 1.0)
    if len(record.u) < _SAMPLES_A_TERM * len(terms):
        raise DesignError(
            f"{len(record.u)} samples are too few for {len(terms)} parameters. Capture more.",
            "too-few-samples",
        )
    given = [record.u, record.y, *([] if instrument is None else [_second_y(record, instrument)])]
    if not all(np.ptp(x) for x in given):
        raise DesignError(
            "A signal is flat. Check the columns, and that the excitation was on.", "no-excitation"
        )
    du, dy, *second = (x if at_rest else x - x.mean() for x in given)
    again = second[0] if second else None
    cost = tuning.vrft(du, dy, td, terms, instrument=again, whiten=whiten, at_rest=at_rest)
    if not cost.has_one_minimum:
        raise DesignError(
            "The data cannot tell the terms of the basis apart. Leave out any that is a sum of "
            "the others, or excite more frequencies.",
            "no-excitation",
        )
    return cost.minimiser


def _model(given: System | str) -> TransferFunction:
    checked = overridden(Specification(), {"reference_model": given}).reference_model
    if checked is None:
        raise InputError("Give a reference model: (numerator, denominator).", "bad-reference-model")
    td = TransferFunction(*checked)
    return td / td.dc_gain


def _terms(basis: Sequence[System]) -> list[TransferFunction]:
    try:
        terms = [TransferFunction(num, den) for num, den in basis]
    except (TypeError, ValueError):
        terms = []
    if not terms or not all(np.isfinite([*term.num, *term.den]).all() for term in terms):
        raise InputError(
            "The basis must be a list of (numerator, denominator) pairs of finite numbers, such "
            "as [([1], [1]), ([1, 0], [1, -1])] for a PI.",
            "bad-basis",
        )
    for index, term in enumerate(terms):
        if term.relative_degree < 0 or np.abs(term.poles).max(initial=0) > 1 + _ROOT_ROUNDING:
            raise InputError(
                f"basis[{index}] is improper or unstable. Give its numerator no more coefficients "
                "than its denominator, and keep its poles on or inside the unit circle.",
                "bad-basis",
            )
    return terms


def _second_y(record: Record, instrument: ArrayLike) -> Array:
    try:
        return Record(record.u, instrument, record.sample_time).y
    except InputError as error:
        raise InputError(f"The instrument is a second y. {error}", error.kind) from error
