"""The report's explorer, in a real browser."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.support.ui import Select

import sims
from tests.sims.running import wait_until

BROWSER, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (BROWSER and DRIVER), reason="chromium is not installed")
HOSTILE = '=<img src="x" onerror="document.title=1"></script><b>&amp;%{x}'


def started(downloads):
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    for flag in [*flags.split(), "disable-component-update", "window-size=1300,2000"]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(DRIVER))


def spread(rng, n, kind):
    return sims.Draw(data=rng.normal(size=n), truth={"mu": 0.0})


def test_a_reader_chooses_hovers_and_downloads_and_text_stays_text(call):
    methods = {
        "mean": lambda data: sims.Estimate(values={"mu": data.mean()}),
        HOSTILE: lambda data: sims.Estimate(values={"mu": data[0]}),
    }
    grid = {"kind": ["plain", HOSTILE], "n": [5, 20, 80]}
    study = sims.run(setting=spread, method=methods, grid=grid, executor="inline", output="a")
    table = study.performance()

    with started(Path.cwd()) as browser:

        def find(selector):
            return browser.find_elements("css selector", selector)

        def status():
            return find("#explorer-status")[0].text

        browser.get(Path("a/report.html").resolve().as_uri())
        wait_until(lambda: status().startswith("12 values"), 60)
        assert Select(find("#explorer-x")[0]).first_selected_option.text == "n"
        assert [each.text for each in find(".legendtext")] == ["mean", HOSTILE]

        Select(find("#explorer-measure")[0]).select_by_visible_text("Bias")
        Select(find("#explorer-x")[0]).select_by_visible_text("kind")
        find("#explorer-filters input")[0].click()
        wait_until(lambda: status().startswith("2 values"), 20)
        shown = table[(table["method"] == HOSTILE) & (table["n"] == 20)]
        point = find(".scatterlayer .point")[1]
        browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", point)
        ActionChains(browser).move_to_element(point).perform()
        wait_until(lambda: find(".hovertext .line"), 20)
        lines = [line.get_attribute("textContent") for line in find(".hovertext .line")]
        assert lines[:3] == [HOSTILE, "n = 20", f"kind = {HOSTILE}"]
        figures = [float(line.rpartition(": ")[2]) for line in lines[3:]]
        assert figures == pytest.approx([*shown[["bias", "bias_mcse"]].iloc[1], 100], rel=0.05)

        find("#explorer-download")[0].click()
        wait_until(Path("measures.csv").exists, 20)
        rows = pd.read_csv("measures.csv")
        assert rows["kind"].tolist() == ["plain", f"'{HOSTILE}"]
        assert rows["value"].tolist() == pytest.approx(shown["bias"].tolist(), rel=1e-12)

        assert browser.title == "spread"
        assert not browser.execute_script("return performance.getEntriesByType('resource')")
        assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]

        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        assert not find("#explorer")[0].is_displayed()
        assert all(each.size["height"] for each in find("table, img, .lead"))
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "screen"})
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
        browser.refresh()
        assert not find("#explorer")[0].is_displayed()
        assert all(find(part)[0].is_displayed() for part in ("table", "img", ".lead"))
