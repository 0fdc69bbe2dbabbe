"""C headers that hold the controller and a function that runs it."""

import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np

from station import readable
from station.engine.errors import InputError
from station.export.rounding import Rounded, round_safely
from station.export.values import Export, Source

_FLOAT_BITS = 24
_FULL_SCALES = 1e-3, 1e6
_SHIFTS = range(-24, 25)
# All of printable ASCII but what could end a comment or join lines: * \ and ? (trigraphs).
_SAFE_IN_COMMENT = " !\"#$%&'()+,/:;<=>@[]^`{|}"


def parallel_header(source: Source) -> Export:
    controller = source.pid
    text = render("parallel", "c", source, [], controller=controller)
    return Export(text, {"controller": asdict(controller)})


def float_biquad_header(source: Source) -> Export:
    rounded = round_safely(source.result.design, _FLOAT_BITS)
    biquad = rounded.biquad
    text = render("biquad", "2p2z", source, _notes(rounded), biquad=biquad, word="float")
    b, a = [b * biquad.b_step for b in biquad.b], [a * biquad.a_step for a in biquad.a]
    return Export(text, {"b": b, "a": a, **_figures(rounded)})


def fixed_biquad_header(source: Source, bits: int) -> Export:
    full_scale = source.full_scale
    if not _FULL_SCALES[0] <= full_scale <= _FULL_SCALES[1]:
        raise InputError(f"--full-scale is {full_scale:g}. Give the volts of an error of 1.0.")
    rounded = round_safely(source.result.design, bits, full_scale)
    biquad = rounded.biquad
    if biquad.shift not in _SHIFTS:
        raise InputError(f"These gains overflow at a --full-scale of {full_scale:g} V. Change it.")
    word = f"int{bits + 1}_t"
    text = render("fixed", f"q{bits}", source, _notes(rounded), biquad=biquad, word=word)
    shifts = {"b_shift": biquad.shift, "a_shift": 1, "full_scale": full_scale}
    return Export(text, {"b": biquad.b, "a": biquad.a, **shifts, **_figures(rounded)})


def default_full_scale(output_voltage: float) -> float:
    """The next power of two above the output, and 1 V at least."""
    return 2.0 ** max(math.frexp(output_voltage)[1], 0)


def _figures(rounded: Rounded) -> dict[str, Any]:
    loop = rounded.loop
    return {"rounded": {**asdict(rounded.controller), "ms": loop.ms, "ms_bound": loop.ms_bound}}


def _notes(rounded: Rounded) -> list[str]:
    return [
        f"Rounded:  {readable.gains_line(rounded.controller)}",
        f"          Ms after rounding {rounded.loop.ms:.3f}, at most {rounded.loop.ms_bound:.3f}",
    ]


def render(template: str, form: str, source: Source, notes: list[str], **values: Any) -> str:
    """A header from its template. `notes` follow the run's provenance in its opening comment."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", source.prefix):
        raise InputError(
            f"--prefix {source.prefix!r} is no C name. Give a letter, then letters, digits or _."
        )
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment": _comment, "c_float": _c_float}
    return environment.get_template(f"{template}.h.j2").render(
        form=form,
        provenance=source.provenance() + notes,
        prefix=source.prefix.lower(),
        PREFIX=source.prefix.upper(),
        rate=1 / source.result.sample_time,
        **values,
    )


def _comment(text: str) -> str:
    return quote(text, safe=_SAFE_IN_COMMENT, errors="replace")


def _c_float(value: float) -> str:
    """The shortest literal that gives the same float, safe to use in any expression."""
    literal = f"{np.float32(value)!s}f"
    return f"({literal})" if literal.startswith("-") else literal
