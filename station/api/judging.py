"""Judges a compensator that the user already has, on data and with no hardware."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from station.api.given import GivenCompensator, compensator_of
from station.api.offline import Location, loaded
from station.engine.analysis.assessment import evaluate
from station.engine.analysis.command import require_a_likely_noise_limit
from station.engine.data.record import Record
from station.engine.design import Design, plants_of, predict
from station.engine.structures.controller import Compensator
from station.files.options import DataOptions
from station.options import JudgingOptions, declared, overridden, parsed
from station.results.result import Result
from station.runs import RunFolder


class _Options(JudgingOptions, DataOptions, total=False):
    pass


def assess(
    *data: ArrayLike | Location | Record,
    compensator: GivenCompensator,
    out: Location | None = None,
    bench: Location | None = None,
    **options: Unpack[_Options],
) -> Result:
    """Predict a given compensator's Ms, margins and load step at every point and corner.

    Parameters
    ----------
    *data
        What `design` takes: records, logs, frequency responses, two arrays or a run folder.
    compensator
        "NUM / DEN" or two lists, in falling powers of z and in the command's unit per volt; or
        the gains (kp, ki, kd); or a Controller or a Result.
    out
        A run folder to write, with the report.
    bench
        A bench file, as for `design`. The compensator is then held to its requirements too.
    **options
        The limits and the data options of `design`. The limits default to those of `objective`.

    Returns
    -------
    Result
        The figures, whether the loop is safe or not. Its `breach` is None if every limit is met,
        and else the kind and the message of the first that is not.

    Raises
    ------
    InputError
        The data, the compensator or an option is wrong.
    DesignError
        The data shows no plant.
    """
    limits: dict[str, Any] = dict(options)
    reading = {name: limits.pop(name, None) for name in declared(DataOptions)}
    controller = compensator_of(compensator)
    given = loaded(data, reading, limits.get("topology"), bench)
    specification = overridden(given.specification, parsed(limits, JudgingOptions))
    specification = replace(specification, crossover=None)
    for measurement in given.measurements:
        require_a_likely_noise_limit(measurement.loop, specification)

    def judged() -> Result:
        plants = plants_of(given.measurements, specification)
        found = predict(plants, controller, specification)
        warnings = *given.warnings, *_about_the_compensator(found), *found.warnings
        return Result(found, warnings=warnings, setup=given.setup)

    if out is None:
        return judged()
    with RunFolder.create(Path(out), "assess") as folder:
        for measurement in given.measurements:
            folder.save_record(measurement)
        result = folder.finish(judged())
        if result.breach:  # so that the folder, its report and the history say so
            folder.fail(*result.breach)
    return result


def _about_the_compensator(found: Design) -> Sequence[str]:
    def is_stable(controller: Compensator) -> bool:
        return all(evaluate(plant, controller).stable for plant in found.plants)

    controller, unit = found.controller, found.plants[0].loop.gain_unit
    if all(loop.stable for loop in found.assessments):
        lacking = "The compensator has no integrator, so the output will not reach its setpoint."
        return [] if controller.integral_gain else [lacking]
    if is_stable(controller.scaled(-1)):
        return ["With the opposite sign the loop is stable. The error is setpoint less output."]
    return [
        f"If this compensator runs stably on your converter, check its scale. It is read in {unit}"
        ", so coefficients from ADC counts to PWM counts must be divided by the PWM's steps and by "
        "the volts of one count."
    ]
