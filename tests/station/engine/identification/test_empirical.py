"""The measured points that a report draws under a fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from station.engine.data.record import Record
from station.engine.identification import identify
from station.engine.identification.empirical import empirical_response
from tests.runs import true_plant


@pytest.mark.parametrize("seams", [(), (3000,)])
def test_they_follow_the_data_even_where_the_fit_is_wrong(seams):
    rng, true = np.random.default_rng(0), true_plant()
    u = 0.01 * rng.choice([-1, 1], 9000)
    b = np.pad(true.num, (len(true.den) - len(true.num), 0))
    y = signal.lfilter(b, true.den, u) + 1e-3 * rng.standard_normal(len(u))
    kept = np.r_[500:3500, 5000:8000] if seams else np.r_[500:6500]
    record = Record(0.5 + u[kept], 24 + y[kept], 1e-5, seams=seams)
    fitted = identify(record)
    for plant, within in (fitted, 0.03), (replace(fitted, num=1.3 * fitted.num), 0.1):
        omega, values = empirical_response(record, plant)
        error = np.abs(values / true.response(omega) - 1)[omega < 0.3]
        assert len(error) > 40
        assert np.quantile(error, 0.9) < within
