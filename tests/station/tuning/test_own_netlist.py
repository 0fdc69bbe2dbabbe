"""A converter that is not built yet, from its netlist."""

import tomllib

import control
import numpy as np
import pytest
import tomli_w

import station
from judges.plants import polynomials
from tests.processes import station_process
from tests.test_docs import blocks

(TWO_PHASES,) = blocks("docs/reference/netlists.md", "spice")
CUK = """Cuk, as LTspice would save it
V1 IN 0 12
L1 IN SW 100µ Rser=80m
S1 SW 0 G 0 MYSW
C1 SW K 10µ Rser=50m
D1 K 0 IDEAL
L2 K RET 100µ Rser=80m
C2 OUT RET 220µF Rser=20m
R0 OUT 0 0
V2 G 0 PULSE(0 5 0 10n 10n {DUTY*PERIOD-10n} {PERIOD})
.MODEL MYSW SW(Vt=2.5 Ron=20m Roff=1Meg)
.MODEL IDEAL D(Vfwd=0.4)
.tran 10m
.end
"""


def write(folder, text, converter=(), encoding="utf-8", **simulation):
    (folder / "circuits").mkdir(exist_ok=True)
    (folder / "circuits/stage.cir").write_text(text, encoding=encoding)
    keys = {
        "format": 1,
        "converter": {"topology": "other", "switching_frequency": 250e3, "output_voltage": 5},
        "limits": {"duty": [0.03, 0.8], "output_voltage": 7},
        "experiment": {"capture": "mcu"},
        "simulation": {"netlist": "circuits/stage.cir", "input_voltage": 12, "load": 1}
        | simulation,
    }
    keys["converter"] |= dict(converter)
    (folder / "bench.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
    return folder / "bench.toml"


def averaged_ms(henries, controller, supply=12.0, farads=220e-6):
    """Of the two-phase Buck, whose phases act as one inductor."""
    s, period = control.tf("s"), 4e-6
    output = control.feedback(5e-3 + 1 / (s * farads), 1)
    plant = (supply + 0.4) * output / (output + s * henries / 2 + 0.016)
    omega = np.geomspace(1e-4, np.pi, 3000)
    gains = control.tf(*polynomials(controller), period)(np.exp(1j * omega))
    # A period to compute, the mean of the two pulses' ends, and the ADC's filter.
    loop = gains * plant(1j * omega / period) * np.exp(-1j * omega * (1 + 0.68 + 0.15))
    return 1 / np.abs(1 + loop).min()


def test_the_manuals_two_phase_buck_is_tuned_with_a_parameter_of_its_own(tmp_path):
    bench = write(tmp_path, TWO_PHASES, parameters={"choke": "15 uH"})
    result = station.tune(bench, commit=True, out=tmp_path / "run")
    assert result.committed
    assert averaged_ms(15e-6, result.controller) == pytest.approx(result.verification.ms, rel=0.05)
    assert averaged_ms(15e-6, result.controller) <= 1.6
    assert averaged_ms(12e-6, result.controller, 13.2, 176e-6) <= 2
    assert result.to_dict()["points"][0]["corners_from"] == "scaling"

    # The run stays whole when its netlist has gone.
    kept = tomllib.loads((tmp_path / "run/bench.toml").read_text("utf-8"))
    assert kept["simulation"]["netlist"] == str(tmp_path / "circuits/stage.cir")
    (tmp_path / "circuits/stage.cir").unlink()
    (tmp_path / "run/report.html").unlink()
    assert station_process("report", tmp_path / "run").returncode == 0
    assert "no law of the converter" in (tmp_path / "run/report.html").read_text("utf-8")


def test_a_cuk_in_ltspices_own_encoding_is_tuned(tmp_path):
    stage = {"switching_frequency": 100e3}
    bench = write(tmp_path, CUK, stage, encoding="utf-16-le", load=4)
    result = station.tune(bench, commit=True, out=tmp_path / "run")
    assert result.committed
    assert result.verification.ms <= 1.6


@pytest.mark.parametrize(
    ("old", "new", "keys", "kind", "complaint"),
    [
        (".end", ".control\nshell touch x\n.endc", {}, "netlist", r"stage\.cir: line 16: "),
        (".end", ".include other.cir", {}, "netlist", "line 16: "),
        ("D2 0 b", "D2 0 nowhere", {}, "netlist", "line 8: "),
        ("", "", {"netlist": "gone.cir"}, "netlist", "There is no netlist"),
        ("", "", {"netlist": "circuits"}, "netlist", "There is no netlist"),
        ("", "", {"inductance": 1e-5}, "bench-file", "no part in stage.cir uses"),
        ("", "", {"parameters": {"chokes": 1e-5}}, "bench-file", "has chokes"),
        ("", "", {"parameters": {"choke": -1}}, "netlist", "line 6: "),
        ("{duty*period}", "1u", {}, "bench-file", 'control = "frequency"'),
        (".end", "Cs a x 1p\nLs x 0 1n\n.end", {}, "netlist", r"stage\.cir: it rings at"),
        (".end", "* padding\n" * 200_000, {}, "netlist", "too long"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named_with_its_cure(tmp_path, old, new, keys, kind, complaint):
    bench = write(tmp_path, TWO_PHASES.replace(old, new), **keys)
    with pytest.raises(station.InputError, match=complaint) as refusal:
        station.capture(bench)
    assert refusal.value.kind == kind
    assert {path.name for path in tmp_path.iterdir()} == {"bench.toml", "circuits"}
