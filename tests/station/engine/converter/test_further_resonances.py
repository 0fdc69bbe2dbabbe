"""A second LC stage or an input filter moves at the corners, whatever predicts the rest."""

from dataclasses import replace

import numpy as np
import pytest

import station
from benchmarks.further_resonances import judge, sharpened
from judges.filtered_stages import stage_of_kind, worst_filtered_ms
from judges.plants import CONVERTERS, TruePlant, usual_record
from station.engine.converter.corners import basis, corners
from station.engine.converter.law_corners import law_corners

ONE_POLE = TruePlant.of([0.4], [1, -0.99, 0], 1e-5, 0.3, 12.0)


def pair(frequency, damping):
    """A polynomial that is 1 at DC."""
    root = np.exp(frequency * complex(-damping, np.sqrt(1 - damping**2)))
    return np.poly([root, root.conjugate()]).real / abs(1 - root) ** 2


def times(plant, num, den):
    num, den = np.convolve(plant.num, num), np.convolve(plant.den, den)
    return TruePlant.of(num / den[0], den / den[0], plant.sample_time, plant.duty, plant.output)


def fitted(plant, topology, **record):
    record = replace(usual_record(plant, 40, bits=11), **record)
    return station.design(record, topology=topology, controller="pi").design.plants[0]


def peaks_between(plant, low, high):
    """Where each corner's gain is highest in that band, over the slope of one pole."""
    found = []
    for corner in corners(plant, 0.2, 0.1):
        omega, values = corner.response.omega, corner.response.values
        found.append(omega[np.argmax(omega * np.abs(values) * ((low < omega) & (omega < high)))])
    return np.array(found)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param("second-stage", 5, id="a Boost's second stage"),
        pytest.param("second-stage", 26, id="a SEPIC's second stage"),
        pytest.param("second-stage", 52, id="just below half the control rate"),
        pytest.param("second-stage", 99, id="above half the control rate"),
        pytest.param("input-filter", 12, id="a Buck's input filter"),
    ],
)
def test_the_worst_corner_is_not_understated(kind, seed):
    stage = sharpened(stage_of_kind(kind, seed), kind)
    truth, predicted, _ = judge(stage, seed, stage.topology)
    assert truth <= 1.05 * predicted <= 2.1


@pytest.mark.parametrize(
    ("topology", "u_unit"),
    [
        pytest.param("buck", "duty", id="discontinuous conduction"),
        pytest.param("boost", "FS", id="current mode"),
        pytest.param("sepic", "FS", id="a SEPIC in current mode"),
        pytest.param("other", "FS", id="by scaling"),
    ],
)
def test_it_is_judged_all_along_its_travel(topology, u_unit):
    plant = fitted(times(ONE_POLE, [1, 0, 0], pair(0.8, 0.03)), topology, u_unit=u_unit)
    places = peaks_between(plant, 0.5, 1.2) / 0.8
    for wanted in np.geomspace(1 / 1.2, 1 / 0.8, 5):
        assert np.abs(places / wanted - 1).min() < 0.01


def test_it_moves_where_the_fitted_circuit_lacks_it():
    stage = sharpened(stage_of_kind("second-stage", 0), "second-stage")
    result = station.design(usual_record(stage.plant(), 30), topology="forward")
    assert basis(result.design.plants[0]) == "circuit"
    assert worst_filtered_ms(stage, result.controller) <= 1.05 * result.robustness.ms_corners


def test_its_doubt_moves_with_it():
    plant = fitted(times(ONE_POLE, [1, 0, 0], pair(0.8, 0.03)), "boost", u_unit="FS")
    places = peaks_between(plant, 0.5, 1.2)
    assert places.min() < 0.7
    for corner, place in zip(corners(plant, 0.2, 0.1), places, strict=True):
        response = corner.response
        share = np.interp(place, response.omega, response.radius / np.abs(response.values))
        assert share > 0.9 * np.interp(0.8, plant.omega, plant.radius / np.abs(plant.values))


@pytest.mark.parametrize(
    ("num", "den"),
    [
        pytest.param([1], [1], id="nothing"),
        pytest.param(pair(1.0, 0.87)[::-1], pair(1.0, 0.87), id="a delay"),
        pytest.param(pair(1.0, 0.01001), pair(1.0, 0.01), id="noise"),
    ],
)
def test_a_pair_that_is_no_resonance_adds_no_corners(num, den):
    plant = fitted(CONVERTERS["boost-12v"].plant(), "boost")
    plant = replace(plant, num=np.convolve(plant.num, num), den=np.convolve(plant.den, den))
    assert len(corners(plant, 0.2, 0.1)) == len(law_corners(plant, 0.2, 0.1)) == 8
