"""A run's controller in the forms that other firmware and other tools take."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from station.engine.errors import DesignError, InputError
from station.export import c_headers, factory, listings, makers, scale
from station.export.values import Export, Source
from station.results.result import Result
from station.runs import RunFolder
from station.runs.storage import write_output

__all__ = ["export_run", "save_export"]

_OPENINGS = (b"written by `station export", b"Run:      ", b"point,frequency_hz,")

_FORMS: dict[str, Callable[[Source], Export]] = {
    "c": c_headers.plain_header,
    "2p2z": partial(c_headers.float_header, order=2),
    "3p3z": partial(c_headers.float_header, order=3),
    "q15": partial(c_headers.fixed_header, bits=15),
    "q31": partial(c_headers.fixed_header, bits=31),
    "cmsis-f32": makers.cmsis_float_header,
    "cmsis-q31": makers.cmsis_fixed_header,
    "dcl-df22": partial(makers.dcl_header, order=2),
    "dcl-df23": partial(makers.dcl_header, order=3),
    "biricha": makers.biricha_header,
    "factory": factory.factory_header,
    "continuous": listings.continuous_listing,
    "poles-zeros": listings.roots_listing,
    "csv": listings.response_csv,
}
_IN_COUNTS = "cmsis-f32", "cmsis-q31", "dcl-df22", "dcl-df23", "biricha"
"""The forms that work in counts unless told otherwise."""
_SCALABLE = "c", "2p2z", "3p3z", *_IN_COUNTS
_FIXED_POINT = "q15", "q31", "cmsis-q31"
_FULL_SCALES = 1e-3, 1e6


def export_run(
    folder: RunFolder,
    form: str,
    prefix: str = "vloop",
    full_scale: float | None = None,
    units: str | None = None,
    volts_per_count: float | None = None,
    pwm_steps: float | None = None,
) -> Export:
    """Raises DesignError for gains that the run itself, or their rounding, shows to be unsafe."""
    if form not in _FORMS:
        raise InputError(f"There is no format {form!r}. Choose from: {', '.join(_FORMS)}.")
    if full_scale is not None and form not in _FIXED_POINT:
        raise InputError(
            "--full-scale is for --format q15, q31 and cmsis-q31. The other forms need none."
        )
    if full_scale is not None and not _FULL_SCALES[0] <= full_scale <= _FULL_SCALES[1]:
        raise InputError(f"--full-scale is {full_scale:g}. Give the volts of an error of 1.0.")
    result = folder.load_result()
    if form != "csv":
        _require_safe(result, folder.path)
    if _works_in_counts(form, units, (volts_per_count, pwm_steps) != (None, None)):
        used = scale.counts(result.loop, result.setup, volts_per_count, pwm_steps)
    else:
        used = scale.own_units(result.loop)
    if full_scale is None and form in _FIXED_POINT:
        full_scale = scale.full_scale_of(folder.records())
    run = f"{folder.path.resolve().name} ({folder.label}, {folder.created:%Y-%m-%d %H:%M})"
    text, values = _FORMS[form](Source(result, run, prefix, full_scale, used))
    facts = {"sample_time": result.sample_time, "simulated": result.simulated}
    return Export(text, {**facts, **used.to_dict(), **values})


def _require_safe(result: Result, path: Path) -> None:
    if result.verification and not result.verification.passed:
        raise DesignError(
            f"The gains of {path} failed their verification on the converter, so they are "
            "not exported. Its report shows why; tune again.",
            "failed-verification",
        )
    if result.breach:
        raise DesignError(
            f"The compensator of {path} is not exported. {result.breach.message}",
            result.breach.kind,
        )


def _works_in_counts(form: str, units: str | None, is_scale_given: bool) -> bool:
    if units not in (None, "counts", "volts") or (units == "volts" and is_scale_given):
        raise InputError(
            "--units is counts or volts, and only counts take --volts-per-count and --pwm-steps.",
            "bad-option",
        )
    in_counts = units == "counts" or is_scale_given or (units is None and form in _IN_COUNTS)
    if in_counts and form not in _SCALABLE:
        raise InputError(
            f"--format {form} does not work in counts. These do: {', '.join(_SCALABLE)}.",
            "bad-option",
        )
    return in_counts


def save_export(path: Path, text: str) -> None:
    """Replaces an earlier export, and no other file."""
    write_output(path, text.encode("utf-8", "replace"), _OPENINGS)
