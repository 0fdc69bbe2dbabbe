import numpy as np
import pytest

from drivers.errors import DeviceError
from judges.plants import CONVERTERS, prbs
from station.tuning.excitation import harmonics, periodic_response
from station.tuning.scope.calibration import as_the_controller_sees, calibrate, require_agreement

U = 0.5 + 0.01 * prbs(11)
OMEGA = harmonics(11)
PLANT = CONVERTERS["boost-12v"].plant().response(OMEGA)
CLEAN = 24 + periodic_response(U, PLANT)
NOISE = 1e-3


def seen_through(sensor):
    return 24.1 + periodic_response(U, PLANT * sensor)


def calibrated_on(seen):
    noise = NOISE * np.random.default_rng(0).standard_normal(1024)
    return calibrate(U, CLEAN, seen[:1024] + noise, NOISE)


@pytest.mark.parametrize("lag", [0, 0.4, 1, 2.5])
def test_gain_and_lag_are_found_and_applied(lag):
    seen = seen_through(1.03 * np.exp(-1j * lag * OMEGA))
    found = calibrated_on(seen)
    assert (found.gain, found.lag) == pytest.approx((1.03, lag), abs=0.06)
    require_agreement(found)
    calibrated = as_the_controller_sees(found, U, CLEAN, np.tile(CLEAN, 2))
    assert np.std(calibrated - np.tile(seen, 2)) < NOISE


def test_a_large_lead_does_not_amplify_the_oscilloscopes_noise():
    seen = seen_through(1 + 4 * (1 - np.exp(-1j * OMEGA)))
    noisy = CLEAN + 0.01 * np.random.default_rng(1).standard_normal(len(U))
    error = as_the_controller_sees(calibrated_on(seen), U, CLEAN, noisy) - seen
    assert np.std(error) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("seen", [seen_through(0.85), np.roll(CLEAN, 500), 0 * CLEAN])
def test_another_signal_is_refused(seen):
    with pytest.raises(DeviceError, match="do not match"):
        require_agreement(calibrated_on(seen))
