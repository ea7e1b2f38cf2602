import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse

import lowbeam


def test_scipy_reads_the_files(keys, tmp_path):
    influence = lowbeam.influence(lowbeam.Case(keys), cutoff=1e-3, out=tmp_path, device="cpu")
    stored = scipy.sparse.load_npz(tmp_path / "influence.npz")
    assert stored.shape == (1800, 3) and stored.has_canonical_format
    assert (stored != influence.matrix).nnz == 0
    assert influence.matrix.indices.dtype == np.int32
    table = np.genfromtxt(tmp_path / "spots.csv", delimiter=",", names=True)
    assert list(table["protons"]) == [1e6, 2e6, 3e6] and list(table["x_mm"]) == [12, 0, 9]
    assert influence.summary["influence"]["cutoff"] == 1e-3


def test_other_weights_give_the_dose_of_a_run_with_them(keys):
    case, protons = lowbeam.Case(keys), [0, 5e6, 1e6]
    direct = lowbeam.run(case.with_protons(protons), device="cpu").dose
    found = lowbeam.influence(case, device="cpu").dose(protons)
    np.testing.assert_allclose(found, direct, atol=0.02 * direct.max())


def test_the_matrix_of_let_gives_the_let_of_a_run(keys):
    case, protons = lowbeam.Case(keys).with_keys({"output.letd": True}), [4e6, 1e6, 2e6]
    direct = lowbeam.run(case.with_protons(protons), device="cpu")
    found = lowbeam.influence(case, cutoff=1e-4, let_dose=True, device="cpu").letd(protons)
    high = direct.dose > 0.3 * direct.dose.max()
    np.testing.assert_allclose(found[high], direct["letd_water"][high], rtol=0.1)
    with pytest.raises(lowbeam.InputError, match="let_dose=True"):
        lowbeam.influence(case, device="cpu").letd()


def test_rows_are_limited_to_a_mask(keys):
    case = lowbeam.Case(keys)
    mask = np.random.default_rng(3).random(case.grid.shape) < 0.3
    whole = lowbeam.influence(case, cutoff=0, device="cpu").dose()
    for rows in (mask, mask.ravel()):
        found = lowbeam.influence(case, cutoff=0, rows=rows, device="cpu").dose()
        np.testing.assert_allclose(found, whole * mask, atol=1e-3 * whole.max())
        assert not found[~mask].any()
    for rows, message in [(mask.T, "shape"), (mask & False, "no voxel"), ("Eye", "no structures")]:
        with pytest.raises(lowbeam.InputError, match=message):
            lowbeam.influence(case, rows=rows, device="cpu")


def test_rows_are_limited_to_structures(root):
    case = lowbeam.Case.read(root / "assets/patient/case.toml").with_grid(4)
    model = root / "assets/patient/beam-model.txt"
    places = zip(case.grid.centres_mm(), np.nonzero(case.structure("Target"))[::-1], strict=True)
    middle = [centres[inside].mean() for centres, inside in places]
    case = case.with_spots(model, energy_mev=150, x_mm=0, y_mm=0, mu=1, isocenter_mm=middle)
    dose = lowbeam.influence(case, rows=["Target", "Brainstem"], device="cpu").dose()
    shares = case.structure("Target") + case.structure("Brainstem")
    assert dose[shares > 0.5].any() and not dose[shares == 0].any()


def test_one_call_gives_the_matrix_of_every_scenario(keys, tmp_path):
    errors = [{"shift_mm": [0, 3, 0]}, {"range_percent": -8}]
    case = lowbeam.Case(keys).with_keys({"robustness.scenario": errors})
    matrices = lowbeam.influences(case, out=tmp_path, device="cpu")
    direct = lowbeam.run(case, device="cpu")
    assert len(matrices) == 3
    for number, found in enumerate(matrices):
        expected = direct[f"dose_scenario{number:02}"]
        np.testing.assert_allclose(found.dose(), expected, atol=0.03 * expected.max())
        stored = scipy.sparse.load_npz(tmp_path / f"influence_scenario{number:02}.npz")
        assert (stored != found.matrix).nnz == 0
    (last,) = lowbeam.influences(case, scenarios=[2], device="cpu")
    assert (last.matrix != matrices[2].matrix).nnz == 0


@pytest.fixture(scope="module")
def shared_folder(tmp_path_factory):
    """The tests of the patient share its matrix through the pieces kept here."""
    return tmp_path_factory.mktemp("patient")


def test_the_synthetic_patients_matrix_gives_its_dose(root, shared_folder):
    case = lowbeam.Case.read(root / "assets/patient/case.toml")
    direct = lowbeam.run(case, device="cpu").dose
    found = lowbeam.influence(case, device="cpu", pieces=shared_folder / "pieces").dose()
    np.testing.assert_allclose(found, direct, atol=0.03 * direct.max())


def test_the_example_improves_the_plan(root, shared_folder):
    command = [sys.executable, root / "python/examples/optimise.py", shared_folder]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    planned, optimised = ([float(w) for w in line.split() if w[0].isdigit()] for line in lines)
    assert optimised[1] - optimised[0] < planned[1] - planned[0]
    assert (shared_folder / "report.html").is_file()
