import numpy as np
import pytest

from station.waveform import centred_means
from station.waveform.means import resample


def test_centred_means_integrate_the_lines_between_samples():
    random = np.random.default_rng(0)
    volts, centres = random.standard_normal(100), random.uniform(10, 90, 20)
    fine = centres[:, None] + 7.3 * (np.arange(20_000) - 9999.5) / 20_000
    expected = np.interp(fine, np.arange(100), volts).mean(axis=1)
    assert centred_means(volts, centres, 7.3) == pytest.approx(expected, abs=1e-6)


def test_a_window_beyond_the_waveform_has_no_mean():
    means = centred_means(np.arange(10), [1.9, 2, 7, 7.1], 4)
    assert means == pytest.approx([np.nan, 2, 7, np.nan], nan_ok=True)


def test_resampling_keeps_the_instant_of_a_sharp_edge():
    time, volts = np.array([0, 2.3, 2.3, 4]), np.array([0, 0, 1, 1])
    assert resample(time, volts, 4) == pytest.approx([0, 0, 0.7, 1])


def test_resampling_has_no_seams():
    time = np.sort(np.append(np.random.default_rng(0).uniform(0, 1, 1000), [0, 1]))
    count = 250_000
    assert np.abs(resample(time, time, count) - (np.arange(count) + 0.5) / count).max() < 1e-9
