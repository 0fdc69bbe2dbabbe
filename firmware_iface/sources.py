"""The C libraries, their ports and their manifests, which ship in the wheel."""

from pathlib import Path, PurePosixPath

_HERE = Path(__file__).parent
_ENDINGS = (".c", ".h", ".ld", ".mk", "Makefile")
_PUBLIC_HEADERS = "c/station.h", "c/probe/station_probe.h"


def c_sources() -> dict[str, str]:
    """The text of each file, by its path: the libraries under c/, and the ports under ports/.

    At the top are the manifests for CMake, PlatformIO, Arduino and Zephyr.
    """
    texts = _texts_in(_HERE / "manifests", ("",))
    for folder in "c", "ports":
        texts |= {f"{folder}/{name}": x for name, x in _texts_in(_HERE / folder, _ENDINGS).items()}
    # The Arduino IDE builds what is in src/, and nothing else.
    built = [name for name in texts if name.startswith("c/") and name.endswith(".c")]
    for name in *built, *_PUBLIC_HEADERS:
        forward = f'#include "station_options.h"\n#include "../{name}"\n'
        texts[f"src/{PurePosixPath(name).name}"] = forward
    return texts


def _texts_in(folder: Path, endings: tuple[str, ...]) -> dict[str, str]:
    return {
        path.relative_to(folder).as_posix(): path.read_text(encoding="utf-8")
        for path in sorted(folder.rglob("*"))
        if path.is_file() and path.name.endswith(endings)
    }
