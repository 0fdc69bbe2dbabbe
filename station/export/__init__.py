"""A run's controller in the forms that other firmware and other tools take."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from station.engine.errors import DesignError, InputError
from station.export import c_headers, factory, listings
from station.export.values import Export, Source
from station.runs import RunFolder
from station.runs.storage import write_output

__all__ = ["export_run", "save_export"]

_OPENINGS = (b"written by `station export", b"Run:      ", b"point,frequency_hz,")

_FORMS: dict[str, Callable[[Source], Export]] = {
    "c": c_headers.parallel_header,
    "2p2z": c_headers.float_biquad_header,
    "q15": partial(c_headers.fixed_biquad_header, bits=15),
    "q31": partial(c_headers.fixed_biquad_header, bits=31),
    "factory": factory.factory_header,
    "continuous": listings.continuous_listing,
    "poles-zeros": listings.roots_listing,
    "csv": listings.response_csv,
}


def export_run(
    folder: RunFolder, form: str, prefix: str = "vloop", full_scale: float | None = None
) -> Export:
    """Raises DesignError for gains that the run itself, or their rounding, shows to be unsafe."""
    if form not in _FORMS:
        raise InputError(f"There is no format {form!r}. Choose from: {', '.join(_FORMS)}.")
    if full_scale is not None and form not in ("q15", "q31"):
        raise InputError("--full-scale is for --format q15 and q31. The other forms take volts.")
    result = folder.load_result()
    if result.verification and not result.verification.passed and form != "csv":
        raise DesignError(
            f"The gains of {folder.path} failed their verification on the converter, so they are "
            "not exported. Its report shows why; tune again.",
            "failed-verification",
        )
    if full_scale is None:
        outputs = [abs(float(record.y.mean())) for record in folder.records()]
        full_scale = c_headers.default_full_scale(max(outputs, default=0))
    run = f"{folder.path.resolve().name} ({folder.label}, {folder.created:%Y-%m-%d %H:%M})"
    text, values = _FORMS[form](Source(result, run, prefix, full_scale))
    return Export(text, {"sample_time": result.sample_time, **values})


def save_export(path: Path, text: str) -> None:
    """Replaces an earlier export, and no other file."""
    write_output(path, text.encode("utf-8", "replace"), _OPENINGS)
