"""The circuits of a plant's topology that explain its measured response, with no part values.

A response does not settle every part. Above all it does not show how near discontinuous conduction
is to its edge. So beside the likeliest circuit come those that the data still allows, and that are
the least kind at a corner.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from cext.circuit.schematic import NetlistError
from cext.circuit.topologies import TRAITS, netlist_of
from station.engine.arrays import Array, ComplexArray
from station.engine.converter.model import Model, Sampled, typical_share
from station.engine.converter.power_stage import power_stage
from station.engine.identification.plant import Plant

EXPLAINED = 0.1
"""The rms of the logarithm's error, up to which a circuit stands for the board. The right one
leaves a few percent, and another topology's a third or more."""
_ROUGH = 0.03
"""What a plain circuit misses of any real board, as a share of the response."""
_LINES, _HIGHEST = 28, 2.0
"""Radians a sample. Above that, the sensor's filter and the sampling shape the response."""
_AS_LIKELY = 9.0
"""Of χ²: three deviations."""
_LOOSE = {"gain": 0.1, "delay": 0.5, "load": 0.7}
"""Deviations of what needs no circuit: the gain's logarithm, which a diode's drop raises; the
periods of delay, around 1; and the load's dI/dV over I/V, around a resistor's."""
_STARTS = 0.0, -2.5
"""Of the inductance: continuous conduction, and discontinuous."""
_DUTIES = 0.7, 1.35
"""Times the netlist's own, where the data does not show it."""
_UNKIND = (
    {"inductance": 2, "inductor_resistance": -1.5, "capacitor_resistance": -1},
    {"inductance": 2, "capacitor_resistance": 1.5},
)
"""Pulls, in deviations: to the edge of conduction with little damping, and with a large ESR."""
_PLAIN = "buck", "boost", "flyback"
"""One inductor can be switched in three ways, and most stages are one of these at heart."""
_ALIKE = 0.15
"""Circuits whose unknowns are this near have the same corners, within those corners' doubt."""
_SMOOTH = "resistance", "bank", *_LOOSE
_NUDGE = 2e-3


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    unknowns: Mapping[str, float]
    here: Sampled
    cost: float
    """χ² of the data and of the typical values together, but for those that were pulled."""
    misfit: float
    """The rms error of the response's logarithm, where the data is firm."""

    @property
    def load_slope(self) -> float:
        return 1 + self.unknowns["load"]


@dataclass(frozen=True)
class _Data:
    """All that a fit depends on, so that copies of a plant share theirs."""

    topology: str
    modulates: str
    share: float | None
    pulses: float
    is_scaled: bool
    omega: tuple[float, ...]
    values: tuple[complex, ...]
    """As `Sampled.response`, if `is_scaled`; else with only its sign."""
    doubt: tuple[float, ...] = field(compare=False)


def fitted_circuits(plant: Plant) -> tuple[Fit, ...]:
    """The likeliest first. None where the netlist cannot take this loop, or finds no state."""
    data = _data_of(plant, plant.topology)
    return _fits(data) if data else ()


def stand_ins(plant: Plant) -> tuple[Fit, ...]:
    """For a stage of no known topology whose one pole may be that of discontinuous conduction.

    Scaling cannot turn that pole into a resonance, so every plain stage that explains it is tried.
    """
    is_unknown = plant.topology and not netlist_of(plant.topology)
    if not (is_unknown and plant.loop.commands_duty and power_stage(plant).resonance is None):
        return ()
    each = filter(None, (_data_of(plant, topology) for topology in _PLAIN))
    return tuple(fit for data in each for fit in _fits(data) if fit.misfit < EXPLAINED)


def _data_of(plant: Plant, topology: str | None) -> _Data | None:
    loop, share = plant.loop, plant.loop.share(plant.duty)
    if not (topology and netlist_of(topology) and loop.modulates and loop.reads_volts):
        return None
    pulses = (plant.switching_frequency or 0) * plant.sample_time
    if loop.modulates == "period":
        if not pulses:
            return None
        per_unit, known = loop.sign * plant.duty, 1.0
    else:
        pulses, per_unit = max(round(pulses), 1), loop.span(plant.duty)
        known = share if 0.01 < share < 0.99 else 0.0
    is_scaled = bool(known and plant.output > 0)
    slowest = np.abs(1 - plant.model.poles).min(initial=1)
    lowest, highest = plant.swept or (max(slowest / 4, plant.omega[0]), _HIGHEST)
    rings = [
        np.angle(p) + (1 - abs(p)) * np.array([-1, 0, 1]) for p in plant.model.poles if p.imag > 0
    ]
    omega = np.concatenate([np.geomspace(lowest, min(highest, _HIGHEST), _LINES), *rings])
    omega = np.unique(omega.clip(lowest, highest))
    values = plant.response(omega)
    doubt = np.hypot(_ROUGH, plant.deviation(omega) / np.abs(values))
    values = values * (per_unit / plant.output if is_scaled else plant.sign)
    lines = (tuple(each.tolist()) for each in (omega, values, doubt))
    return _Data(topology, loop.modulates, known or None, pulses, is_scaled, *lines)


@lru_cache(maxsize=16)
def _fits(data: _Data) -> tuple[Fit, ...]:
    found = _by_cost(_from_each_start(data))
    # One bank can pass for two, but only with parts and a gain that are unlikely.
    if found and (found[0].misfit > _ROUGH / 2 or found[0].cost > _AS_LIKELY):
        banked = (_Search(data, replace(fit.model, has_bank=True)).run({}) for fit in found[:2])
        found = _by_cost([*found, *banked])
    likely = _likely(found)
    pulled = (_pulled(data, fit.model, pull) for fit, pull in product(likely, _UNKIND))
    return tuple(_likely([*likely, *filter(None, pulled)]))


def _by_cost(fits: Iterable[Fit | None]) -> list[Fit]:
    return sorted(filter(None, fits), key=lambda fit: fit.cost)


def _pulled(data: _Data, model: Model, pull: Mapping[str, float]) -> Fit | None:
    """It starts afresh, clear of any edge of conduction at which the likeliest fit has stopped."""
    start = {name: by * model.spreads[name] for name, by in pull.items() if name != "inductance"}
    return _Search(data, model, pull).run(start)


def _from_each_start(data: _Data) -> Iterator[Fit | None]:
    netlist = netlist_of(data.topology)
    assert netlist
    if (data.modulates == "period") == bool(netlist.commands):
        return
    shares = [data.share] if data.share else [typical_share(netlist) * each for each in _DUTIES]
    may_stop = netlist.uses("diode_drop") and data.modulates != "period"
    starts = _STARTS if may_stop else _STARTS[:1]
    # At a period's start the rectifier may carry nothing, so that the samples miss the ESR's zero.
    in_step = (True, False) if data.modulates == "period" else (True,)
    variants, is_known = TRAITS[data.topology].variants, bool(data.share)
    for variant, share, level, is_in_step in product(variants, shares, starts, in_step):
        model = Model(
            netlist, variant, data.modulates, share, is_known, data.pulses, level, is_in_step
        )
        yield _Search(data, model).run({})


def _likely(fits: list[Fit]) -> list[Fit]:
    """Those that are about as likely as the best, less any that repeats an earlier one."""
    most, kept = min((fit.cost for fit in fits), default=0) + _AS_LIKELY, list[Fit]()
    for fit in fits:
        if fit.cost < most and not any(_are_alike(fit, other) for other in kept):
            kept.append(fit)
    return kept


def _are_alike(one: Fit, other: Fit) -> bool:
    """By their parts, however each was reached."""
    ours, theirs = (each.model.logarithms(each.unknowns) for each in (one, other))
    return ours.keys() == theirs.keys() and all(abs(ours[n] - theirs[n]) < _ALIKE for n in ours)


class _Search:
    """Least squares over the unknowns, with the typical values moved by `pull` deviations."""

    def __init__(self, data: _Data, model: Model, pull: Mapping[str, float] | None = None) -> None:
        self._data, self._model = data, model
        self._omega, self._values, self._doubt = map(
            np.array, (data.omega, data.values, data.doubt)
        )
        spreads = model.spreads | _LOOSE
        self._names, self._spreads = list(spreads), np.array([*spreads.values()])
        self._pull = np.array([(pull or {}).get(name, 0) for name in self._names])
        self._solved: dict[bytes, Sampled] = {}
        self._near: Sampled | None = None

    def run(self, start: Mapping[str, float]) -> Fit | None:
        """Where conduction changes, the response jumps and a search stalls. So those unknowns that
        cannot change it are also searched by themselves, before and after the rest."""
        best = np.array([start.get(name, 0.0) for name in self._names])
        if np.isinf(self._residuals(best)).any():  # it has no steady state
            return None
        is_smooth = np.array(
            [name == "capacitance" or name.endswith(_SMOOTH) for name in self._names]
        )
        for free in is_smooth, np.ones_like(is_smooth), is_smooth:
            best = self._improved(best, np.eye(len(best))[free])
        squares, weights = self._residuals(best) ** 2, self._doubt**-2
        misfit = math.sqrt(np.average(np.abs(self._errors(best)) ** 2, weights=weights))
        unknowns = dict(zip(self._names, best.tolist(), strict=True))
        cost = float(squares.sum() - squares[-len(best) :][self._pull != 0].sum())
        return Fit(self._model, unknowns, self._sampled(best), cost, misfit)

    def _improved(self, first: Array, directions: Array) -> Array:
        def residuals(step: Array) -> Array:
            return self._residuals(first + step @ directions)

        def jacobian(step: Array) -> Array:
            return self._jacobian(first + step @ directions, directions)

        start = np.zeros(len(directions))
        moved = least_squares(residuals, start, jacobian, ftol=1e-2, xtol=1e-2, max_nfev=25)
        return np.asarray(first + moved.x @ directions)

    def _sampled(self, x: Array) -> Sampled:
        of_circuit = x[: -len(_LOOSE)]
        if (key := of_circuit.tobytes()) not in self._solved:
            unknowns = dict(zip(self._names, x.tolist(), strict=True))
            self._solved[key] = self._near = self._model.at_its_point(unknowns, self._near)
        return self._solved[key]

    def _errors(self, x: Array) -> ComplexArray:
        """The logarithm of the circuit's response over the measured one."""
        gain, delay, load = x[-len(_LOOSE) :].tolist()
        ratio = self._sampled(x).response(self._omega, 1 + load) / self._values
        ratio *= np.exp(gain - 1j * self._omega * (1 + delay))
        size, turn, weights = np.log(np.abs(ratio)), np.unwrap(np.angle(ratio)), self._doubt**-2
        turn -= math.tau * round(np.average(turn, weights=weights) / math.tau)
        if not self._data.is_scaled:
            size -= np.average(size, weights=weights)
        return np.asarray(size + 1j * turn)

    def _residuals(self, x: Array) -> Array:
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                errors = self._errors(x) / self._doubt
        except (ArithmeticError, NetlistError, ValueError):  # no converter has such parts
            return np.full(2 * len(self._omega) + len(x), np.inf)
        # A feature that the circuit lacks, such as an input filter's, must not bend all the rest.
        errors *= np.sqrt(2 / (1 + np.hypot(1, np.abs(errors) / 2)))
        priors = x / self._spreads - self._pull
        return np.concatenate([errors.real, errors.imag, priors])

    def _jacobian(self, x: Array, directions: Array) -> Array:
        """From the gentler side where it matters: a nudge may cross the edge of conduction."""
        here, columns = self._residuals(x), []
        for nudge in _NUDGE * directions:
            change = self._residuals(x + nudge) - here
            if not np.abs(change).max() < 1:
                other = here - self._residuals(x - nudge)
                change = min(other, change, key=lambda each: np.abs(each).max())
            columns.append(np.nan_to_num(change, posinf=0, neginf=0) / _NUDGE)
        return np.transpose(columns)
