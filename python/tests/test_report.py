"""The report in headless Chromium: its viewer against the arrays, without scripts, and in print."""

import base64
import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pypdf import PdfReader
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

PATIENT = Path(__file__).parents[2] / "assets/patient"
MARKUP = "</script><img src=x onerror=alert(1)>&amp;\"'"
QUICK = ["--device", "cpu", "--set", "solver.accuracy=fast", "--set", "physics.nuclear=false"]
# The axes that run to the right and upwards in each plane, each with its sign on a CT console.
PLANES = [((0, 1), (1, -1)), ((0, 1), (2, 1)), ((1, 1), (2, 1))]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        give_up = pytest.fail if os.environ.get("LOWBEAM_REQUIRE_BROWSER") else pytest.skip
        give_up("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1280,1400"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    for flag in [*flags.split(), f"user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture(scope="module")
def result(binary, tmp_path_factory):
    """The patient, with markup for a name, against a dose that is 6 % lower on the left."""
    folder = tmp_path_factory.mktemp("report")
    shutil.copytree(PATIENT, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    structures = pydicom.dcmread(folder / "dicom/structures.dcm")
    structures.StructureSetROISequence[2].ROIName = MARKUP
    structures.save_as(folder / "dicom/structures.dcm")
    run = [binary, "run", folder / "case.toml", *QUICK, "--out", folder / "out"]
    subprocess.run(run, check=True)
    dose = sitk.ReadImage(folder / "out/dose.mha")
    values = sitk.GetArrayFromImage(dose)
    values[:, :, 46:] *= 0.94
    reference = sitk.GetImageFromArray(values)
    reference.CopyInformation(dose)
    sitk.WriteImage(reference, folder / "reference.mha")
    keys = ["--reference", folder / "reference.mha", "--set", "reference.dose_to=medium"]
    subprocess.run([*run, *keys, "--set", "output.rbe=wedenberg"], check=True)
    return folder / "out"


def show(browser, path):
    browser.get(path.as_uri())
    WebDriverWait(browser, 120).until(lambda _: find(browser, "#viewer")[0].is_displayed())
    browser.execute_script("document.getElementById('viewer').scrollIntoView()")


@pytest.fixture
def page(browser, result):
    show(browser, result / "report.html")
    yield browser
    assert browser.get_log("browser") == []


def find(page, selector):
    return page.find_elements(By.CSS_SELECTOR, selector)


def readout(page):
    """What each entry reads, by its name without the unit."""
    pairs = page.execute_script(
        "return [...document.querySelectorAll('.readout div')]"
        ".map(entry => [...entry.children].map(part => part.textContent))"
    )
    return {name.split(" (")[0]: value for name, value in pairs}


def position(page):
    return np.array(readout(page)["x, y, z"].split(", "), float)


def point_at(page, plane, right=0, down=0):
    canvas = find(page, "canvas")[plane]
    return ActionChains(page, duration=0).move_to_element_with_offset(canvas, right, down)


def pictures(page):
    script = "return [...document.querySelectorAll('canvas')].map(canvas => canvas.toDataURL())"
    return page.execute_script(script)


def choose(page, name):
    next(label for label in find(page, "#viewer label") if label.text == name).click()


def test_the_pointer_reads_the_arrays_in_each_plane(page, result):
    summary = json.loads((result / "summary.json").read_text())
    arrays = {name: np.load(result / f"{name}.npy") for name in ("dose", "dose_rbe", "letd", "rbe")}
    reference = sitk.GetArrayFromImage(sitk.ReadImage(result.parent / "reference.mha"))
    difference = 100 * (arrays["dose"] - reference) / summary["reference"]["maximum_gy"]
    expected = {"Dose": arrays["dose_rbe"], "LETd": arrays["letd"], "RBE": arrays["rbe"]}
    expected |= {"Compared": arrays["dose"], "Reference": reference, "Difference": difference}
    random, checked = np.random.default_rng(1), 0
    for plane in [0, 1, 2] * 6:
        point_at(page, plane, *random.integers(-20, 20, 2).tolist()).perform()
        read = readout(page)
        index = (position(page) - summary["grid"]["origin_mm"]) / summary["grid"]["spacing_mm"]
        # The position is rounded, so near a voxel's face it does not tell the voxel.
        if np.abs(index - np.rint(index)).max() > 0.47 or "–" in [read[name] for name in expected]:
            continue
        checked += 1
        for name, values in expected.items():
            half_digit = 0.51 * 10.0 ** -len(read[name].split(".")[1])
            value = values[tuple(np.rint(index[::-1]).astype(int))]
            assert float(read[name]) == pytest.approx(value, abs=half_digit), name
        assert read["Difference"] != "0.00" or read["Gamma"] in ("0.00", "–")
    assert checked >= 10


def test_the_colour_under_the_pointer_is_that_of_its_value(page):
    choose(page, "Difference")
    choose(page, "50 and 90 % lines")
    find(page, "button[value=none]")[0].click()
    find(page, "#opacity")[0].send_keys(Keys.END)
    canvas, seen = find(page, "canvas")[0], set()
    script = """const [canvas, right] = arguments, scale = canvas.width / canvas.clientWidth;
        const x = canvas.width / 2 + right * scale;
        return [...canvas.getContext('2d').getImageData(x, canvas.height / 2, 1, 1).data];"""
    for right in range(-40, 41, 8):
        point_at(page, 0, right).perform()
        red, _, blue, _ = page.execute_script(script, canvas, right)
        value = readout(page)["Difference"]
        if value != "–" and abs(position(page)[0] - 12) > 3:
            is_higher = float(value) > 0
            assert red > blue + 10 if is_higher else (red, blue) == (247, 247)
            seen.add(is_higher)
    assert seen == {False, True}


@pytest.mark.parametrize("plane", [0, 1, 2])
def test_the_wheel_the_keys_and_a_click_move_the_planes(page, plane):
    (right, right_sign), (up, up_sign) = PLANES[plane]
    normal, start, before = 3 - right - up, position(page), pictures(page)
    find(page, ".plane input")[plane].send_keys(Keys.ARROW_RIGHT * 3)
    assert position(page)[normal] == start[normal] + 6 and pictures(page)[plane] != before[plane]
    origin = ScrollOrigin.from_element(find(page, "canvas")[plane])
    ActionChains(page).scroll_from_origin(origin, 0, 100).perform()
    WebDriverWait(page, 20).until(lambda _: position(page)[normal] == start[normal] + 4)

    point_at(page, plane).perform()
    centre = position(page)
    point_at(page, plane, 30, -20).click().perform()
    moved = position(page) - centre
    assert moved[right] * right_sign / (moved[up] * up_sign) == pytest.approx(1.5, rel=0.03)
    assert moved[right] * right_sign > 0
    headings = [float(span.text) for span in find(page, ".plane h3 span")]
    np.testing.assert_allclose(headings[::-1], position(page), atol=1.05)


def test_each_quantity_has_its_own_picture_and_scale(page):
    seen = set()
    for name, unit in [("Dose", "Gy"), ("LETd", "keV"), ("Difference", "%"), ("Gamma", "γ")]:
        choose(page, name)
        (scale,) = [scale for scale in find(page, ".scale") if scale.is_displayed()]
        assert unit in scale.text
        seen.update(pictures(page))
    assert len(seen) == 12


def test_each_dose_has_its_own_isodose_lines(page):
    find(page, "#opacity")[0].send_keys(Keys.HOME)
    stills = page.execute_script(
        "return Object.fromEntries([...document.querySelectorAll('.stills section')].map(part =>"
        " [part.firstChild.textContent, part.querySelector('[stroke=\"#fff\"]').outerHTML]))"
    )
    drawn = {}
    for name in stills:
        choose(page, name)
        drawn[name] = pictures(page)[0]
    for lines in (stills, drawn):
        assert len({lines[name] for name in ("Dose", "Compared", "Reference")}) == 3
        assert lines["LETd"] == lines["Gamma"] == lines["Dose"]


def test_a_structure_goes_off_and_on_in_the_planes_and_the_dvhs(page):
    def curves():
        return [curve.is_displayed() for curve in find(page, "[data-structure='1']")]

    # The viewer opens at the highest dose, which may lie just outside the target.
    for right, down in [(x, y) for x in (0, 20, -20, 40, -40) for y in (0, 20, -20)]:
        point_at(page, 0, right, down).click().perform()
        if "Target" in readout(page)["Inside"]:
            break
    before = pictures(page)
    assert "Target" in readout(page)["Inside"] and curves() == [True] * 3
    choose(page, "Target")
    assert all(a != b for a, b in zip(pictures(page), before, strict=True))
    assert readout(page)["Inside"] == "Body" and curves() == [False] * 3
    find(page, "button[value=all]")[0].click()
    assert pictures(page) == before and curves() == [True] * 3


def test_names_stay_text_and_nothing_is_fetched(page):
    assert [label.text for label in find(page, "#structures label")] == ["Body", "Target", MARKUP]
    assert not find(page, "img") and len(find(page, "script")) == 2
    assert page.execute_script("return performance.getEntriesByType('resource')") == []


def test_without_scripts_every_quantity_has_its_still_planes(browser, result):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get((result / "report.html").as_uri())
        headings = {heading.text for heading in find(browser, "h2") if heading.is_displayed()}
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert {"Dose", "LETd", "Difference", "Gamma", "Structures against the reference"} <= headings
    assert "Slices" not in headings


def test_print_has_the_stills_and_no_controls(page):
    def printed():
        document = io.BytesIO(base64.b64decode(page.print_page()))
        return [sheet.extract_text() for sheet in PdfReader(document).pages]

    sheets = printed()
    text = re.sub(r"\s+", " ", " ".join(sheets))
    assert all(sheet.count("Axial") == sheet.count("Sagittal") for sheet in sheets)
    assert len(sheets) <= 10
    assert text.count("Sagittal") == 7 and "Turn the wheel" not in text and "Settings" in text
    choose(page, "Gamma")
    assert " ".join(printed()).count("Sagittal") == 8


def test_the_page_of_a_comparison_has_the_viewer_too(binary, browser, result):
    path, reference = result.parent / "difference.html", result.parent / "reference.mha"
    subprocess.run([binary, "compare", result / "dose.mha", reference, "--page", path], check=True)
    show(browser, path)
    read = readout(browser)
    assert float(read["Result"]) >= float(read["Reference"]) > 1.5
    assert browser.get_log("browser") == []
