"""The half of speed.py that runs among the peers. Prints its figures as JSON.

Both sides of each comparison run here: one process, one numpy, the same data.
Usage: python speed_peers.py FOLDER_THAT_HOLDS_STATION CLOCK MEASUREMENT
"""

import json
import sys
import time

import numpy as np
import vrft as pyvrft
from impulseest import impulseest
from niapy.algorithms import basic
from niapy.problems import Problem
from niapy.task import Task
from scipy import linalg, signal

sys.path.append(sys.argv[1])  # last, so that the peers keep the numpy that they need

import station
from station.compare.examples import EXAMPLES
from station.engine.lti.impulse import impulse_response
from station.engine.lti.population import peaks
from station.engine.lti.response import Response
from station.engine.lti.transfer import TransferFunction, combine
from station.engine.structures.controller import pid_basis
from station.engine.structures.pid import pid_polynomials
from station.engine.synthesis.optimizers import Box, minimise, penalised
from station.engine.synthesis.vrft import vrft

CLOCK = getattr(time, sys.argv[2])
FIRST, SECOND = EXAMPLES.values()
AGENTS, ITERATIONS, TAPS = 50, 100, 100


def timed(function, *arguments, repeats=1):
    """The result, and the least time that it took."""
    times = []
    for _ in range(repeats):
        start = CLOCK()
        result = function(*arguments)
        times.append(CLOCK() - start)
    return result, min(times)


def experiment(example, seed=0):
    return example.experiment(np.random.default_rng(seed))


def reference_model(example):
    return TransferFunction(*example.specification.reference_model)


def candidate():
    """Seconds for the published route to judge one controller near the optimum."""
    u, y = experiment(FIRST)

    def ms(rho):
        taps = np.ravel(impulseest(u + combine(pid_basis("pid"), rho).filter(y), u, TAPS, "TC"))
        return linalg.svdvals(np.tril(linalg.toeplitz(taps)))[0]

    population = [0.876, 0.260, 5.667] * np.random.default_rng(0).uniform(0.9, 1.1, (5, 3))
    return np.median([timed(ms, rho)[1] for rho in population])


def impulse():
    """For each kernel: both times, both errors against the true response, and their distance."""
    figures = {}
    for kernel in "tc", "dc", "di":
        rows = []
        for example, seed in (FIRST, 0), (FIRST, 1), (SECOND, 0), (SECOND, 1):
            u, y = experiment(example, seed)
            estimate, our_time = timed(impulse_response, u, y, TAPS, kernel, repeats=5)
            theirs, their_time = timed(impulseest, u, y, TAPS, kernel.upper())
            ours, theirs, true = estimate.taps, np.ravel(theirs), example.plant.impulse(TAPS)
            distances = linalg.norm([ours - true, theirs - true, ours - theirs], axis=1)
            rows.append([our_time, their_time, *distances / linalg.norm(true)])
        names = "ours", "theirs", "our_error", "their_error", "distance"
        figures[kernel] = dict(zip(names, np.mean(rows, axis=0), strict=True))
    return figures


def plain_vrft():
    """On the second example, because pyvrft refuses the first one's unstable zero."""
    (u, y), (_, again) = experiment(SECOND), experiment(SECOND, 1)
    td, basis = reference_model(SECOND), pid_basis("pi")

    def system(tf):
        return signal.TransferFunction(tf.num, tf.den, dt=1)

    def ours(instrument):
        model, terms = (td.num, td.den), [(term.num, term.den) for term in basis]
        return station.vrft(u, y, model, terms, instrument=instrument, whiten=False, at_rest=True)

    def theirs(instrument):
        signals = (x[:, None] for x in (u, y, y if instrument is None else instrument))
        structure = [[system(term)] for term in basis]
        return pyvrft.design(*signals, system(td), structure, system(td * (1 - td))).ravel()

    figures = {}
    for name, instrument in ("least squares", None), ("instrumental variables", again):
        our_rho, our_time = timed(ours, instrument, repeats=20)
        their_rho, their_time = timed(theirs, instrument, repeats=3)
        distance = np.abs(our_rho / their_rho - 1).max()
        figures[name] = {"ours": our_time, "theirs": their_time, "distance": distance}
    return figures


class OneAtATime(Problem):
    def __init__(self, cost):
        super().__init__(3, 0, 10)
        self.cost, self.no_mark = cost, np.array([np.inf])

    def _evaluate(self, x):
        return self.cost(x[None], self.no_mark)[0]


def race(name, cost, seed):
    """From a uniform start in the paper's box. The peer gets as many evaluations as we took."""
    start = np.random.default_rng(seed).uniform(0, 10, (AGENTS, 3))
    ours, our_time = timed(minimise, name, cost, start, Box(0, 10), ITERATIONS, seed, repeats=3)
    peer = {
        "pso": basic.ParticleSwarmAlgorithm(AGENTS, c1=1.49, c2=1.49, seed=seed),
        "abc": basic.ArtificialBeeColonyAlgorithm(2 * AGENTS, limit=90, seed=seed),
    }.get(name) or basic.GreyWolfOptimizer(AGENTS, seed=seed)
    task = Task(OneAtATime(cost), max_evals=ours.evaluations)
    (_, their_cost), their_time = timed(peer.run, task)
    return our_time, their_time, ours.cost, their_cost


def optimizers():
    """On the first example's cost; and on one so cheap that only the optimizers' own work shows."""
    j = vrft(*experiment(FIRST), reference_model(FIRST), pid_basis("pid"))
    omega = np.linspace(0, np.pi, 512)
    response = FIRST.plant.response(omega)

    def ms(rho):
        found = peaks(pid_polynomials(rho), Response.exact(omega, response))
        return np.where(found.stable, found.ms, 1e3)

    costs = {"penalised VRFT": penalised(j, ms, 1.8), "bare quadratic": lambda rho, _: j(rho)}
    figures, names = {}, ("ours", "theirs", "our_cost", "their_cost")
    for label, cost in costs.items():
        for name in "pso", "abc", "gwo", "igwo":
            medians = np.median([race(name, cost, seed) for seed in range(7)], axis=0)
            figures[f"{name}, {label}"] = dict(zip(names, medians, strict=True))
    return figures


MEASUREMENTS = {f.__name__: f for f in (candidate, impulse, plain_vrft, optimizers)}

if __name__ == "__main__":
    print(json.dumps(MEASUREMENTS[sys.argv[3]]()))
