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


@pytest.fixture(scope="module")
def shared_folder(tmp_path_factory):
    """The tests of the patient share its matrix through the pieces kept here."""
    return tmp_path_factory.mktemp("patient")


def test_the_synthetic_patients_matrix_gives_its_dose(root, shared_folder):
    case = lowbeam.Case.read(root / "assets/patient/case.toml")
    direct = lowbeam.run(case, device="cpu").dose
    found = lowbeam.influence(case, device="cpu", pieces=shared_folder / "pieces").dose()
    np.testing.assert_allclose(found, direct, atol=0.02 * direct.max())


def test_the_example_improves_the_plan(root, shared_folder):
    command = [sys.executable, root / "python/examples/optimise.py", shared_folder]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    planned, optimised = ([float(w) for w in line.split() if w[0].isdigit()] for line in lines)
    assert optimised[1] - optimised[0] < planned[1] - planned[0]
    assert (shared_folder / "report.html").is_file()
