"""The names that people give to the duty, the output and the excitation."""

import re

from station.files.table import plain

USUAL_NAMES = {
    "u": "u duty dutycycle gate vgate pwm "
    "占空比 佔空比 デューティ デューティ比 デューティー 듀티 듀티비",
    "y": "y vout output out outputvoltage 输出电压 輸出電壓 出力電圧 출력전압",
    "r": "r",
}
_REMARK = re.compile(r" #\d+$|(?<=\w\w) *[(\[].*[)\]]|(?<=\w) *\([^()]*=[^()]*\)| +\w+ ?=.*")
_CONTAINER = re.compile(r"(?<=.)(buf|buff|buffer|log|data|array|samples)$")


def is_called(title: str, names: str) -> bool:
    """Whether a title is one of `names`. A repeated one counts, which has a # and a number."""
    return plain(title.partition(" #")[0]) in names.split()


def is_nearly_called(title: str, names: str) -> bool:
    """The same, but for a remark as in "Vout (R=24)", or an ending as in "u_buf"."""
    return _CONTAINER.sub("", plain(_REMARK.sub("", title))) in names.split()
