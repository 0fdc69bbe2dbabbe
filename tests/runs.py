"""Designs and run folders for tests of what is stored, drawn and exported."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np

from judges.plants import CONVERTERS, polynomials, usual_record
from station.cli.app import run as run_command
from station.engine.design import assess, design
from station.engine.specification import Specification
from station.engine.structures.controller import Controller
from station.results.result import LoadStep, PointVerification, Result, Verification
from station.runs import RunFolder

BOOST = CONVERTERS["boost-12v"]
LINE_AND_LOAD = [(12, 24), (9, 12), (16, 48)]

HOSTILE_NAMES = (
    '</script><script>window.owned=1</script><img src=x onerror="window.owned=1">',
    '=1+1,"x";@SUM(A1)\n*/ #error injected /* ??/\n\\',
    '<a href="#x">Ω {{ 7*7 }} %{y} &amp; <!-- /*<plotly>*/',
)


@cache
def true_plant(point=0):
    source, load = LINE_AND_LOAD[point]
    return replace(BOOST, input_voltage=source, load=load).regulated(23.6).plant()


@cache
def boost_records(names=("boost",)):
    return [
        replace(usual_record(true_plant(i), seed=i, bits=11, periods=2), name=name)
        for i, name in enumerate(names)
    ]


MODULATED = {"Hz": (1e5, -1e5), "kHz": (100, -100), "s": (1e-5, 1e-5), "deg": (30, 180)}
"""By its unit: a command's level, and the change of it that acts as a duty of 1 does."""


def modulated_plant(unit):
    return true_plant().scaled(1 / MODULATED[unit][1])


def modulated_record(unit):
    (record,), (level, span) = boost_records(), MODULATED[unit]
    return replace(record, u=level + span * (record.u - record.u.mean()), u_unit=unit)


@cache
def boost_design(names=("boost",), **options):
    return design(boost_records(names), Specification(**{"objective": "tracking"} | options))


def given_gains(controller, **options):
    """As `station flash --gains` would judge them."""
    return assess(boost_design().plants, controller, Specification(objective="tracking", **options))


def tuned(found, passed=True, **changes):
    """A result with all that a bench adds. Its measurements are the true plants' figures."""
    points = []
    for i, plant in enumerate(found.plants):
        omega = np.linspace(0.003, math.pi, 1000)
        c = np.divide(*(np.polyval(p, np.exp(1j * omega)) for p in polynomials(found.controller)))
        s = np.abs(1 / (1 + c * true_plant(i).response(omega))) * (1 if passed else 1.3)
        hertz = omega / (math.tau * found.sample_time)
        points.append(PointVerification(plant.name, s.max(), 0.01, found.ms, hertz, s))
    time = np.arange(-20, 400) * found.sample_time
    dip = np.where(time > 0, np.exp(-time / 1e-3) * np.sin(7e3 * time), 0)
    fields = {
        "warnings": found.warnings,
        "verification": Verification(max(p.ms for p in points), passed, 0.01, tuple(points)),
        "committed": passed,
        "before": Controller("pi", 0.0, 5e-5),
        "load_steps": (
            LoadStep("before", 0.5, 2.4e-3, time, 23.6 - 0.6 * dip),
            LoadStep("after", 0.25, 2.0e-3, time, 23.6 - 0.3 * dip),
        ),
        "setup": {"board": "demo", "limits": {"duty_max": 0.8}, "experiments": [{"bits": 11}]},
    }
    return Result(found, **fields | changes)


def stored(out, result, label="design"):
    """A finished run folder."""
    folder = RunFolder.create(out, label)
    for record in boost_records(tuple(plant.name for plant in result.design.plants)):
        folder.save_record(record)
    folder.finish(result)
    return folder


def command_json(capsys, *arguments):
    """The exit status and the JSON of a command."""
    status = run_command([*map(str, arguments), "--json"])
    return status, json.loads(capsys.readouterr().out)
