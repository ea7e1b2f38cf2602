import json
import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import lowbeam


def test_a_variable_rbe_follows_from_the_dose_and_the_let(keys):
    case = lowbeam.Case(keys).with_keys({"output": {"rbe": "wedenberg", "alpha_beta_gy": 3}})
    results = lowbeam.run(case, device="cpu")
    dosed = results.dose > 1e-6
    dose, letd, rbe = (results[name][dosed].astype(float) for name in ("dose", "letd_water", "rbe"))
    expected = (np.sqrt(9 + 12 * dose * (1 + 0.434 * letd / 3) + 4 * dose**2) - 3) / (2 * dose)
    np.testing.assert_allclose(rbe, expected, rtol=1e-5)
    np.testing.assert_allclose(results["dose_rbe"][dosed], dose * rbe, rtol=1e-5)


def test_a_case_file_gives_what_the_command_line_writes(root, tmp_path):
    path = root / "tests/stored/v1/case.toml"
    command = [sys.executable, "-m", "lowbeam", "run", path, "--device", "cpu", "--out", "command"]
    subprocess.run(command, cwd=tmp_path, check=True)
    results = lowbeam.run(path, device="cpu")
    results.write(tmp_path / "python")
    for folder in ("command", "python"):
        np.testing.assert_array_equal(results.dose, np.load(tmp_path / folder / "dose.npy"))
    assert results.summary == json.loads((tmp_path / "python/summary.json").read_text())
    assert results.grid == lowbeam.Grid((10, 5, 6), (4.0, 4.0, 3.0), (2.0, 2.0, 1.5))
    assert list(results) == ["energy", "dose"] and "letd" not in results


def test_an_array_keeps_its_axes_whatever_its_layout(keys):
    hu = np.zeros((15, 10, 12), np.int16, order="F")
    hu[2:5, :4, 6:] = 900
    hu[-1, -1, -1] = -500
    boxes = [
        {"min_mm": [12, 0, 4], "max_mm": np.array([24, 8, 10]), "hu": np.float32(900)},
        {"min_mm": [22, 18, 28], "max_mm": [24, 20, 30], "hu": -500},
    ]
    boxed = lowbeam.run(lowbeam.Case(keys).with_keys({"phantom.box": boxes}), device="cpu")
    scanned = lowbeam.run(lowbeam.Case({"beam": keys["beam"]}).with_ct(hu, 2), device="cpu")
    assert scanned.grid == boxed.grid
    np.testing.assert_allclose(scanned.dose, boxed.dose, atol=1e-3 * boxed.dose.max())
    np.testing.assert_array_equal(scanned["density"] > 1.3, hu == 900)


def test_a_case_is_unchanged_by_its_variants_and_survives_pickling(keys):
    case = lowbeam.Case(keys)
    assert case.grid.shape == (15, 10, 12)
    finer = pickle.loads(pickle.dumps(case.with_keys({"output": {"voxel_mm": 1}})))
    assert finer.grid.shape == (30, 20, 24) and case.grid.shape == (15, 10, 12)
    assert list(case.with_protons([4, 5, 6]).spots["protons"]) == [4, 5, 6]
    assert list(case.spots["energy_mev"]) == [50, 40, 35]


def test_mistakes_raise_exceptions_that_name_them(keys):
    case = lowbeam.Case(keys)
    with pytest.raises(lowbeam.InputError, match="did you mean voxel_mm"):
        lowbeam.run(case.with_keys({"phantom.voxelmm": 1}))
    with pytest.raises(OSError, match="absent.toml"):
        lowbeam.run("absent.toml")
    with pytest.raises(ValueError, match="unknown device"):
        lowbeam.run(case, device="tpu")
    with pytest.raises(lowbeam.DeviceError):
        lowbeam.run(case, device="gpu", gpu=99)
    with pytest.raises(lowbeam.InputError, match=r"\(nz, ny, nx\)"):
        case.with_ct(np.zeros((4, 4)), 1)
    with pytest.raises(lowbeam.InputError, match="NaN"):
        lowbeam.run(lowbeam.Case().with_ct(np.full((2, 2, 2), np.nan), 1))
    with pytest.raises(lowbeam.InputError, match="2 numbers of protons were given for 3 spots"):
        lowbeam.run(case.with_protons([1, 2]))
    with pytest.warns(lowbeam.LowbeamWarning, match="no effect"):
        lowbeam.run(case.with_keys({"solver.scheme": "paper"}), device="cpu")


def test_other_threads_run_and_ctrl_c_stops_a_solve(keys):
    scenarios = [{"range_percent": i / 100} for i in range(1000)]
    case = lowbeam.Case(keys).with_keys(
        {"robustness.scenario": scenarios, "solver.accuracy": "fine"}
    )
    heard = []

    def interrupt():
        while not heard:
            time.sleep(0.01)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        lowbeam.run(case, device="cpu", progress=lambda fraction, rank: heard.append(fraction))
    assert heard[-1] < 0.5


def test_the_bar_shows_time_left(keys, capsys):
    scenarios = [{"range_percent": i / 100} for i in range(1000)]
    case = lowbeam.Case(keys).with_keys({"robustness.scenario": scenarios})
    shown = []

    def interrupt():
        while "s left" not in "".join(shown):
            time.sleep(0.05)
            shown.append(capsys.readouterr().err)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        lowbeam.run(case, device="cpu", progress=True)
    assert "%" in "".join(shown)
