"""True plants for judging gains, and records of them. Nothing here uses the engine's arithmetic."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import linalg, optimize, signal

from station.engine.data.record import Record
from station.engine.structures.controller import Controller

OMEGA = np.geomspace(1e-5, np.pi, 6000)
_DELAY = np.exp(-1j * OMEGA)


def response_of(num, den, omega=OMEGA):
    """As `signal.freqz`, which spends most of its time on exponentials that need not change."""
    delay = _DELAY if omega is OMEGA else np.exp(-1j * np.atleast_1d(omega))
    return polyval(delay, num) / polyval(delay, den)


@dataclass(frozen=True, eq=False)
class TruePlant:
    """num/den in falling powers of z, equally long, with the loop's delay."""

    num: np.ndarray
    den: np.ndarray
    sample_time: float = 1.0
    duty: float = 0.0
    output: float = 0.0

    @classmethod
    def of(cls, num, den, *rest):
        return cls(np.pad(num, (len(den) - len(num), 0)), np.asarray(den, float), *rest)

    def response(self, omega=OMEGA):
        return response_of(self.num, self.den, omega)

    def scaled(self, factor):
        return replace(self, num=factor * self.num)

    @property
    def norm(self):
        return np.abs(self.response()).max()

    @property
    def system(self):
        """For python-control."""
        import control

        return control.tf(self.num, self.den, self.sample_time)


@dataclass(frozen=True)
class Converter:
    """A state-space averaged power stage in continuous conduction."""

    topology: str
    input_voltage: float
    duty: float
    inductance: float
    inductor_resistance: float
    capacitance: float
    load: float
    frequency: float
    second_inductance: float = 0.0
    coupling_capacitance: float = 0.0
    capacitor_resistance: float = 0.0

    def _switched(self, on):
        """ẋ = a·x + b and y = c·x, with the switch on (1) or off (0). The last state is vC."""
        off, r = 1 - on, self.inductor_resistance
        if self.topology == "sepic":
            storage = [self.inductance, self.second_inductance, self.coupling_capacitance]
            inner = [[-r, 0, -off], [0, -r, on], [off, -on, 0]]
            feeds, source = [off, off, 0], [1, 0, 0]
        else:
            storage, inner = [self.inductance], [[-r]]
            feeds, source = ([off], [1]) if self.topology == "boost" else ([1], [on])
        feeds, esr = np.array(feeds, float), self.capacitor_resistance
        c = np.append(esr * feeds, 1) * self.load / (self.load + esr)
        a = np.vstack(
            [
                np.pad(inner, ((0, 0), (0, 1))) - np.outer(feeds, c),
                np.append(feeds, 0) - c / self.load,
            ]
        )
        storage = np.append(storage, self.capacitance)
        return a / storage[:, None], np.append(source, 0) * self.input_voltage / storage, c

    def _averaged(self):
        on, off = self._switched(1), self._switched(0)
        a, b, c = (self.duty * x + (1 - self.duty) * z for x, z in zip(on, off, strict=True))
        state = np.linalg.solve(a, -b)
        return a, (on[0] - off[0]) @ state + on[1] - off[1], c, (on[2] - off[2]) @ state, c @ state

    @property
    def output_voltage(self):
        return self._averaged()[-1]

    def regulated(self, output_voltage):
        """The same stage, at the duty that gives this output."""
        duties = np.linspace(0.01, 0.95, 95)
        first = next(d for d in duties if replace(self, duty=d).output_voltage > output_voltage)
        duty = optimize.brentq(
            lambda d: replace(self, duty=d).output_voltage - output_voltage, first - 0.01, first
        )
        return replace(self, duty=duty)

    def plant(self, delay=1.0):
        """Behind a zero-order hold and `delay` periods. A sample precedes the duty's change."""
        a, b, c, feedthrough, output = self._averaged()
        n, (whole, part) = len(a), divmod(delay, 1)
        held = np.vstack([np.column_stack([a, b]), np.zeros(n + 1)]) / self.frequency
        early, late = linalg.expm(held * part), linalg.expm(held * (1 - part))
        phi = late[:n, :n] @ early[:n, :n]
        den = np.poly(phi)
        now, before = (
            np.poly(phi - np.outer(gamma, c)) - den
            for gamma in (late[:n, n], late[:n, :n] @ early[:n, n])
        )
        num = np.append(now, 0) + np.append(0, before + feedthrough * den)
        den = np.pad(den, (0, 1 + int(whole)))
        return TruePlant.of(num, den, 1 / self.frequency, self.duty, output)


CONVERTERS = {
    "boost-12v": Converter("boost", 12, 0.5, 100e-6, 0.1, 47e-6, 24, 100e3),
    "boost-40v": Converter("boost", 12, 0.7, 220e-6, 0.08, 100e-6, 40, 50e3),
    "boost-300v": Converter("boost", 72, 0.76, 2.15e-3, 0.5, 2.2e-6, 240, 50e3),
    "sepic-12v": Converter("sepic", 12, 0.5, 100e-6, 0.1, 100e-6, 12, 100e3, 100e-6, 10e-6),
    "sepic-up": Converter("sepic", 12, 0.62, 100e-6, 0.1, 100e-6, 20, 100e3, 150e-6, 10e-6),
    "sepic-down": Converter("sepic", 12, 0.4, 100e-6, 0.1, 100e-6, 6, 100e3, 68e-6, 10e-6),
}
LINK_400V = Converter("boost", 200, 0.503, 2e-3, 0.25, 680e-6, 160, 20e3, capacitor_resistance=0.1)

G1 = TruePlant.of([-0.05, 0.07], [1, -1.7, 0.7325])
G2 = TruePlant.of(
    0.1381 * np.convolve([1, -0.95], [1, -1.62, 0.6586]),
    np.convolve([1, -1.7, 0.7325], [1, -1.84, 0.8564]),
)


def random_converter(rng):
    """A stage sized as an engineer would: by its current ripple and its voltage ripple."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    topology = str(rng.choice(["boost", "sepic", "buck"]))
    frequency, source, duty = between(20e3, 200e3), between(5, 72), rng.uniform(0.25, 0.72)
    ratio = {"boost": 1 / (1 - duty), "sepic": duty / (1 - duty), "buck": duty}[topology]
    output = source * ratio
    load = output / between(0.5, 5)
    current = output / load * (1 if topology == "buck" else ratio)
    volt_seconds = (source - output if topology == "buck" else source) * duty / frequency
    inductance = volt_seconds / (between(0.15, 0.6) * current)
    charge = output / load * (0.05 if topology == "buck" else duty) / frequency
    capacitance = charge / (output * between(0.001, 0.01) * (0.2 if topology == "buck" else 1))
    resistance = between(0.004, 0.03) * output**2 / load / current**2
    parts = topology, source, duty, inductance, resistance, capacitance, load, frequency
    if topology != "sepic":
        return Converter(*parts)
    return Converter(*parts, inductance * between(0.6, 1.6), charge / (source * between(0.02, 0.1)))


def polynomials(controller):
    if controller.kp is None:
        return np.array(controller.b), np.array(controller.a)
    kp, ki, kd, alpha = controller.kp, controller.ki, controller.kd, controller.alpha
    den = np.convolve([1, -1], [1, -alpha])
    return kp * den + ki * np.array([1, -alpha, 0]) + kd * (1 - alpha) * np.array([1, -2, 1]), den


def _loop(plant, controller):
    num, den = polynomials(controller)
    return num, den, np.convolve(num, plant.num) + np.convolve(den, plant.den)


def is_stable(plant, controller):
    return np.abs(np.roots(_loop(plant, controller)[2])).max() < 1


def true_ms(plant, controller):
    """Infinite for an unstable loop."""
    if not is_stable(plant, controller):
        return np.inf
    loop_gain = response_of(*polynomials(controller)) * plant.response()
    return 1 / np.abs(1 + loop_gain).min()


def true_effort(plant, controller):
    c = response_of(*polynomials(controller))
    return np.abs(c / (1 + c * plant.response())).max()


def step_error(plant, controller, disturbance=False, samples=20_000):
    _, den, characteristic = _loop(plant, controller)
    path = np.convolve(den, plant.num if disturbance else plant.den)
    return signal.lfilter(path, characteristic, np.ones(samples))


def true_iae(plant, controller, disturbance=False):
    return np.abs(step_error(plant, controller, disturbance)).sum()


def best_controller(plants, kind="pid", limit=1.6, disturbance=False, effort=np.inf, hints=()):
    """The least worst-case IAE under the limit on the true plants, by differential evolution."""
    omega = OMEGA[1200::4]
    z = np.exp(1j * omega)
    integral = z / (z - 1)
    responses = np.array([plant.response(omega) for plant in plants])
    sign, scale = np.sign(plants[0].response([0])[0].real), 1 / plants[0].norm

    def controller(x):
        gains = scale * sign * np.array([*np.exp(x[:3])])
        return Controller(kind, *gains, *x[3:])

    @lru_cache(maxsize=1)
    def derivative(alpha):
        return (1 - alpha) * (z - 1) / (z - alpha)

    def cost(x):
        c = controller(x)
        response = c.kp + c.ki * integral + c.kd * derivative(c.alpha)
        distance = np.abs(1 + response * responses)
        excess = 1 / distance.min() / limit - 1
        if effort < np.inf:
            excess = max(excess, (np.abs(response) / distance).max() / effort - 1)
        if excess > 0:
            return 100 + excess + np.log1p(np.abs(response[-1]) / scale)
        if not all(is_stable(plant, c) for plant in plants):
            return 200 + np.log1p(np.abs(response[-1]) / scale)
        errors = [np.abs(step_error(plant, c, disturbance, 6000)) for plant in plants]
        return np.log(max(e.sum() + 100 * e[-200:].sum() for e in errors))

    bounds = [(-10, 8), (-10, 6), (-5, 12), (0, 0.98)][: {"pi": 2, "pid": 3, "pidf": 4}[kind]]
    found = optimize.differential_evolution(cost, bounds, rng=0, tol=0, atol=2e-3, polish=False)
    ends = [found.x]
    for hint in hints:
        gains = np.array([hint.kp, hint.ki, hint.kd or sign, 0]) * sign / scale
        start = [*np.log(np.abs(gains[:3]) + 1e-9), hint.alpha][: len(bounds)]
        limits = [(None, None)] * 3 + bounds[3:]
        ends.append(
            optimize.minimize(cost, start, method="Nelder-Mead", bounds=limits[: len(bounds)]).x
        )
    return controller(min(ends, key=cost))


def prbs(bits=12, periods=1):
    return np.tile(2.0 * signal.max_len_seq(bits)[0] - 1, periods)


def experiment(plant, excitation, snr_db=20, seed=0, kp=None, warm_up=0, colour=0.0):
    """A record in open loop, or with the excitation on the setpoint under the gain `kp`.

    The sensor's noise has its pole at `colour`, and the loop feeds it back.
    """
    white = np.random.default_rng(seed).standard_normal(len(excitation))
    noise = signal.lfilter([np.sqrt(1 - colour**2)], [1, -colour], white)
    gain, characteristic = (1, plant.den) if kp is None else (kp, plant.den + kp * plant.num)
    y = signal.lfilter(gain * plant.num, characteristic, excitation)
    noise *= y[warm_up:].std() * 10 ** (-snr_db / 20)
    y += signal.lfilter(plant.den, characteristic, noise)
    u = excitation if kp is None else kp * (excitation - y)
    r = None if kp is None else plant.output + excitation[warm_up:]
    return Record(plant.duty + u[warm_up:], plant.output + y[warm_up:], plant.sample_time, r)


def usual_record(plant, snr_db=20, seed=0, closed_loop=False, bits=12, periods=4, colour=0.0):
    """A PRBS of ±0.01 duty: one period to warm up, then `periods`."""
    kp = np.sign(plant.response([0])[0].real) * 0.5 / plant.norm if closed_loop else None
    excitation = 0.01 / abs(kp or 1) * prbs(bits, periods + 1)
    return experiment(plant, excitation, snr_db, seed, kp, 2**bits - 1, colour)
