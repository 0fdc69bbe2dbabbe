"""One run's folder: what goes into it as the run goes on, and how it is read again."""

import hashlib
import itertools
import json
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from _station_errors import StationError
from station.engine.data.record import Record
from station.engine.data.sweep import Measurement, Sweep
from station.engine.errors import InputError
from station.engine.specification import Specification
from station.files import load_record, write_record
from station.files.formats.sweep_format import stored_sweep, write_sweep
from station.files.text.decoding import read_text
from station.results.result import Failure, Result
from station.results.summary import REPORT_NAME
from station.runs import evidence, storage
from station.runs.naming import MANIFEST, claim_folder, file_name, is_run, numbered
from station.version import VERSION

RESULT = "result.json"
_INNER = "inner"
_BENCH = "bench.toml"
_EVIDENCE = "evidence.json"
_REPORT_MARK = b'<meta name="generator" content="station">'
COMMIT_UNKNOWN = "commit-unknown"
_ENDED_IN_THE_COMMIT = Failure(
    COMMIT_UNKNOWN,
    "The run ended during its commit, so it is unknown whether these gains are in flash. "
    "`station status BENCH` shows what is.",
)


@dataclass
class RunFolder:
    """Get one from `create` or `open`. Whatever cannot be written or read is an InputError."""

    path: Path
    label: str
    created: datetime
    versions: dict[str, str]
    failure: Failure | None = None

    @classmethod
    def create(cls, out: Path | None, label: str) -> Self:
        """A new run: `out` itself if that is absent or empty, and else a folder beside or in it."""
        now = datetime.now().astimezone()
        versions = {
            "station": VERSION,
            "Python": platform.python_version(),
            "numpy": np.__version__,
            "system": f"{platform.system()} {platform.machine()}",
        }
        folder = cls(claim_folder(out and Path(out), label, now), label, now, versions)
        folder._write_manifest()
        return folder

    @classmethod
    def open(cls, path: Path | str) -> Self:
        """The run at `path`, or the newest of the runs in it."""
        path = Path(path)
        if path.name in (MANIFEST, RESULT, REPORT_NAME) and path.is_file():
            path = path.parent
        runs = [cls._read(found) for found in cls.find(path)]
        if not runs:
            fault = "holds no run" if path.exists() else "does not exist"
            raise InputError(
                f"{path} {fault}. Give a folder made by `station tune` or `station design --out`; "
                "`station history` lists them.",
                "not-a-run",
            )
        return max(runs, key=lambda run: run.created)

    @staticmethod
    def find(path: Path) -> list[Path]:
        """`path` if it is a run, and else the runs in it."""
        with storage.reporting_damage(path):
            if is_run(path):
                return [path]
            return sorted(manifest.parent for manifest in path.glob(f"*/{MANIFEST}"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        """An error that ends the block is recorded as the run's failure, and goes on."""
        if isinstance(error, Exception):
            self.fail(getattr(error, "kind", "internal-error"), str(error))
        elif error is not None:
            self.fail("interrupted", "The run was interrupted.")

    def create_inner(self) -> Self:
        """A whole run inside this one, for the current loop of a cascade."""
        return self.create(self.path / _INNER, f"{self.label}, current loop")

    def save_capture(self, name: str, arrays: Mapping[str, ArrayLike]) -> None:
        """Raw data, as it came from an instrument. A name that is taken gets a number."""
        with storage.writing(self._free_path(f"captures/{file_name(name)}", ".npz")) as draft:
            np.savez(draft, allow_pickle=False, **arrays)

    def save_record(self, record: Measurement) -> None:
        """The data of the next operating point."""
        with storage.writing(self._record_path(len(self._record_paths()) + 1)) as draft:
            if isinstance(record, Sweep):
                write_sweep(draft, record)
            else:
                write_record(draft, record, overwrite=True)

    def set_records_aside(self) -> None:
        """Keep the records so far in a numbered folder, and make room for a second design's."""
        try:
            (self.path / "records").rename(self._free_path("records-earlier"))
        except OSError as error:
            raise storage.unwritable(self.path, error) from error

    def save_bench(self, text: str) -> None:
        storage.write_bytes(self.path / _BENCH, text.encode())

    def finish(self, result: Result) -> Result:
        """Store the result and its report, in place of any earlier result of this run."""
        result = replace(result, run=self.path)
        seal = {"created": self.created.isoformat(), "sources": self._digests()}
        storage.write_json(self.path / _EVIDENCE, evidence.encode(result) | seal, indent=None)
        storage.write_json(self.path / RESULT, result.to_dict())
        storage.write_bytes(self.path / REPORT_NAME, self._report(result), durable=False)
        return result

    def commit(self, result: Result, store: Callable[[], None]) -> Result:
        """Have `store` put the result's gains in flash, and keep what became of that.

        Meanwhile the folder says that it is unknown, which stays true if the process dies.
        """
        self._note_commit(result, None)
        try:
            store()
        except StationError as error:
            if error.kind != COMMIT_UNKNOWN:
                self._note_commit(result, False)
            raise
        return self._note_commit(result, True)

    def _note_commit(self, result: Result, committed: bool | None) -> Result:
        """One commit stores both loops of a cascade."""
        inner = result.inner and self._read(self.path / _INNER)._note_commit(
            result.inner, committed
        )
        self.failure = _ENDED_IN_THE_COMMIT if committed is None else None
        if self.failure:
            self._write_manifest()
        result = self.finish(replace(result, committed=committed, inner=inner))
        self._write_manifest()
        return result

    def fail(self, kind: str, message: str) -> None:
        """Say why the run stopped. A full disk here must not hide that first error."""
        self.failure = Failure(kind, message)
        with suppress(InputError):
            self._write_manifest()
            self.redraw()

    def redraw(self, out: Path | None = None) -> Path:
        """Write the report again, from what is stored."""
        report = self._report(self.load_result() if self.has_result else None)
        if out:
            storage.write_output(out, report, (_REPORT_MARK,))
        else:
            storage.write_bytes(self.path / REPORT_NAME, report, durable=False)
        return out or self.path / REPORT_NAME

    def later_sibling(self) -> Path | None:
        """The last of the runs that were given this folder as `out`, and so went beside it."""
        path = self.path.resolve()
        siblings = (path.with_name(numbered(path.name, n)) for n in itertools.count(2))
        return next(reversed([*itertools.takewhile(is_run, siblings)]), None)

    @property
    def has_result(self) -> bool:
        return (self.path / RESULT).exists()

    def load_result(self) -> Result:
        """Refuses a folder whose files contradict each other."""
        from station.runs import agreement  # a design from a file starts faster

        if not self.has_result:
            cause = f"failed: {self.failure.message}" if self.failure else "did not finish."
            raise InputError(f"{self.path} holds no gains, since that run {cause}", "no-result")
        with storage.reading_json(self.path / _EVIDENCE) as data:
            result = evidence.decode(data, self.path)
            agreement.check_evidence(result, data)
            created, sources = data.get("created"), dict(data.get("sources", {}))
            is_another_run = created and datetime.fromisoformat(created) != self.created
        if is_run(self.path / _INNER):
            result = replace(result, inner=self._read(self.path / _INNER).load_result())
        with storage.reading_json(self.path / RESULT) as data:
            if evidence.decode_controller(data["controller"]) != result.controller:
                raise ValueError(f"its gains are not those that {_EVIDENCE} vouches for")
            agreement.check_result(data, result, has_ended_well=self.failure is None)
        self._check_sources(result, sources)
        if is_another_run:
            with storage.reporting_damage(self.path / MANIFEST):
                raise ValueError(f"it is of another run than {_EVIDENCE}, which began at {created}")
        return result

    def _check_sources(self, result: Result, digests: dict[str, str]) -> None:
        """The records and the bench file, unless they were deleted. Old runs have no `digests`."""
        from station.runs import agreement

        paths, points = self._record_paths(), len(result.design.plants)
        with storage.reporting_damage(records := self.path / "records"):
            count = len(paths) if len(paths) < points else len([*records.glob("point-*.npz")])
            if records.exists() and count != points:
                raise ValueError(f"it holds {count} operating point(s), and the result {points}")
        for index, path in enumerate(paths[:points]):
            measurement = self._measurement_at(path)
            with storage.reporting_damage(path):
                agreement.check_measurement(measurement, result, index)
        with storage.reporting_damage(self.path / _BENCH):
            if bench := self._bench_settings():
                agreement.check_bench(bench, result)
        for name, digest in self._digests().items() if digests else ():
            with storage.reporting_damage(self.path / name):
                if digests.get(name) != digest:
                    raise ValueError(f"it is not the file that {_EVIDENCE} was made from")

    def _digests(self) -> dict[str, str]:
        """Of what a result is made from. The bench file's comments and line ends do not count."""
        digests = {}
        for path in self._record_paths():
            with storage.reporting_damage(path), path.open("rb") as file:
                digests[f"records/{path.name}"] = hashlib.file_digest(file, "sha256").hexdigest()
        with storage.reporting_damage(self.path / _BENCH):
            if bench := self._bench_settings():
                text = json.dumps(bench, sort_keys=True)
                digests[_BENCH] = hashlib.sha256(text.encode()).hexdigest()
        return digests

    def _bench_settings(self) -> dict[str, Any]:
        if not (self.path / _BENCH).exists():
            return {}
        import tomllib  # a design from a file starts faster

        return tomllib.loads(read_text(self.path / _BENCH))

    def measurements(self) -> list[Measurement]:
        """A record or a sweep for each operating point that the run reached."""
        if self.has_result:
            self.load_result()  # so that they are known to be this run's
        return [*map(self._measurement_at, self._record_paths())]

    def records(self) -> list[Record]:
        """Those of the measurements that are against time."""
        return [each for each in self.measurements() if isinstance(each, Record)]

    def specification(self) -> Specification:
        """The design options, with the seed. For a run with no gains, its release's defaults."""
        if self.has_result:
            return self.load_result().design.specification
        was_tracking = self.versions.get("station", "").startswith("0.1.")
        return Specification(objective="tracking" if was_tracking else None)

    @classmethod
    def _read(cls, path: Path) -> Self:
        with storage.reading_json(path / MANIFEST) as data:
            error = data["error"]
            return cls(
                path,
                str(data["label"]),
                datetime.fromisoformat(data["created"]).astimezone(),
                {name: str(version) for name, version in data["versions"].items()},
                error and Failure(str(error["kind"]), str(error["message"])),
            )

    def _write_manifest(self) -> None:
        manifest = {
            "label": self.label,
            "created": self.created.isoformat(),
            "versions": self.versions,
            "error": self.failure and self.failure._asdict(),
        }
        storage.write_json(self.path / MANIFEST, manifest)

    def _report(self, result: Result | None) -> bytes:
        from station.report.run import Run, render_report  # a design with no folder starts faster

        run = Run(
            self.label,
            self.path.resolve().name,
            self.created,
            self.versions,
            self._bench(),
            [*map(self._measurement_at, self._record_paths())],
            self._scope_capture(),
            result,
            self.failure,
        )
        return render_report(run)

    def _bench(self) -> str | None:
        with storage.reporting_damage(path := self.path / _BENCH):
            return path.read_text("utf-8", "replace") if path.exists() else None

    def _scope_capture(self) -> dict[str, Any] | None:
        """The longest capture that came from an oscilloscope."""
        paths = (self.path / "captures").glob("[!.]*.npz")
        for path in sorted(paths, key=lambda path: (-path.stat().st_size, path.name)):
            with storage.reporting_damage(path), np.load(path, allow_pickle=False) as arrays:
                if {"u", "y", "sample_time", "start_time"} <= set(arrays):
                    return dict(arrays)
        return None

    @staticmethod
    def _measurement_at(path: Path) -> Measurement:
        with storage.reporting_damage(path):
            sweep = stored_sweep(path)
        return sweep or load_record(path)[0]

    def _record_path(self, number: int) -> Path:
        return self.path / "records" / f"point-{number}.npz"

    def _record_paths(self) -> list[Path]:
        return list(itertools.takewhile(Path.exists, map(self._record_path, itertools.count(1))))

    def _free_path(self, stem: str, suffix: str = "") -> Path:
        paths = (self.path / (numbered(stem, n) + suffix) for n in itertools.count(1))
        return next(path for path in paths if not path.exists())
