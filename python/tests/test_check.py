"""A variable RBE, and the check against a reference dose, as Python sees them."""

import numpy as np
import pytest

import lowbeam


def test_a_variable_rbe_is_its_formula_on_the_arrays(keys):
    case = lowbeam.Case(keys).with_keys({"beam.protons": 2e8, "output.alpha_beta_gy": 3})
    results = lowbeam.run(case.with_keys({"output.rbe": "wedenberg"}), device="cpu")
    irradiated = results.dose > 1e-3
    d, letd, r = (
        results[n][irradiated].astype(float) for n in ("dose", "letd_water", "alpha_beta")
    )
    expected = (np.sqrt(r**2 + 4 * d * (r + 0.434 * letd) + 4 * d**2) - r) / (2 * d)
    assert d.max() > 1 and set(r) == {3}
    np.testing.assert_allclose(results["rbe"][irradiated], expected, rtol=1e-6)
    np.testing.assert_allclose(results["dose_rbe"][irradiated], d * expected, rtol=1e-6)


def test_a_missed_limit_is_in_the_summary(keys, tmp_path):
    case = lowbeam.Case(keys).with_keys({"beam.protons": 1e6, "output.formats": ["dicom"]})
    lowbeam.run(case, device="cpu").write(tmp_path)
    reference = {"path": str(tmp_path / "dose.dcm"), "limit": [{"mean_percent": 3}]}
    for percent in (2, 4):
        higher = case.with_keys({"beam.protons": 1e4 * (100 + percent), "reference": reference})
        summary = lowbeam.run(higher, device="cpu").summary
        assert summary["reference"]["mean_percent"] == pytest.approx(percent, abs=0.01)
        assert summary["limits_met"] is (percent < 3)
