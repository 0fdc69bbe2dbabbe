"""The main job, as whole processes, where a lab PC keeps it. CI runs this under Wine too."""

import json

from tests.processes import station_process


def test_tune_design_export_and_report_from_a_folder_with_spaces_and_other_letters(
    tmp_path, monkeypatch
):
    folder = tmp_path / "Prüfstand 2" / "电源 Ω"
    folder.mkdir(parents=True)
    monkeypatch.chdir(folder)

    def station(*arguments):
        done = station_process(*arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert b"kp" in station("tune", "sim-boost", "--yes")
    (run,) = (folder / "runs").iterdir()
    tuned = json.loads((run / "result.json").read_text(encoding="utf-8"))
    assert tuned["committed"]
    assert tuned["verification"]["passed"]

    designed = json.loads(station("design", run, "--ms", "1.4", "--out", "größer 1", "--json"))
    assert 0 < designed["controller"]["ki"] < tuned["controller"]["ki"]

    station("export", "größer 1", "--out", "régulateur 1.h")
    assert "#define" in (folder / "régulateur 1.h").read_text(encoding="utf-8")

    (report := folder / "größer 1" / "report.html").unlink()
    station("report", "größer 1")
    assert "größer 1" in report.read_text(encoding="utf-8")
