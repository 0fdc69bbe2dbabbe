"""Design from data that is already there, with no hardware."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from numpy.typing import ArrayLike

from station.engine.analysis.command import require_a_likely_noise_limit
from station.engine.data.record import Record
from station.engine.data.sweep import Measurement, Sweep
from station.engine.design import design as design_for
from station.engine.errors import InputError
from station.engine.specification import NumDen, Specification
from station.engine.structures.direct_form import given_compensator
from station.files.load import adjusted, load_measurements
from station.files.meaning.scale import unit_of_input
from station.files.meaning.stretches import pooled
from station.files.options import DataOptions, checked, compensator
from station.options import DesignOptions, Quantity, overridden, parsed
from station.results.comparison import about_a_slower_loop
from station.results.result import Result
from station.runs import RunFolder

Location = str | os.PathLike[str]


class Data(NamedTuple):
    """What was given to design from, or to judge a compensator on."""

    measurements: list[Measurement]
    """One for each operating point."""
    warnings: list[str]
    specification: Specification
    """A run folder's options; else the defaults."""
    setup: dict[str, object]
    """The names of the files, and whether they come from a simulated run."""
    running: NumDen | None


def design(
    *data: ArrayLike | Location | Record,
    u: ArrayLike | str | None = None,
    y: ArrayLike | str | None = None,
    r: ArrayLike | str | None = None,
    sample_time: Quantity = None,
    u_kind: str | None = None,
    delay: Quantity = None,
    u_scale: Quantity = None,
    y_scale: Quantity = None,
    start: Quantity = None,
    end: Quantity = None,
    same_point: bool | None = None,
    measured: str | None = None,
    running: str | tuple[Sequence[float], Sequence[float]] | None = None,
    out: Location | None = None,
    u_unit: str | None = None,
    bench: Location | None = None,
    **options: Unpack[DesignOptions],
) -> Result:
    """Design a compensator from data, with a bound on its maximum sensitivity Ms.

    Parameters
    ----------
    *data
        Two arrays, duty and output volts, with one value for each control period. Or files, or
        Records: several are several operating points. Or one run folder, whose records and
        options are used again.
    u, y, r
        For files, the columns of the duty, the output and a closed-loop experiment's
        excitation. Otherwise the arrays themselves. Of a frequency response, the trace y is
        divided by the trace u.
    sample_time
        The control period in seconds. Arrays and frequency responses need it.
    u_kind
        What a file's u holds: "duty", "gate" or "inverted-gate". Detected unless given.
    delay
        Periods of loop delay that the data does not show: 0 for a duty, 1 for a gate.
    u_scale, y_scale
        Factors that turn u into a duty and y into volts: numbers, or text such as "1/255".
    start, end
        The part of each record to use, in seconds or as text such as "2ms". For a frequency
        response, the band to use, in hertz.
    same_point
        Whether the files or Records are bursts at one operating point, to be pooled.
    measured
        What a frequency-response file holds, where its titles do not say: "plant", "loop" for the
        loop gain L, or "closed-loop" for L/(1 + L).
    running
        The compensator that was running, as "NUM / DEN" or two lists in falling powers of z. It
        is divided out of a loop gain, and is the known stabiliser of a closed-loop record.
        The result shows it beside the new one.
    out
        A run folder to write, with the report.
    u_unit
        The unit of a command that is no duty, where no title gives it: "Hz", "kHz", "s" for the
        switching period, or "deg". The gains are then in that unit per volt.
    bench
        A bench file, whose [converter], [circuit], [requirements] and [design] are taken. No
        device is touched. With no data, the design rests on its circuit alone.
    **options
        The design options of the command line, with _ for -: controller, objective, crossover,
        the limits ms, ms_corners, phase_margin, gain_margin, duty_noise and effort, and so on.
        A quantity is a number in base units, or text such as "5kHz" or "20%".

    Returns
    -------
    Result
        The compensator, its predicted robustness and speed, and any warnings.

    Raises
    ------
    InputError
        The data or an option is wrong.
    DesignError
        The data supports no safe design.

    Examples
    --------
    >>> result = station.design(duty, volts, sample_time=10e-6, controller="pi")
    >>> result.controller.ki, result.robustness.ms_bound
    """
    reading = {"u": u, "y": y, "r": r, "sample_time": sample_time, "u_kind": u_kind, "delay": delay}
    reading |= {"u_scale": u_scale, "y_scale": y_scale, "start": start, "end": end}
    reading |= {
        "same_point": same_point,
        "measured": measured,
        "running": running,
        "u_unit": u_unit,
    }
    given = loaded(data, reading, options.get("topology"), bench)
    specification = overridden(given.specification, options)
    for measurement in given.measurements:
        require_a_likely_noise_limit(measurement.loop, specification)
    before = given.running and given_compensator(*given.running)

    def designed() -> Result:
        found = design_for(given.measurements, specification)
        warnings = *given.warnings, *about_a_slower_loop(found, before), *found.warnings
        return Result(found, warnings, before=before, setup=given.setup)

    if out is None:
        return designed()
    with RunFolder.create(Path(out), "design") as folder:
        for measurement in given.measurements:
            folder.save_record(measurement)
        return folder.finish(designed())


def loaded(
    data: Sequence[Any],
    options: Mapping[str, Any],
    topology: str | None,
    bench: Location | None = None,
) -> Data:
    """What `design` takes as `*data`, under the data `options`. Those that are None are unset."""
    reading = {name: x for name, x in options.items() if x is not None and x is not False}
    if bench is None:
        return _from_anywhere(data, reading, topology)
    # A design with no bench file starts faster.
    from station.api.from_a_bench import DescribedBy

    described = DescribedBy(bench, topology)
    if not (data or "u" in reading):
        sweep, specification = described.unmeasured(reading)
        setup: dict[str, object] = {"sources": [Path(bench).name]}
        return Data([sweep], [], specification, setup, None)
    given = _from_anywhere(data, described.reading(data, reading), described.topology)
    return given._replace(
        measurements=described.placed(given.measurements, "u_unit" in reading),
        specification=described.specification(given.specification),
    )


def _from_anywhere(data: Sequence[Any], reading: dict[str, Any], topology: str | None) -> Data:
    paths = [Path(item) for item in data if isinstance(item, str | os.PathLike)]
    defaults, warnings = Specification(), list[str]()
    setup: dict[str, object] = {"sources": [path.name for path in paths]}
    if len(data) == len(paths) == 1 and paths[0].is_dir():
        earlier = RunFolder.open(paths[0])
        found, defaults = _as_they_are(earlier.measurements(), reading), earlier.specification()
        if earlier.has_result and earlier.load_result().simulated:
            setup["simulated"] = True
    elif paths and len(paths) == len(data):
        reading |= {name: str(reading[name]) for name in ("u", "y", "r") if name in reading}
        found, warnings = load_measurements(paths, topology, **reading)
    else:
        found = _from_memory(data, dict(reading))
    running = compensator("running", reading["running"]) if "running" in reading else None
    return Data(found, warnings, defaults, setup, running)


def _from_memory(data: Sequence[Any], reading: dict[str, Any]) -> list[Measurement]:
    if data and all(isinstance(item, Record | Sweep) for item in data):
        return _as_they_are(data, reading)
    signals = [*data, *(reading.pop(name) for name in ("u", "y") if name in reading)]
    if len(signals) != 2 or "sample_time" not in reading or reading.pop("u_kind", "duty") != "duty":
        raise InputError(
            "Give the duty, the output and the control period, as in "
            "design(u, y, sample_time=1e-5); or files, Records or a run folder."
        )
    timing = {"sample_time": reading.pop("sample_time"), "delay": reading.pop("delay", None)}
    record = Record(signals[0], signals[1], r=reading.pop("r", None), **parsed(timing, DataOptions))
    return _as_they_are([replace(record, u_unit=unit_of_input(record.u))], reading)


def _as_they_are(found: Sequence[Measurement], reading: dict[str, Any]) -> list[Measurement]:
    """Measurements that are already made, under the options that still apply to them."""
    records = [each for each in found if isinstance(each, Record)]
    apply = {"running"}
    if records == [*found]:
        apply |= {"u_unit", "u_scale", "y_scale", "start", "end", "same_point"}
    if held := reading.keys() - apply:
        raise InputError(
            f"The option {min(held)} is for files and arrays. "
            "Leave it out: a record already holds it."
        )
    records = [adjusted(record, checked(reading)) for record in records]
    records = [pooled(records)] if records and "same_point" in reading else records
    return [*records, *(each for each in found if isinstance(each, Sweep))]
