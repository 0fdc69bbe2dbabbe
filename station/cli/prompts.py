"""Questions for the person at the terminal. They go to standard error, like progress."""

import sys
from typing import TYPE_CHECKING

from station.cli.output import tell
from station.engine.errors import InputError

if TYPE_CHECKING:
    from station.results.result import Result


def confirm_commit(result: "Result") -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        tell("No terminal to ask, and no --yes: the gains are not committed.\n")
        return False
    answer = _ask(f"{result.summary()}\nThese gains are running. Commit them to flash? [y/N] ")
    return answer.strip().lower() in ("y", "yes")


def instruct_operator(instruction: str) -> None:
    if not _ask(f"{instruction}, then press Enter. "):
        raise InputError(
            "Nobody is there to set the next operating point. Add [supply] and [load] to the "
            "bench file, or run at a terminal.",
            "needs-operator",
        )


def _ask(question: str) -> str:
    """The line that was typed; empty at the end of input, or if the terminal has been closed."""
    tell(f"\n{question}")
    try:
        return sys.stdin.readline() if sys.stdin else ""
    except OSError:
        return ""
