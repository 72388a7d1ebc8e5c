"""The pages, in Chromium. With AURICLE_SCREENSHOTS set to a folder, each is saved there to be looked at."""

import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import AURICLE, grid, read, responses, run, run_json, small_words, write_transfer
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

pytestmark = pytest.mark.skipif(not shutil.which("chromedriver"), reason="chromium-driver is not installed")

PAGES = ["eval", "eval_alone", "transfer", "audio", "upsample", "inspect", "srgan", "pinn", "tcn"]

# Copies what reaches the loudspeakers, on the audio thread, so that a busy machine loses none of it.
TAP = """
window.heard = [[], []];
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function(to, ...rest) {
    if (to instanceof AudioDestinationNode) {
        const code = `registerProcessor('tap', class extends AudioWorkletProcessor { process([ears]) {
            this.port.postMessage([0, 1].map((ear) => Array.from(ears[ear] ?? new Float32Array(128))));
            return true; }})`;
        to.context.audioWorklet.addModule('data:text/javascript,' + encodeURIComponent(code)).then(() => {
            const tap = new AudioWorkletNode(to.context, 'tap', {numberOfOutputs: 0});
            tap.port.onmessage = ({data}) => data.forEach((ear, index) => heard[index].push(...ear));
            connect.call(this, tap);
        });
    }
    return connect.call(this, to, ...rest);
};
"""


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    offline = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--mute-audio", *offline):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": TAP})
        yield driver


@pytest.fixture(scope="module")
def pages(tmp_path_factory, listener, trained):
    folder = tmp_path_factory.mktemp("pages")
    sparse, dense = folder / "sparse.sofa", folder / f"{'a_long_name_' * 4}.sofa"
    made = {name: folder / f"{name}.html" for name in PAGES}
    run("subsample", listener, "--layout", "lap19", "-o", sparse)
    run("upsample", sparse, "--grid", listener, "-o", dense, "--report", made["upsample"])
    run("upsample", sparse, "--grid", listener, "--method", "sh", "-o", folder / "sh.sofa")
    run("eval", listener, dense, "--exclude", sparse, "--also", folder / "sh.sofa", "--report", made["eval"])
    run("eval", listener, dense, "--localisation", "--listen", "--report", made["eval_alone"])
    run("inspect", sparse, "--report", made["inspect"])
    values = np.fft.rfft(responses(grid(), 1))[:, :1, 5:40:5]
    field = write_transfer(folder / "field.sofa", grid(), values, np.arange(5, 40, 5) * 375.0)
    run("subsample", field, "--layout", "cube80", "-o", folder / "known.sofa")
    run("upsample", folder / "known.sofa", "--method", "sh", "--grid", field, "-o", folder / "fit.sofa")
    run("eval", field, folder / "fit.sofa", "--exclude", folder / "known.sofa", "--report", made["transfer"])
    soundfile.write(folder / "mono.wav", np.random.default_rng(0).uniform(-0.1, 0.1, 48000), 48000)
    for name, source in (("a", listener), ("b", dense)):
        run("render", folder / "mono.wav", "--orbit", "--sofa", source, "-o", folder / f"{name}.wav")
    run("eval", folder / "a.wav", folder / "b.wav", "--report", made["audio"])
    made["srgan"] = trained("srgan_20to1280_fast", "train.epochs=1") / "report.html"
    return made | {"pinn": trained("pinn_fast") / "report.html", "tcn": trained("tcn") / "report.html"}


def show(browser, page, width=1280, scheme="light"):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )
    browser.get(page.as_uri())


def find(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector)


def listen(browser, samples=24000):
    """The next samples of both ears, once any fade is over."""
    browser.execute_script("heard = [[], []]")
    WebDriverWait(browser, 120, 0.05).until(lambda b: b.execute_script("return heard[1].length") >= samples + 12000)
    return np.array(browser.execute_script(f"return heard.map((ear) => ear.slice(12000, {samples + 12000}))"))


def left_over_right_db(ears):
    return 10 * np.log10(np.sum(ears[0] ** 2) / np.sum(ears[1] ** 2))


def drag(browser, dial, x, y):
    chain = ActionChains(browser).click_and_hold(find(browser, f".{dial} .source"))
    chain.move_to_element_with_offset(find(browser, f".{dial}"), x, y).release().perform()


def play_steady_noise(browser, page):
    show(browser, page)
    browser.execute_script(
        "document.querySelector('.player').scrollIntoView(); document.querySelector('select').value = 'steady'"
    )
    find(browser, "button").click()


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.parametrize(("width", "scheme"), [(390, "dark"), (1280, "light")])
def test_a_page_fits_follows_the_scheme_and_opens_with_its_finding(browser, pages, name, width, scheme):
    show(browser, pages[name], width, scheme)
    assert browser.execute_script("return [document.documentElement.scrollWidth <= innerWidth, innerWidth]") == [
        True,
        width,
    ]
    assert browser.execute_script(
        "return [...document.querySelectorAll('.table')].every((t) => t.scrollWidth <= t.clientWidth)"
    )
    red = int(re.findall(r"\d+", find(browser, "body").value_of_css_property("background-color"))[0])
    assert (red < 60) if scheme == "dark" else (red > 240)
    assert find(browser, "h1 + p").get_attribute("class") == "finding"
    assert len(browser.find_elements(By.CSS_SELECTOR, ".scores tr")) >= 3 and find(browser, ".scores dd").text
    assert not re.search(r"\b(lsd|ild|itd|snr|error|loss)_|_(db|us|loss|rate)\b|\bnan\b", find(browser, "body").text)
    if name != "transfer":
        assert find(browser, "h2").text == "Listen" and (width < 500 or find(browser, "button").rect["y"] < 800)
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    if folder := os.environ.get("AURICLE_SCREENSHOTS"):
        height = browser.execute_script("return document.documentElement.scrollHeight")
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.save_screenshot(Path(folder, f"{name}_{scheme}.png"))


@pytest.mark.parametrize("name", ["eval", "upsample", "inspect", "srgan"])
def test_a_source_on_the_left_is_louder_in_the_left_ear(browser, pages, name):
    play_steady_noise(browser, pages[name])
    drag(browser, "azimuth", -80, 0)
    for choice in browser.find_elements(By.CSS_SELECTOR, "input[type=radio]"):
        choice.click()
        assert left_over_right_db(listen(browser)) > 3
    drag(browser, "azimuth", 80, 0)
    assert left_over_right_db(listen(browser)) < -3
    find(browser, "input[type=radio]").click()
    drag(browser, "elevation", -30, -100)
    assert int(find(browser, ".elevation").get_attribute("aria-valuenow")) > 80
    assert abs(left_over_right_db(listen(browser))) < 1.5
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("name", ["eval", "audio"])
def test_switching_leaves_no_gap(browser, pages, name):
    if name == "eval":
        play_steady_noise(browser, pages[name])
    else:
        show(browser, pages[name])
        find(browser, "button").click()
    listen(browser)
    browser.execute_script("heard = [[], []]")
    for choice in 2 * browser.find_elements(By.CSS_SELECTOR, "input[type=radio]"):
        choice.click()
        time.sleep(0.1)
    ears = np.array(browser.execute_script("return heard"))
    power = np.convolve(np.sum(ears**2, 0), np.ones(240) / 240, "valid")
    assert len(power) > 4800 and power.min() > 0.08 * np.median(power)
    assert browser.get_log("browser") == []


def test_the_baselines_on_the_page_are_those_of_the_commands(browser, pages, listener, tmp_path):
    sparse = pages["eval"].with_name("sparse.sofa")
    run("upsample", sparse, "--method", "barycentric", "--grid", listener, "-o", tmp_path / "b.sofa")
    expected = run_json("eval", listener, tmp_path / "b.sofa", "--exclude", sparse)["lsd_db"]
    show(browser, pages["eval"])
    assert f"Barycentric interpolation {expected:.2f}" in find(browser, "table").text
    assert f"From {len(read(sparse))} measured" in find(browser, ".finding").text


def ticks(browser, title):
    """The place of each label under the first plot whose title begins so."""
    figure = browser.find_element(By.XPATH, f"//figure[starts-with(normalize-space(.), '{title}')]")
    texts = figure.find_elements(By.CSS_SELECTOR, "text[x]:not([text-anchor])")
    return {text.text: float(text.get_dom_attribute("x")) for text in texts}


def test_the_axes(browser, pages):
    show(browser, pages["srgan"])
    for title in ("Left ear", "Median plane"):
        at = ticks(browser, title)
        assert at["2k"] - at["1k"] == pytest.approx(at["10k"] - at["5k"], abs=0.3)
    at = ticks(browser, "Error over the sphere")
    assert at["left"] < at["front"] < at["right"]
    assert list(ticks(browser, "Validation LSD")) == ["0", "1", "2"]
    show(browser, pages["inspect"])
    rings = browser.find_elements(By.CSS_SELECTOR, "figure")[1].find_elements(By.CSS_SELECTOR, "path[fill]")
    loudest = [path.get_dom_attribute("d") for path in rings if path.get_dom_attribute("d").count("M") > 1][-1]
    assert np.mean([float(x) for x in re.findall(r"M([\d.]+)", loudest)[1:]]) < at["front"]


def test_a_running_page_reloads_itself_but_not_while_it_plays(browser, collection, tmp_path):
    words = small_words("srgan_20to1280_fast", collection, tmp_path, "train.epochs=1000000")
    page = tmp_path / "report.html"
    with subprocess.Popen([AURICLE, *words, "--threads", "1"], stderr=subprocess.DEVNULL) as process:
        try:
            while not page.exists() or "Listen" not in page.read_text():
                assert process.poll() is None
                time.sleep(0.1)
            shutil.copy(page, tmp_path / "running.html")
        finally:
            process.terminate()
    assert "http-equiv" not in page.read_text() and "stopped" in page.read_text()
    running = tmp_path / "running.html"
    running.write_text(re.sub("(refresh' content=')10", r"\g<1>3", running.read_text()))
    show(browser, running)
    browser.execute_script("window.isOld = true; document.querySelector('button').click()")
    time.sleep(4)
    assert browser.execute_script("return window.isOld")
    show(browser, running)
    browser.execute_script("window.isOld = true")
    WebDriverWait(browser, 60).until(lambda b: not b.execute_script("return window.isOld"))
