"""One Boost, tuned through each emulated oscilloscope: its gains, and what the capture cost.

    python -m benchmarks.oscilloscopes

The objective is tracking, whose optimum is sharp, so that the gains show any error of a capture.
Ms is judged by python-control on the averaged model. The bytes are all those of a run.
"""

import tempfile
from pathlib import Path

import station
from drivers.sim.scopes import MODELS
from judges.benches import judged_ms, write_bench
from judges.plants import CONVERTERS

BOOST = CONVERTERS["boost-12v"]


def main():
    print(f"{'model':13} {'captures':>8} {'MB':>5} {'kp':>8} {'ki':>8} {'kd':>6} {'Ms':>5}")
    for model in (name for name in MODELS if not name.isalpha()):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            bench = write_bench(folder, BOOST, simulation={"scope": model})
            result = station.tune(bench, commit=True, out=folder / "run", objective="tracking")
            captures = len(list(folder.glob("run/captures/*scope*")))
        gains = result.controller
        print(
            f"{model:13} {captures:8} {result.setup['oscilloscope_bytes'] / 1e6:5.2f} "
            f"{gains.kp:8.5f} {gains.ki:8.5f} {gains.kd:6.3f} {judged_ms(BOOST, gains):5.2f}"
        )


if __name__ == "__main__":
    main()
