"""The engine inside pyRadPlan, against pyRadPlan's own pencil beam."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pyRadPlan as rad
import pytest
import SimpleITK as sitk
from pyRadPlan.core import ComputeCancelledError
from pyRadPlan.cst import create_voi

import lowbeam
from lowbeam.pyradplan import LowbeamEngine

SHAPE, SPACING_MM, ORIGIN_MM = (40, 52, 46), (3.0, 2.5, 3.5), (-60.0, 20.0, 100.0)
VOXEL_MM = {"x": 2.0, "y": 2.5, "z": 3.0}


def image(values):
    made = sitk.GetImageFromArray(values)
    made.SetSpacing(SPACING_MM)
    made.SetOrigin(ORIGIN_MM)
    return made


@pytest.fixture(scope="module")
def patient():
    """A box of fat, with bone outside the body's contour, which both engines must ignore."""
    hu, body, target = np.full(SHAPE, 800.0), np.zeros(SHAPE, np.uint8), np.zeros(SHAPE, np.uint8)
    body[2:-2, 4:-3, 3:-2], target[16:22, 28:35, 24:30] = 1, 1
    hu[body == 1] = -90
    ct = rad.validate_ct(cube_hu=image(hu))
    vois = [
        create_voi(name=name, voi_type=kind, ct_image=ct, mask=image(mask))
        for name, kind, mask in [("Target", "TARGET", target), ("Body", "EXTERNAL", body)]
    ]
    return ct, rad.StructureSet(vois=vois, ct_image=ct)


def plan(engine, **settings):
    pln = rad.IonPlan(radiation_mode="protons", machine="Generic")
    pln.prop_stf = {"gantry_angles": [25, 280], "couch_angles": [340, 30], "bixel_width": 12}
    pln.prop_dose_calc = {"engine": engine, "dose_grid": {"resolution": VOXEL_MM}, **settings}
    return pln


@pytest.fixture(scope="module")
def stf(patient):
    """Two oblique beams, each with three rays off its axis and two energies on each."""
    stf = rad.generate_stf(*patient, plan("HongPB"))
    for beam in stf.beams:
        beam.rays = [r for r in beam.rays if r.ray_pos_bev[[0, 2]].all() and r.beamlets[1:]][:3]
        for ray in beam.rays:
            ray.beamlets = [ray.beamlets[0], ray.beamlets[-1]]
    return stf


@pytest.fixture(scope="module")
def dij(patient, stf):
    return rad.calc_dose_influence(*patient, stf, plan("lowbeam", lowbeam_device="cpu"))


def moments(dij, quantity="physical_dose"):
    """For each spot: the sum, the centre in mm, and the root mean square distance from it."""
    matrix, grid = getattr(dij, quantity).flat[0].astype(float), dij.dose_grid
    places = np.indices(grid.dimensions[::-1]).reshape(3, -1)[::-1].T * grid.resolution_vector
    sums = matrix.sum(axis=0)
    centres = matrix.T @ places / sums[:, None]
    return sums, centres, np.sqrt(matrix.T @ (places**2).sum(1) / sums - (centres**2).sum(1))


def test_each_spot_is_where_the_pencil_beam_puts_it(patient, stf, dij):
    theirs = rad.calc_dose_influence(*patient, stf, plan("HongPB", trace_on_dose_grid=False))
    for name in ("beam_num", "ray_num", "bixel_num"):
        np.testing.assert_array_equal(getattr(dij, name), getattr(theirs, name))
    (sums, centres, sizes), expected = moments(dij), moments(theirs)
    np.testing.assert_allclose(sums, expected[0], rtol=0.05)
    np.testing.assert_allclose(centres, expected[1], atol=1.5)
    np.testing.assert_allclose(sizes, expected[2], rtol=0.05)
    np.testing.assert_allclose(
        moments(dij, "let_dose")[0], moments(theirs, "let_dose")[0], rtol=0.3
    )


def test_a_forward_dose_is_the_matrix_times_the_weights(patient, stf, dij):
    weights = np.random.default_rng(2).uniform(0, 5, dij.total_num_of_bixels)
    weights[[0, 3]] = 0
    expected = dij.compute_result_ct_grid(weights)
    pln = plan("lowbeam", lowbeam_device="cpu")
    for _ in range(2):
        # The second time shows that the plan still names the engine.
        found = rad.calc_dose_forward(*patient, stf.model_copy(deep=True), pln, weights)
        assert pln.prop_dose_calc["engine"] == "lowbeam"
    pairs = zip(found["physical_dose_beam"], expected["physical_dose_beam"], strict=True)
    for pair in [*pairs, (found["physical_dose"], expected["physical_dose"])]:
        ours, product = map(sitk.GetArrayFromImage, pair)
        np.testing.assert_allclose(ours, product, atol=0.03 * product.max())


def test_a_range_shifter_takes_its_thickness_from_the_range(patient, stf):
    def depth_mm(thickness_mm):
        one = stf.model_copy(deep=True)
        one.beams = one.beams[:1]
        beam = one.beams[0]
        beam.rays = beam.rays[:1]
        for beamlet in beam.rays[0].beamlets:
            beamlet.range_shifter.eq_thickness = thickness_mm
            beamlet.range_shifter.source_rashi_distance = beam.sad - 150
        found = rad.calc_dose_influence(*patient, one, plan("lowbeam", lowbeam_device="cpu"))
        grid, column = found.dose_grid, found.physical_dose.flat[0][:, [0]].toarray().ravel()
        places = np.argwhere(column.reshape(grid.dimensions[::-1]) > 0.8 * column.max())[:, ::-1]
        return -(places * grid.resolution_vector).mean(axis=0) @ beam.source_point / beam.sad

    assert depth_mm(0.0) - depth_mm(19.0) == pytest.approx(19 / 0.95, abs=1.5)


def test_an_energy_that_the_machine_lacks_is_refused(patient, stf):
    wrong = stf.model_copy(deep=True)
    wrong.beams[0].rays[0].beamlets[0].energy += 0.3
    with pytest.raises(lowbeam.InputError, match="no energy"):
        rad.calc_dose_influence(*patient, wrong, plan("lowbeam"))


def test_pyradplan_can_cancel(patient, stf):
    engine = LowbeamEngine(plan("lowbeam", lowbeam_device="cpu", keys={"solver.accuracy": "fine"}))
    engine.set_cancel_check(lambda: True)
    with pytest.raises(ComputeCancelledError):
        engine.calc_dose_influence(*patient, stf)


def test_the_example_covers_the_target_and_spares_the_core(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "16"])
    runpy.run_path(str(Path(__file__).parents[1] / "examples/in_pyradplan.py"))
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if " mean " in line]
    means = {words[0]: float(words[2]) for words in lines}
    assert means["OuterTarget"] == pytest.approx(50, rel=0.1)
    assert means["Core"] < 0.6 * means["OuterTarget"]
