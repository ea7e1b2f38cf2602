"""Cases from arrays, against the same cases in files."""

import pickle

import numpy as np
import pytest

import lowbeam

ISOCENTRE = [30, 28, 26]
MODEL = {
    "sigma_mm": [[4, 3], [3, 2]],
    "energy_spread_percent": 1,
    "divergence_rad": [0.004, 0.002],
    "correlation": 0.2,
    "protons_per_mu": [1e6, 3e6],
    "distance_mm": 400,
    "source_distance_mm": [2000, 2500],
}
BDL = """Nozzle exit to Isocenter distance\n400
SMX to Isocenter distance\n2000\nSMY to Isocenter distance\n2500
NominalEnergy MeanEnergy EnergySpread ProtonsMU Weight1 SpotSize1x Divergence1x Correlation1x \
SpotSize1y Divergence1y Correlation1y
40 40 1 1e6 1 4 0.004 0.2 3 0.004 0.2
80 80 1 3e6 1 3 0.002 0.2 2 0.002 0.2
"""
SPOTS = {
    "energy_mev": [60, 50],
    "x_mm": [-6, 4],
    "y_mm": 5,
    "mu": [1, 2],
    "isocenter_mm": ISOCENTRE,
}


@pytest.fixture
def model():
    return lowbeam.BeamModel.from_arrays([40, 80], **MODEL)


@pytest.fixture
def water():
    hu = np.zeros((26, 28, 30))
    hu[0] = -1000
    return lowbeam.Case().with_ct(hu, 2)


def dose(case):
    return lowbeam.run(case, device="cpu").dose


def test_arrays_give_the_dose_of_the_same_plan_in_files(water, model, tmp_path):
    (tmp_path / "bdl.txt").write_text(BDL)
    (tmp_path / "hu.csv").write_text("hu,stopping power\n-1000,0.001\n0,1.04\n2000,2\n")
    (tmp_path / "spots.csv").write_text(
        "energy_mev,x_mm,y_mm,mu,gantry_deg,couch_deg,range_shifter,range_shifter_distance_mm\n"
        "60,-6,5,1,30,20,thin,80\n50,4,5,2,270,0,,\n"
    )
    shifter = {"plan.range_shifter": [{"id": "thin", "material": "pmma", "thickness_mm": 5}]}
    files = {"path": tmp_path / "spots.csv", "beam_model": tmp_path / "bdl.txt"}
    in_files = water.with_keys({"plan": files | {"isocenter_mm": ISOCENTRE}} | shifter)
    expected = dose(in_files.with_keys({"ct.calibration": tmp_path / "hu.csv"}))

    tissue = water.with_calibration([-1000, 0, 2000], [0.001, 1.04, 2], "stopping-power")
    set_up = {"gantry_deg": [30, 270], "couch_deg": [20, 0], "range_shifter": ["thin", ""]}
    for given in (model, lowbeam.BeamModel(BDL), tmp_path / "bdl.txt"):
        case = tissue.with_spots(given, **SPOTS, **set_up, range_shifter_distance_mm=80)
        found = dose(pickle.loads(pickle.dumps(case.with_keys(shifter))))
        np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("seed", range(5))
def test_spots_keep_their_order_and_their_weights(water, model, seed):
    random, count = np.random.default_rng(seed), 40
    spots = {
        "energy_mev": random.choice([45.0, 50.5, 70.0], count),
        "x_mm": random.uniform(-9, 9, count),
        "y_mm": random.uniform(-9, 9, count),
        "protons": random.uniform(0, 1e8, count) * random.integers(0, 2, count),
        "gantry_deg": random.choice([0.0, -0.0, 90.0], count),
        "beam": random.integers(5, 7, count),
    }
    case = water.with_spots(model, **spots, isocenter_mm=ISOCENTRE)
    table = case.spots
    for ours, given in [("energy_mev",) * 2, ("scan_x_mm", "x_mm"), ("scan_y_mm", "y_mm")]:
        np.testing.assert_allclose(table[ours], spots[given], atol=1e-4)
    np.testing.assert_allclose(table["protons"], spots["protons"], rtol=1e-12)
    # At a gantry angle of 0 the scan runs along x, and at 90 along y.
    is_turned = spots["gantry_deg"] == 90
    np.testing.assert_allclose(table["x_mm"], 30 + spots["x_mm"] * ~is_turned, atol=1e-4)
    np.testing.assert_allclose(table["y_mm"], 28 + spots["x_mm"] * is_turned, atol=1e-4)
    assert len(set(zip(table["beam"], spots["beam"], is_turned, strict=True))) == 4
    assert set(table["beam"]) == {1, 2, 3, 4}
    assert list(case.with_protons(range(count)).spots["protons"]) == list(range(count))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"protons": 1}, "not both"),
        ({"mu": None}, "protons or mu"),
        ({"mu": [1, -1]}, "negative for spot 1"),
        ({"mu": 0}, "no protons"),
        ({"x_mm": [1, 2, 3]}, "shape"),
        ({"x_mm": []}, "no spots"),
        ({"y_mm": [0, np.nan]}, "y_mm holds a NaN"),
        ({"y_mm": "left"}, "y_mm must be"),
        ({"isocenter_mm": [1, 2]}, "isocenter_mm has the shape"),
        ({"energy_mev": 90}, "outside the beam model"),
        ({"range_shifter": "thick"}, "needs range_shifter_distance_mm"),
        ({"range_shifter": "thick", "range_shifter_distance_mm": 90}, "is unknown"),
        ({"patient_position": "upright"}, "upright"),
    ],
)
def test_wrong_arrays_are_refused_by_name(water, model, change, message):
    with pytest.raises(lowbeam.InputError, match=message):
        _ = water.with_spots(model, **SPOTS | change).spots


def test_a_file_replaces_arrays_and_arrays_a_file(water, model, tmp_path):
    (tmp_path / "spots.csv").write_text("energy_mev,x_mm,y_mm,protons\n60,0,0,7\n")
    keys = {"plan.path": tmp_path / "spots.csv", "plan.isocenter_mm": ISOCENTRE}
    from_file = water.with_spots(model, **SPOTS).with_keys(keys)
    assert list(from_file.spots["protons"]) == [7]
    assert list(from_file.with_protons([9]).with_spots(model, **SPOTS).spots["protons"]) == [
        2e6,
        3e6,
    ]


def test_a_grid_passes_through_the_point_given(water, model):
    grid = water.with_spots(model, **SPOTS).with_grid([4, 5, 6], centre_mm=[1, 1, 100]).grid
    assert (grid.shape, grid.spacing_mm) == ((10, 12, 16), (4, 5, 6))
    assert grid.origin_mm == pytest.approx((1, 1, -2))
