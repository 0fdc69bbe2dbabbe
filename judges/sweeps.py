"""Converters as an analyser sweeps them, and the files that it saves."""

import numpy as np
from scipy import signal

import station
from judges.causes import running_controller
from judges.plants import random_converter, true_ms
from station.files.load import load_measurements


def swept(response, sample_time, points=100, noise=0.0, seed=0, band=(2e-4, 0.4)):
    """Hz, and `response(omega)` there with a relative noise. `band` is in shares of the rate."""
    shares = np.geomspace(*band, points)
    scatter = np.random.default_rng(seed).standard_normal((2, points))
    values = response(2 * np.pi * shares) * (1 + noise * (scatter[0] + 1j * scatter[1]))
    return shares / sample_time, values


def save_bode(path, hertz, values, titles="Frequency (Hz),Gain (dB),Phase (deg)"):
    table = np.c_[hertz, 20 * np.log10(np.abs(values)), np.angle(values, deg=True)]
    np.savetxt(path, table, "%.7g", ",", header=titles, comments="")
    return path


def as_option(num, den):
    return " / ".join(" ".join(map(repr, np.asarray(side, float).tolist())) for side in (num, den))


FORMS = "plant", "loop", "margin"


def random_case(seed, form, folder):
    """A true plant, a file of its sweep at 50 to 400 points, and the options to read it with.

    The noise is 0.5% to 5% of the response, in its gain and in its phase alike.
    """
    rng = np.random.default_rng(seed)
    plant = random_converter(rng).plant(rng.choice([0.5, 1, 1, 2]))
    points, noise = (float(np.exp(rng.uniform(*np.log(x)))) for x in ((50, 400), (0.005, 0.05)))
    band = 10 ** rng.uniform(-4, -3.3), rng.uniform(0.2, 0.49)
    options = {"measured": "plant", "sample_time": plant.sample_time}
    hertz, values = swept(plant.response, plant.sample_time, round(points), noise, rng, band)
    if form != "plant":
        num, den = running_controller(rng, plant)
        values *= signal.freqz(num, den, 2 * np.pi * hertz * plant.sample_time)[1]
        values *= -1 if form == "margin" else 1
        options |= {"measured": "loop", "running": as_option(num, den)}
    return plant, save_bode(folder / "sweep.csv", hertz, values), options


def outcomes(seed, folder, **wanted):
    """For each form, the true Ms of a design from a random sweep; or its refusal.

    The forms share their noise, so those that are read as the same plant share one design.
    """
    found, designs = {}, []
    for form in FORMS:
        plant, path, options = random_case(seed, form, folder)
        try:
            (sweep,), _ = load_measurements(path, **options)
            alike = [r for s, r in designs if np.allclose(s.response, sweep.response, 1e-4, 0)]
            if not alike or alike[0].design.plants[0].added_delay:
                designs.append((sweep, station.design(path, **options, **wanted)))
                alike = [designs[-1][1]]
            found[form] = true_ms(plant, alike[0].controller)
        except (station.InputError, station.DesignError) as error:
            found[form] = str(error)
    return found
