"""The calculator inside OpenTPS, against OpenTPS's own MCsquare."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from opentps.core.data.images import CTImage, ROIMask
from opentps.core.data.plan import PlanProtonBeam, PlanProtonLayer, ProtonPlan, ProtonPlanDesign
from opentps.core.io import mcsquareIO, scannerReader
from opentps.core.processing.doseCalculation.doseCalculationConfig import DoseCalculationConfig

import lowbeam
from lowbeam.opentps import LowbeamDoseCalculator

ROOT = Path(__file__).parents[2]


@pytest.fixture
def calculator():
    calibration = scannerReader.readScanner(DoseCalculationConfig().scannerFolder)
    model = mcsquareIO.readBDL(DoseCalculationConfig().bdlFile)
    return LowbeamDoseCalculator(calibration, model, device="cpu")


@pytest.fixture
def ct():
    hu = np.zeros((44, 48, 36))
    hu[:22, 8:12], hu[28:, 14:19] = 900, -600
    return CTImage(imageArray=hu, origin=(-50.0, 20.0, 100.0), spacing=(3.0, 2.5, 3.5))


@pytest.fixture
def plan(calculator):
    """Two oblique beams with spots off both axes. The second has a range shifter in one layer."""
    plan = ProtonPlan()
    plan.numberOfFractionsPlanned = 3
    for gantry, couch, energies in [(25.0, 340.0, (100, 110)), (280.0, 30.0, (140, 100))]:
        beam = PlanProtonBeam()
        beam.gantryAngle, beam.couchAngle = gantry, couch
        beam.isocenterPosition = [20.0, 85.0, 160.0]
        for energy in energies:
            layer = PlanProtonLayer(energy)
            layer.appendSpot([12.0, -4.0], [9.0, energy / 5], [1.0, 0.4])
            beam.appendLayer(layer)
        plan.appendBeam(beam)
    beam.rangeShifter = calculator.beamModel.rangeShifters[0]
    setting = beam.layers[0].rangeShifterSettings
    setting.rangeShifterSetting, setting.isocenterToRangeShifterDistance = "IN", 150.0
    return plan


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, atol=share * expected.max())


def use_a_grid_of_its_own(calculator):
    """It starts inside the CT, and reaches past it along y."""
    calculator.scoringOrigin = [-41.0, 31.0, 111.0]
    calculator.scoringVoxelSpacing = [4.0, 5.0, 6.0]
    calculator.scoringGridSize = [28, 26, 17]


def test_the_dose_is_that_of_mcsquare(calculator, ct, plan):
    mcsquare = runpy.run_path(str(ROOT / "benches/mcsquare_calculator.py"))["MCsquare"]
    peer = mcsquare(calculator.ctCalibration, calculator.beamModel, 2e5)
    ours, theirs = calculator.computeDose(ct, plan), peer.computeDose(ct, plan)
    np.testing.assert_allclose(ours.origin, theirs.origin, atol=1e-3)
    assert ours.imageArray.sum() == pytest.approx(theirs.imageArray.sum(), rel=0.03)
    high = theirs.imageArray > 0.1 * theirs.imageArray.max()
    errors = abs(ours.imageArray - theirs.imageArray)[high] / theirs.imageArray.max()
    assert np.percentile(errors, 95) < 0.03


def test_a_scoring_grid_keeps_the_dose_in_its_place(calculator, ct, plan):
    whole = calculator.computeDose(ct, plan)
    calculator.scoringOrigin = whole.origin + whole.spacing * [5, -2, 3]
    calculator.scoringGridSize = [30, 40, 50]
    expected = np.pad(whole.imageArray[5:35, :38, 3:], [(0, 0), (2, 0), (0, 17)])
    assert_close(calculator.computeDose(ct, plan).imageArray, expected, 1e-5)


def test_beamlets_times_the_mu_give_the_dose_and_the_let(calculator, ct, plan):
    use_a_grid_of_its_own(calculator)
    plan.spotMUs = [0, 1, 2, 0.5, 3, 0, 1, 2]
    dose, let = calculator.computeDoseAndLET(ct, plan)
    pair = calculator.computeBeamletsAndLETDose(ct, plan)
    product, let_product = (beamlets.toDoseImage() for beamlets in pair)
    np.testing.assert_array_equal(product.origin, calculator.scoringOrigin)
    assert_close(3 * product.imageArray, dose.imageArray, 0.03)
    assert_close(3 * let_product.imageArray, dose.imageArray * let.imageArray, 0.06)


def test_a_roi_limits_the_rows(calculator, ct, plan):
    inside = np.zeros(ct.gridSize, bool)
    inside[20:30, 10:30, 15:] = True
    roi = ROIMask(imageArray=inside, origin=ct.origin, spacing=ct.spacing)
    calculator.cutoff = 0
    whole, part = (calculator.computeBeamlets(ct, plan, r).toDoseImage() for r in (None, [roi]))
    assert part.imageArray.max() > 0 and not part.imageArray[~inside].any()
    assert_close(part.imageArray, whole.imageArray * inside, 1e-3)


def test_scenarios_follow_the_design(calculator, ct, plan):
    plan.planDesign = ProtonPlanDesign()
    robustness = plan.planDesign.robustness
    robustness.selectionStrategy = robustness.Strategies.REDUCED_SET
    robustness.setupSystematicError, robustness.rangeSystematicError = [0, 0, 7], 0
    with pytest.warns(lowbeam.LowbeamWarning, match="random set-up"):
        nominal, (up, down) = calculator.computeRobustScenarioBeamlets(ct, plan)
    for beamlets, z_mm in [(nominal, 160), (up, 153), (down, 167)]:
        for beam in plan:
            beam.isocenterPosition = [20.0, 85.0, z_mm]
        expected = calculator.computeDose(ct, plan).imageArray
        assert_close(3 * beamlets.toDoseImage().imageArray, expected, 0.03)
    robustness.selectionStrategy = robustness.Strategies.RANDOM
    with pytest.raises(lowbeam.InputError, match="REDUCED_SET"):
        calculator.computeRobustScenarioBeamlets(ct, plan)


def test_a_set_up_that_opentps_ignores_gives_warnings(calculator, ct, plan):
    plan.removeBeam(plan[1])
    ct.patientPosition, plan[0].patientSupportAngle, plan[0].couchAngle = "FFS", 20.0, 0.0
    with pytest.warns(lowbeam.LowbeamWarning, match="FFS"):
        with pytest.warns(lowbeam.LowbeamWarning, match="patientSupportAngle of 20°"):
            calculator.computeDose(ct, plan)


def test_a_calculator_without_a_machine_says_so(ct, plan):
    with pytest.raises(lowbeam.InputError, match="beamModel"):
        LowbeamDoseCalculator().computeDose(ct, plan)


def test_the_example_gives_its_target_the_prescription(capsys):
    runpy.run_path(str(ROOT / "python/examples/in_opentps.py"))
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if "D98" in line]
    assert len(lines) == 2
    np.testing.assert_allclose([[float(w[3]), float(w[6])] for w in lines], 2.0, rtol=0.04)
