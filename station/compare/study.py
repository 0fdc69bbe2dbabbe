"""Runs each optimizer many times on each case."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from station.compare.case import Case, example_case, record_case
from station.compare.examples import EXAMPLES
from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import InputError
from station.engine.specification import OptimizerName, Specification
from station.engine.synthesis.optimizers import LABELS, OPTIMIZERS, Optimum, minimise
from station.options import TRACKING_OPTIONS, DesignOptions, declared, overridden
from station.progress import Progress, silent

_PROGRESS = 0.005
"""An iteration that lowers the mean cost by less than this share of its end has converged."""


@dataclass(frozen=True, eq=False)
class Runs:
    """One optimizer on one case. Each array has a row for each run."""

    gains: Array
    ms: Array
    """By the estimator that guided the search."""
    judged_ms: Array
    history: Array
    """The least cost: of the start, and after each iteration."""
    iteration_time: float
    """Seconds of one core."""

    @property
    def cost(self) -> Array:
        return self.history[:, -1]

    @property
    def iterations_to_converge(self) -> int:
        curve = self.history.mean(axis=0)
        (falls,) = np.nonzero(curve[:-1] > curve[1:] + _PROGRESS * curve[-1])
        return int(falls.max(initial=-1)) + 1


@dataclass(frozen=True, eq=False)
class Study:
    case: Case
    agents: int
    results: dict[OptimizerName, Runs]


def compare(
    *subjects: str | Record,
    runs: int = 50,
    agents: int = 50,
    iterations: int = 100,
    box: str | None = None,
    progress: Progress = silent,
    **options: Unpack[DesignOptions],
) -> list[Study]:
    """The Monte Carlo study of the optimizers. All runs on a subject share its data.

    Parameters
    ----------
    *subjects
        Records, or the paper's "example1" and "example2". Both examples if there are none.
    runs, agents, iterations
        How often each optimizer runs, and the size of one run.
    box
        "paper": gains from 0 to 10, spawned above those of VRFT. "scaled": a box that follows the
        data, spawned all over. By default the first for an example, and the second for a record.
    progress
        Is told how far the study is.
    **options
        controller, ms, settling_time, reference_model, flexible, ms_estimator and seed, as for a
        design; an example's defaults are the paper's. `optimizer` runs that one alone.
    """
    _check_count("runs", runs, 1, 10_000)
    _check_count("agents", agents, 3, 1000)
    _check_count("iterations", iterations, 1, 10_000)
    if box not in (None, "paper", "scaled"):
        raise InputError(f"There is no box {box!r}. Choose from: paper, scaled.", "bad-option")
    given = {name for name, value in options.items() if value not in (None, "tracking")}
    if others := sorted(
        given & (declared(DesignOptions).keys() - {*TRACKING_OPTIONS, "optimizer"})
    ):
        raise InputError(f"The study is of tracking under Ms: leave out {' and '.join(others)}.")

    studies = []
    for case in [_case(subject, box, options) for subject in subjects or EXAMPLES]:
        names = [case.specification.optimizer] if options.get("optimizer") else list(OPTIMIZERS)
        results = {name: _repeat(case, name, runs, agents, iterations, progress) for name in names}
        studies.append(Study(case, agents, results))
    return studies


def _check_count(name: str, count: int, least: int, most: int) -> None:
    if not isinstance(count, int | np.integer) or not least <= count <= most:
        raise InputError(
            f"The number of {name} is {count}. Give a whole number from {least} to {most}.",
            "bad-option",
        )


def _case(subject: str | Record, box: str | None, options: DesignOptions) -> Case:
    if isinstance(subject, Record):
        return record_case(
            subject, overridden(Specification(objective="tracking"), options), box == "paper"
        )
    if subject not in EXAMPLES:
        raise InputError(f"There is no example {subject!r}. Choose from: {', '.join(EXAMPLES)}.")
    example = EXAMPLES[subject]
    wanted = overridden(example.specification, options)
    return example_case(subject, example, wanted, box != "scaled")


def _repeat(
    case: Case, name: OptimizerName, runs: int, agents: int, iterations: int, progress: Progress
) -> Runs:
    """Each run has its own seed, so the results do not depend on how the threads share them."""

    def run(number: int) -> tuple[Optimum, float]:
        rng, began = np.random.default_rng([case.specification.seed, number]), time.thread_time()
        optimum = minimise(name, case.cost, case.spawn(agents, rng), case.box, iterations, rng)
        return optimum, time.thread_time() - began

    optima, seconds = [], 0.0
    # Only the Toeplitz estimator spends long enough without the GIL for threads to pay.
    pool = ThreadPoolExecutor(
        os.cpu_count() if case.specification.ms_estimator == "toeplitz" else 1
    )
    try:
        for optimum, spent in pool.map(run, range(runs)):
            optima.append(optimum)
            seconds += spent
            progress(f"{case.name}: {LABELS[name]}", len(optima) / runs)
    finally:
        pool.shutdown(cancel_futures=True)
    gains = np.array([optimum.position for optimum in optima])
    history = np.array([optimum.history for optimum in optima])
    return Runs(
        gains, case.estimate(gains), case.judge(gains), history, seconds / runs / iterations
    )
