"""Lets the station's packages live beside a user's own `drivers`, `cext` and so on.

The user's always keeps its name. Where it is a package or a folder, our modules are found under it
as well. Where that cannot be, the error says what to rename.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, all_suffixes
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).absolute().parent
"""The folder that holds our packages."""
PACKAGES = "drivers", "firmware_iface", "cext"


class _Finder:
    """Finds our modules under the user's packages; and, if it is asked first, our packages."""

    def __init__(self) -> None:
        self.is_first = False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, child = name.rpartition(".")
        if name in PACKAGES:
            return PathFinder.find_spec(name, [str(ROOT)])
        if package not in PACKAGES:
            return None
        spec = PathFinder.find_spec(name, [str(ROOT / package)])
        # Importing ours would replace an attribute that the user's __init__.py has set.
        if spec and child in vars(sys.modules[package]):
            raise _clash(f"`{child}` in {sys.modules[package].__file__}", name)
        return spec


_FINDER = _Finder()


def join_users_packages() -> None:
    """From now on, `drivers.mcu` and the like are found even if `drivers` is the user's."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder) + 1, _FINDER)


def ignore_users_packages() -> None:
    """For the `station` program, which runs no code of the user's."""
    _FINDER.is_first = True
    sys.meta_path[:] = [_FINDER, *(each for each in sys.meta_path if each is not _FINDER)]


def give_way(name: str) -> None:
    """For our package `name` to call as it loads: the user's of that name takes its place."""
    spec = None if _FINDER.is_first else _users(name)
    if spec is not None:
        join_users_packages()
        sys.modules[name] = module = module_from_spec(spec)
        assert spec.loader is not None
        spec.loader.exec_module(module)


def require(*packages: str) -> None:
    """Raise ImportError if a module of the user's has the name of one of ours in `packages`.

    None of the user's code is run to find out.
    """
    for package in () if _FINDER.is_first else packages:
        loaded = sys.modules.get(package)
        if (spec := loaded.__spec__ if loaded else _users(package)) is None:
            continue
        if spec.submodule_search_locations is None:
            raise _clash(str(spec.origin), package)
        own = ROOT / package
        for folder in map(Path, spec.submodule_search_locations):
            if not _holds_the_station(folder.parent):
                theirs = dict(_modules_in(folder))
                if shared := sorted(theirs.keys() & dict(_modules_in(own)).keys()):
                    names = (f"{package}.{each}" for each in shared)
                    raise _clash(" and ".join(map(theirs.__getitem__, shared)), ", ".join(names))


def users_folders(name: str) -> list[str]:
    """The user's folders of this name that have no `__init__.py`, and which ours would hide."""
    spec = _users(name)
    return list(spec.submodule_search_locations or ()) if spec and not spec.origin else []


def _users(name: str) -> ModuleSpec | None:
    """What `import name` would find if no copy of the station were there."""
    entries = [entry for entry in sys.path if not _holds_the_station(Path(entry))]
    spec = PathFinder.find_spec(name, entries)
    if spec is None or spec.origin:
        return spec
    # Python would search the whole path again for the parts of a namespace package.
    spec.submodule_search_locations = folders = list(spec.submodule_search_locations or ())
    return spec if any(map(_holds_python, folders)) else None


def _holds_the_station(folder: Path) -> bool:
    return os.path.isfile(folder / "firmware_iface" / "framing.py")  # noqa: PTH113 (never raises)


def _holds_python(folder: str) -> bool:
    endings = tuple(all_suffixes())
    return any(name.endswith(endings) for _, _, names in os.walk(folder) for name in names)


def _modules_in(folder: Path) -> Iterator[tuple[str, str]]:
    """The name and the path of each."""
    for entry in os.scandir(folder):
        is_module = entry.is_dir() or entry.name.endswith(tuple(all_suffixes()))
        if is_module and not entry.name.startswith("__"):
            yield entry.name.partition(".")[0], entry.path


def _clash(theirs: str, name: str) -> ImportError:
    return ImportError(
        f"Your {theirs} has the same name as the station's own {name}, and Python can load only "
        "one. Rename yours, or run the `station` program, which does not mind.",
        name=name,
    )
