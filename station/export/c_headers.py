"""C headers that hold the controller and a function that runs it."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np

from station import readable
from station.engine.errors import InputError
from station.engine.structures.controller import Controller
from station.export.coefficients import order_of
from station.export.rounding import FLOAT_BITS, Rounded, require_moving_integrator, round_safely
from station.export.scale import require_physical_units
from station.export.values import Export, Source, labelled

_SHIFTS = range(-24, 25)
# All of printable ASCII but what could end a comment or join lines: * \ and ? (trigraphs).
_SAFE_IN_COMMENT = " !\"#$%&'()+,/:;<=>@[]^`{|}"


def plain_header(source: Source) -> Export:
    """A PID in parallel form, and any other compensator as its difference equation."""
    controller = source.result.controller
    if not isinstance(controller, Controller):
        return float_header(source, order_of(controller))
    if controller.ki:
        require_moving_integrator(source.result.design, controller.ki, FLOAT_BITS)
    controller = controller.scaled(source.scale.gain)
    text = render("parallel", "c", source, [], controller=controller)
    return Export(text, {"controller": controller.to_dict()})


def float_header(source: Source, order: int) -> Export:
    require_order(source, order, "3p3z")
    rounded = round_safely(source.result.design, FLOAT_BITS, source.scale.gain, order)
    words, form = rounded.form, f"{order}p{order}z"
    text = render("direct", form, source, notes(rounded), words=words, word="float")
    return Export(text, {"b": words.b_values, "a": words.a_values, **figures(rounded)})


def fixed_header(source: Source, bits: int) -> Export:
    require_physical_units(source.result.loop)
    if not (loop := source.result.loop).u.is_share:
        raise InputError(
            f"In Q{bits} the output is a share from 0 to 1, and this run's is in {loop.u_unit}. "
            "Use --format cmsis-q31 or a floating-point form.",
            "wrong-format",
        )
    if (full_scale := source.full_scale) is None:
        raise no_full_scale(source, f"In Q{bits} an error of 1.0 stands for a full scale")
    rounded = round_safely(source.result.design, bits, full_scale)
    words = rounded.form
    if words.shift not in _SHIFTS:
        raise InputError(f"These gains overflow at a --full-scale of {full_scale:g} V. Change it.")
    text = render("fixed", f"q{bits}", source, notes(rounded), words=words, word=f"int{bits + 1}_t")
    shifts = {"b_shift": words.shift, "a_shift": words.a_shift, "full_scale": full_scale}
    return Export(text, {"b": words.b, "a": words.a, **shifts, **figures(rounded)})


def require_order(source: Source, order: int, larger_form: str) -> None:
    if order_of(source.result.controller) == 3 > order:
        raise InputError(
            f"This format has two poles, and the run's 3p3z has three. Use --format {larger_form}.",
            "wrong-format",
        )


def no_full_scale(source: Source, need: str) -> InputError:
    return InputError(
        f"{need}, and this run's data does not show the output's level. Give --full-scale: your "
        f"ADC's range in {source.result.loop.y_unit} at the output, divider included.",
        "no-scale",
    )


def figures(rounded: Rounded[Any]) -> dict[str, Any]:
    loop = rounded.loop
    return {"rounded": {**rounded.controller.to_dict(), "ms": loop.ms, "ms_bound": loop.ms_bound}}


def notes(rounded: Rounded[Any]) -> list[str]:
    return [
        *labelled("Rounded:", readable.gains_line(rounded.controller)),
        f"          Ms after rounding {rounded.loop.ms:.3f}, at most {rounded.loop.ms_bound:.3f}",
    ]


def render(template: str, form: str, source: Source, lines: list[str], **values: Any) -> str:
    """A header from its template. `lines` follow the run's provenance in its opening comment."""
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
        provenance=source.provenance() + lines,
        scale=source.scale,
        command="u" if source.result.loop.needs_the_probe else "duty",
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
