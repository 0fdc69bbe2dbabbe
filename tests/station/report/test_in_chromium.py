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

from station.engine.controller import Controller
from station.engine.record import Record
from station.result import Result
from station.runs import RunFolder
from tests.plants import step_error
from tests.runs import HOSTILE_NAMES, boost_design, given_gains, stored, true_plant, tuned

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


def test_a_tuning_report_shows_the_true_loop_and_can_be_zoomed_and_printed(browser, tmp_path):
    # Whether a swarm runs depends on the data, and the chart must not.
    result = tuned(replace(boost_design(ms=1.3), convergence=np.geomspace(3, 1, 100)))
    charts = show(browser, stored(tmp_path, result))
    assert list(charts) == [
        *("Record: boost", "Plant", "Loop gain", "Nyquist", "Sensitivity", "Setpoint step"),
        *("Disturbance step", "Load step", "Duty effort", "Optimizer convergence"),
        "Speed against Ms",
    ]
    assert verdict(browser).startswith("Verified and committed")
    assert f"{result.controller.kd:.5g}" in verdict(browser)

    hertz, decibels = curve(charts["Plant"], "boost")
    true_gain = np.abs(true_plant().response(hertz * math.tau * 1e-5))
    assert decibels[hertz < 1e4] == pytest.approx(20 * np.log10(true_gain[hertz < 1e4]), abs=0.5)
    for name, ms in ("predicted", result.robustness.ms), ("measured", result.verification.ms):
        assert 10 ** (curve(charts["Sensitivity"], name)[1].max() / 20) == pytest.approx(ms, 0.005)
    time, volts = curve(charts["Setpoint step"], "Final")
    error = step_error(true_plant(), result.controller)[np.round(time / 10).astype(int)]
    assert volts == pytest.approx(1 - error, abs=0.02)
    assert {"Before", "Plain VRFT", "Robust VRFT"} < {*charts["Setpoint step"].text.splitlines()}
    assert f"PM {result.performance.phase_margin_deg:.0f}°" in charts["Loop gain"].text

    chart = charts["Disturbance step"]
    span = "const [a, b] = arguments[0]._fullLayout.xaxis.range; return b - a"
    whole = browser.execute_script(span, chart)
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", chart)
    ActionChains(browser).move_to_element(chart).perform()
    WebDriverWait(browser, 30).until(lambda _: chart.find_elements(By.CLASS_NAME, "hovertext"))
    ActionChains(browser).click_and_hold().move_by_offset(90, 60).release().perform()
    WebDriverWait(browser, 30).until(lambda _: browser.execute_script(span, chart) < whole / 3)

    pages = re.findall(rb"/Type /Page\b", base64.b64decode(browser.print_page()))
    assert 2 <= len(pages) <= 4


def test_names_from_files_stay_text(browser, tmp_path):
    setup = dict(zip(HOSTILE_NAMES, reversed(HOSTILE_NAMES), strict=True))
    result = tuned(boost_design(HOSTILE_NAMES), warnings=HOSTILE_NAMES, setup=setup)
    charts = show(browser, stored(tmp_path, result, HOSTILE_NAMES[0]))
    assert browser.execute_script("return window.owned") is None
    assert browser.find_elements(By.CSS_SELECTOR, "main img, main a[*|href]") == []
    assert browser.title == f"Tuning report: {HOSTILE_NAMES[0]}"
    legend = charts["Nyquist"].find_elements(By.CLASS_NAME, "legendtext")
    assert {HOSTILE_NAMES[0], HOSTILE_NAMES[2]} < {e.get_property("textContent") for e in legend}
    assert "(limiting)" in browser.find_element(By.TAG_NAME, "main").text


def test_given_gains_have_no_search_to_show(browser, tmp_path):
    charts = show(browser, stored(tmp_path, Result(given_gains(Controller("pi", 0, 5e-5)))))
    assert "Speed against Ms" not in charts
    assert verdict(browser).startswith("Designed from data, not yet verified")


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
