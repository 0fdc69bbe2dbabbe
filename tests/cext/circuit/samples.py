"""Netlists that the tests of the reader and of its checks share."""

from importlib.resources import files

BUNDLED = {
    file.name.removesuffix(".cir"): file.read_text("utf-8")
    for file in sorted((files("cext.circuit") / "netlists").iterdir(), key=str)
    if file.name.endswith(".cir")
}
BUCK = """A Buck
.param frequency=100k
S1 in node gate 0 switch
D1 0 node diode
L1 node out 100u
C1 out 0 47u
Vgate gate 0 PULSE(0 1 0 0 0 {duty*period} {period})
.model switch SW(vt=0.5 ron=10m)
.model diode D(vfwd=0.4)
"""
ADDED = BUCK.count("\n") + 1
"""The line of a card added to BUCK."""
