"""Reports as a browser shows and prints them."""

import base64
import math
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import station
from judges.plants import step_error
from station.engine.data.record import Record
from station.engine.structures.controller import Controller
from station.results.result import Result
from station.runs import RunFolder
from tests.runs import (
    HOSTILE_NAMES,
    boost_design,
    boost_records,
    given_gains,
    stored,
    true_plant,
    tuned,
)

QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1280,900"
)


@pytest.fixture(scope="module")
def browser(tool):
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in [*QUIET.split(), "--host-resolver-rules=MAP * ~NOTFOUND", *as_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(tool("chromedriver"))) as driver:
        yield driver


def show(browser, folder):
    """Opens the report, and gives its charts by title."""
    browser.get((folder.path / "report.html").as_uri())
    WebDriverWait(browser, 120).until(lambda _: browser.find_elements(By.CLASS_NAME, "drawn"))
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    charts = browser.find_elements(By.CLASS_NAME, "chart")
    assert all(chart.find_elements(By.CLASS_NAME, "js-line") for chart in charts)
    return {chart.get_attribute("aria-label"): chart for chart in charts}


def curve(chart, name):
    """x and y of the first line of that name, as plotly.js holds them."""
    script = """const [chart, name] = arguments;
                const trace = chart._fullData.find(t => t.name == name && t.fill == "none");
                return [[...trace.x], [...trace.y]]"""
    return np.array(chart.parent.execute_script(script, chart, name), float)


def verdict(browser):
    return browser.find_element(By.ID, "verdict").text


def row(browser, label):
    """The other cells of the first row with this label."""
    cells = browser.find_elements(By.XPATH, f"(//tr[td[1] = '{label}'])[1]/td")
    return [cell.text for cell in cells[1:]]


def true_decibels(hertz, controller=None):
    """Of the plant, or of the loop gain."""
    omega = hertz * math.tau * 1e-5
    gain = true_plant().response(omega) * (controller.response(omega) if controller else 1)
    return 20 * np.log10(np.abs(gain))


def test_a_bench_run_shows_measured_points_that_are_not_the_fit(browser, tmp_path):
    result = station.tune("sim-boost", commit=True, out=tmp_path)
    charts = show(browser, RunFolder.open(tmp_path))
    assert browser.title == "Tuning report: Boost, 23.6 V at 100 kHz"
    assert verdict(browser).startswith("Simulated run. Verified and committed")

    for title, fit in (
        ("Plant", "fit"),
        ("Loop gain", "predicted"),
        ("Sensitivity", "fit of measured"),
    ):
        hertz, decibels = curve(charts[title], "measured")
        scatter = decibels - np.interp(hertz, *curve(charts[title], fit))
        assert len(hertz) > 50
        assert 0.02 < np.std(scatter[hertz > 5e3]) < 3, title  # A fit drawn as dots has none.
    for title, controller in ("Plant", None), ("Loop gain", result.controller):
        hertz, decibels = curve(charts[title], "measured")
        clear = (hertz > 200) & (hertz < 4e3)
        assert decibels[clear] == pytest.approx(true_decibels(hertz[clear], controller), abs=1.5)

    measured = result.verification
    assert f"PM {measured.phase_margin_deg:.0f}°" in charts["Loop gain"].text
    assert "corners" in charts["Loop gain"].text
    predicted = f"{result.performance.phase_margin_deg:.1f}°"
    assert row(browser, "Phase margin") == [
        "≥ 45°",
        predicted,
        f"{measured.phase_margin_deg:.1f}°",
        "pass",
    ]
    assert row(browser, "Ms at the corners")[-1] == "pass, predicted"
    assert row(browser, "control rate") == ["100 kHz"]
    # By the circuit: (1 − D)/√(LC) is 1.16 kHz, and (1 − D)²·R/L is 9.5 kHz.
    resonance, quality = re.fullmatch(r"(\S+) kHz, Q (\S+)", *row(browser, "Resonance")).groups()
    assert (float(resonance), float(quality)) == (pytest.approx(1.16, 0.02), pytest.approx(4, 0.1))
    zero = float(row(browser, "Right-half-plane zero")[0].removesuffix(" kHz"))
    assert zero == pytest.approx(9.5, rel=0.2)


def test_the_sign_off_fails_what_fails(browser, tmp_path):
    show(browser, stored(tmp_path / "measured", tuned(boost_design(), passed=False)))
    assert row(browser, "Ms")[-1] == "FAIL"
    assert row(browser, "Ms at the corners")[-1] == "not enforced"

    station.assess(
        *boost_records(), compensator=(0.5, 0.02, 9), phase_margin=45, out=tmp_path / "unstable"
    )
    charts = show(browser, RunFolder.open(tmp_path / "unstable"))
    assert verdict(browser).startswith("These gains break a limit")
    assert row(browser, "Ms") == ["≤ 1.6", "unstable", "–", "FAIL"]
    assert row(browser, "Phase margin") == ["≥ 45°", "unstable", "–", "FAIL"]
    assert "Setpoint step" not in charts


def test_a_tuning_report_shows_the_true_loop_and_can_be_zoomed_and_printed(browser, tmp_path):
    # Whether a swarm runs depends on the data, and the chart must not.
    result = tuned(replace(boost_design(ms=1.3), convergence=np.geomspace(3, 1, 100)))
    charts = show(browser, stored(tmp_path, result))
    assert [heading.text for heading in browser.find_elements(By.TAG_NAME, "h2")] == [
        *("Verified and committed", "Sign-off", "Load step", "Loop gain", "Before and after"),
        *("Power stage", "Robustness and effort", "How the gains were found", "Data"),
        "To repeat this run",
    ]
    assert {"Load step, measured", "Optimizer convergence", "Record: boost"} < charts.keys()
    assert f"{result.controller.kd:.5g}" in verdict(browser)

    hertz, decibels = curve(charts["Plant"], "fit")
    assert decibels[hertz < 1e4] == pytest.approx(true_decibels(hertz[hertz < 1e4]), abs=0.5)
    peak = 10 ** (curve(charts["Sensitivity"], "predicted")[1].max() / 20)
    assert peak == pytest.approx(result.robustness.ms, 0.005)
    time, volts = curve(charts["Setpoint step"], "New")
    error = step_error(true_plant(), result.controller)[np.round(time / 10).astype(int)]
    assert volts == pytest.approx(1 - error, abs=0.02)
    assert {"Before", "New"} < {*charts["Setpoint step"].text.splitlines()}
    assert "Plain VRFT" not in charts["Setpoint step"].text
    assert "Plain VRFT" in charts["Setpoint step at each stage"].text

    chart = charts["Disturbance step"]
    span = "const [a, b] = arguments[0]._fullLayout.xaxis.range; return b - a"
    whole = browser.execute_script(span, chart)
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", chart)
    ActionChains(browser).move_to_element(chart).perform()
    WebDriverWait(browser, 30).until(lambda _: chart.find_elements(By.CLASS_NAME, "hovertext"))
    ActionChains(browser).click_and_hold().move_by_offset(90, 60).release().perform()
    WebDriverWait(browser, 30).until(lambda _: browser.execute_script(span, chart) < whole / 3)

    pages = re.findall(rb"/Type /Page\b", base64.b64decode(browser.print_page()))
    assert 3 <= len(pages) <= 7


def test_names_from_files_stay_text(browser, tmp_path):
    setup = dict(zip(HOSTILE_NAMES, reversed(HOSTILE_NAMES), strict=True))
    result = tuned(boost_design(HOSTILE_NAMES), warnings=HOSTILE_NAMES, setup=setup)
    charts = show(browser, stored(tmp_path, result, HOSTILE_NAMES[0]))
    assert browser.execute_script("return window.owned") is None
    assert browser.find_elements(By.CSS_SELECTOR, "main img, main a[*|href]") == []
    assert browser.title == f"Report on {HOSTILE_NAMES[0]}: 23.6 V at 100 kHz"
    legend = charts["Nyquist"].find_elements(By.CLASS_NAME, "legendtext")
    assert {HOSTILE_NAMES[0], HOSTILE_NAMES[2]} < {e.get_property("textContent") for e in legend}
    assert "(limiting)" in browser.find_element(By.TAG_NAME, "main").text


def test_given_gains_have_no_search_to_show(browser, tmp_path):
    charts = show(browser, stored(tmp_path, Result(given_gains(Controller("pi", 0, 5e-5)))))
    assert "Speed against Ms" not in charts
    assert verdict(browser).startswith("Judged from data, not yet verified")


def test_a_refused_run_shows_its_cause_and_all_of_its_data(browser, tmp_path):
    folder = RunFolder.create(tmp_path, "refused")
    y = np.zeros(100_000)
    y[77_777] = 9
    folder.save_record(Record(np.full(len(y), 0.5), y, 1e-5))
    folder.save_capture("scope", {"u": y, "y": y, "sample_time": 1e-7, "start_time": 0.0})
    folder.fail("flat-input", "The input <u> is flat.")
    charts = show(browser, folder)
    assert verdict(browser) == "No gains: flat-input\nThe input <u> is flat."
    time, volts = curve(charts["Record"], "output")
    assert (time[volts.argmax()], volts.max()) == (777_770, 9)
    assert "On the oscilloscope" in charts
