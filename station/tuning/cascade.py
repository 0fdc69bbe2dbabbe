"""Average current mode: the current loop, then the voltage loop around it, and one commit."""

from dataclasses import replace

from station.engine.specification import Specification
from station.results.result import Result
from station.runs import RunFolder
from station.tuning.rig.points import Operator
from station.tuning.rig.rigs import Rig
from station.tuning.run import Decision, TuningRun

_ONE_AT_A_TIME = (
    "This is the current loop alone. The voltage loop can only be designed around it once it runs: "
    "paste it, and then run `station tune BENCH --loop {}`."
)


def tune_cascade(
    rig: Rig,
    folder: RunFolder,
    specification: Specification,
    operator: Operator | None,
    decide: Decision,
) -> Result:
    """The voltage loop's result, with the current loop's as `inner`.

    The current loop passes its own verification first, and is on trial again all through the
    voltage loop's run. So the commit stores both, or neither.
    """
    assert rig.own
    assert rig.inner
    inner_rig = rig.turned_to(rig.inner)
    # What states a speed is meant for the voltage loop, and the limit on noise for the duty.
    for_inner = replace(
        specification, crossover=None, settling_time=None, reference_model=None, effort=None
    )
    rig.progress("Tuning the current loop")
    if not rig.inner.trial:
        alone = TuningRun(inner_rig, folder, for_inner, operator).tune(lambda _: False)
        advice = _ONE_AT_A_TIME.format(rig.own.description.name)
        return folder.finish(replace(alone, warnings=(advice, *alone.warnings)))
    with folder.create_inner() as inner_folder:
        inner = TuningRun(inner_rig, inner_folder, for_inner, operator).tune(lambda _: False)

    rig.progress("Tuning the voltage loop")
    around, for_outer = (
        replace(rig, inner_gains=inner.controller),
        replace(specification, duty_noise=None),
    )
    return TuningRun(around, folder, for_outer, operator, inner).tune(decide)
