"""The names that people give to the duty, the output, the excitation and the frequency."""

import re

import numpy as np

from station.engine.arrays import Array
from station.files.table import SHORTEST_STRETCH, Column, plain

USUAL_NAMES = {
    "u": "u duty dutycycle gate vgate pwm "
    "占空比 佔空比 デューティ デューティ比 デューティー 듀티 듀티비",
    "y": "y vout output out outputvoltage 输出电压 輸出電壓 出力電圧 출력전압",
    "r": "r",
}
_REMARK = re.compile(r" #\d+$|(?<=\w\w) *[(\[].*[)\]]|(?<=\w) *\([^()]*=[^()]*\)| +\w+ ?=.*")
_CONTAINER = re.compile(r"(?<=.)(buf|buff|buffer|log|data|array|samples)$")
ANGULAR = re.compile(
    r"\b(l(og(10)?|[gn])_?)?(w|wout|ω|omega|angular)(\b|_)|rad ?(/|per|_) ?s", re.IGNORECASE
)
_FREQUENCY = re.compile(
    r"(log(10|2|e)?|lg|ln)?(fr?|fr?[kmg]?hz|[kmg]?hz)(log(10)?)?"
    r"|.*(freq|fréq|frec|частота|频率|頻率|周波数|주파수).*"
)


def is_called(title: str, names: str) -> bool:
    """Whether a title is one of `names`. A repeated one counts, which has a # and a number."""
    return plain(title.partition(" #")[0]) in names.split()


def is_nearly_called(title: str, names: str) -> bool:
    """The same, but for a remark as in "Vout (R=24)", or an ending as in "u_buf"."""
    return _CONTAINER.sub("", plain(_REMARK.sub("", title))) in names.split()


def is_frequency(column: Column) -> bool:
    """Whether its title names a frequency, and its first values are those of a sweep."""
    if not len(column.values) or column.title.endswith(("(real)", "(imag)")):
        return False
    if _is_a_command(column.values):
        return False
    if column.unit and column.unit.symbol == "Hz":
        return bool(column.values[0] != column.values[-1]) or len(column.values) == 1
    if column.unit and column.unit.symbol == "s" and "rad" not in column.title:
        return False  # PicoScope can title its time "Frequency"
    is_named = _FREQUENCY.fullmatch(plain(column.name)) or ANGULAR.search(column.title)
    start = column.values[:6]
    return bool(is_named and is_swept(start) and np.diff(start).all())


def _is_a_command(values: Array) -> bool:
    """A switching frequency goes up and down about one level. A sweep spans a decade or more."""
    if len(values) < SHORTEST_STRETCH or is_swept(values):
        return False
    low, high = np.quantile(values, [0.1, 0.9])  # a log may begin with the converter's start
    return bool(low < high < 2 * low)


def is_swept(values: Array) -> bool:
    """Whether the frequencies run one way."""
    steps = np.diff(values)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
