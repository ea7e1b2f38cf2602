"""lowbeam beside MCsquare, inside OpenTPS, on the chest CT. Needs `pip install ".[opentps]"`.

    python benches/opentps_engines.py gamma --plans FOLDER
    python benches/opentps_engines.py replay --plans FOLDER --kept FILE.npz

gamma   OpenTPS places two oblique fields and optimises them on lowbeam's beamlets. Both
        calculators then recalculate the plan. Exits with 1 if under 98 % pass gamma 2 %/2 mm.
replay  MCsquare recalculates the plans that `pyradplan_engines.py chest` kept.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import chest
import numpy as np
import SimpleITK as sitk
from harness import printed_json, table
from mcsquare_calculator import MCsquare
from opentps.core.data.images import CTImage, ROIMask
from opentps.core.data.MCsquare import BDL
from opentps.core.data.plan import PlanProtonBeam, PlanProtonLayer, ProtonPlan, ProtonPlanDesign
from opentps.core.io import mcsquareIO, scannerReader
from opentps.core.processing.doseCalculation.doseCalculationConfig import DoseCalculationConfig
from opentps.core.processing.planOptimization.planOptimization import IntensityModulationOptimizer

from lowbeam.opentps import LowbeamDoseCalculator

LEAST_PASS_PERCENT = 98.0
# Single tracks make spikes of dose in anything lighter, so gamma leaves it out.
AIR_G_CM3 = 0.1
# The columns of a BDL after the four of the energy, for each Gaussian.
GAUSSIAN = ["weight#"] + [
    f"{name}#{axis}" for axis in "xy" for name in ("spotSize", "divergence", "correlation")
]


def cpu_seconds() -> float:
    """With those of MCsquare's process."""
    return time.process_time() + sum(os.times()[2:4])


def placed(kind: Any, values: Any, image: Any, **more: Any) -> Any:
    return kind(imageArray=values.T, origin=image.GetOrigin(), spacing=image.GetSpacing(), **more)


def optimised(calculator: Any, ct: Any, target: Any, body: Any) -> Any:
    design = ProtonPlanDesign()
    design.ct, design.calibration = ct, calculator.ctCalibration
    design.gantryAngles, design.couchAngles = [165.0, 115.0], [15.0, 340.0]
    design.spotSpacing, design.layerSpacing, design.targetMargin = 6.0, 5.0, 5.0
    design.defineTargetMaskAndPrescription(target, chest.PRESCRIPTION_GY)
    plan, start = design.buildPlan(), cpu_seconds()
    design.beamlets = calculator.computeBeamlets(ct, plan)
    spot_ms = 1000 * (cpu_seconds() - start) / plan.numberOfSpots
    print(f"Beamlets of {plan.numberOfSpots} spots: {spot_ms:.1f} CPU ms each\n")
    goals = [(target, "DUniform", chest.PRESCRIPTION_GY), (body, "DMax", chest.PRESCRIPTION_GY)]
    for roi, metric, gy in goals:
        if hasattr(design.objectives, "addFidObjective"):  # OpenTPS 2
            design.objectives.addFidObjective(roi, metric, gy)
        else:
            from opentps.core.processing.planOptimization.objectives import dosimetricObjectives

            design.objectives.addObjective(getattr(dosimetricObjectives, metric)(roi, gy))
    IntensityModulationOptimizer("Scipy_L-BFGS-B", plan, maxiter=50).optimize()
    return plan


def gamma(args: argparse.Namespace, calibration: Any, work: Path) -> bool:
    image, target, body = chest.read(args.plans)
    ct = placed(CTImage, sitk.GetArrayFromImage(image), image)
    model = mcsquareIO.readBDL(DoseCalculationConfig().bdlFile)
    ours = LowbeamDoseCalculator(calibration, model, device="cpu")
    masks = {"Target": target, "Body": body}
    plan = optimised(ours, ct, *(placed(ROIMask, m, image, name=n) for n, m in masks.items()))

    theirs = MCsquare(calibration, model, args.protons)
    calculators: dict[str, Any] = {"lowbeam": ours, "MCsquare": theirs}
    volumes, rows = {"density": calibration.convertHU2MassDensity(ct.imageArray).T}, []
    for name, calculator in calculators.items():
        start = cpu_seconds()
        volumes[name] = calculator.computeDose(ct, plan).imageArray.T
        rows.append([name, f"{cpu_seconds() - start:.0f}", *chest.coverage(volumes[name][target])])
    for name, values in volumes.items():
        written = sitk.GetImageFromArray(values.astype(np.float32))
        written.CopyInformation(image)
        sitk.WriteImage(written, work / f"{name}.mha")
    density, *doses = (work / f"{name}.mha" for name in volumes)
    command = [
        sys.executable,
        "-m",
        "lowbeam",
        "compare",
        "--json",
        "--min-density",
        str(AIR_G_CM3),
    ]
    found = printed_json([*command, *doses, "--density", density])
    print(table(["Calculator", "CPU s", *chest.COVERAGE], rows))
    passing, voxels = found["gamma"]["pass_percent"], found["gamma"]["voxels"]
    print(f"\nGamma 2 %/2 mm: {passing:.2f} % of {voxels:,} voxels pass. p95 {found['p95']:.1f} %")
    return bool(passing >= LEAST_PASS_PERCENT)


def model_of(text: str) -> Any:
    """A BDL from the text that `lowbeam.BeamModel.from_arrays` makes."""
    model, lines = BDL(), text.splitlines()
    model.nozzle_isocenter, model.smx, model.smy = map(float, lines[1:6:2])
    columns = np.loadtxt(lines[7:]).T
    model.nominalEnergy, model.meanEnergy, model.energySpread, model.protonsMU = columns[:4]
    for name, values in zip(GAUSSIAN, columns[4:], strict=True):
        # MCsquare gives no dose if position and angle are fully correlated, or not at all.
        kept = np.clip(values, -0.99, 0.99) + 1e-6 if "correlation" in name else values
        setattr(model, name.replace("#", "1"), kept)
        setattr(model, name.replace("#", "2"), kept)
    model.weight2 = 0 * model.weight1
    return model


def plan_of(spots: Any, mu: Any) -> Any:
    plan = ProtonPlan()
    for gantry_deg in np.unique(spots[:, 0]):
        beam, own = PlanProtonBeam(), (spots[:, 0] == gantry_deg) & (mu > 0)
        beam.gantryAngle, beam.isocenterPosition = gantry_deg, spots[own][0, 1:4]
        for energy_mev in np.unique(spots[own, 4])[::-1]:
            layer, chosen = PlanProtonLayer(energy_mev), own & (spots[:, 4] == energy_mev)
            layer.appendSpot(spots[chosen, 5], spots[chosen, 6], mu[chosen])
            beam.appendLayer(layer)
        plan.appendBeam(beam)
    return plan


def replay(args: argparse.Namespace, calibration: Any) -> None:
    (image, target, _), kept = chest.read(args.plans), np.load(args.kept)
    # The CT numbers at which OpenTPS's calibration has the stopping powers of pyRadPlan's.
    listed = np.arange(-1024.0, 4000.0)
    ratios = np.maximum.accumulate(calibration.convertHU2RSP(listed[None])[0])
    ct = placed(CTImage, np.interp(kept["stopping_power"], ratios, listed), image)
    calculator = MCsquare(calibration, model_of(str(kept["beam_model"])), args.protons)
    rows = []
    for engine, weights in zip(kept["engines"], kept["weights"], strict=True):
        dose = calculator.computeDose(ct, plan_of(kept["spots"], weights)).imageArray.T
        rows.append([engine, "MCsquare", *chest.coverage(dose[target])])
    print(table(["Optimised with", "Dose from", *chest.COVERAGE], rows))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=["gamma", "replay"])
    parser.add_argument("--plans", type=Path, required=True, help="the folder with ct/chest.mha")
    parser.add_argument("--kept", type=Path)
    parser.add_argument("--protons", type=float, default=2e6, help="of each run of MCsquare")
    args = parser.parse_args()
    if args.study == "replay" and not args.kept:
        parser.error("replay needs --kept")
    calibration = scannerReader.readScanner(DoseCalculationConfig().scannerFolder)
    if args.study == "replay":
        return replay(args, calibration)
    with tempfile.TemporaryDirectory() as work:
        raise SystemExit(0 if gamma(args, calibration, Path(work)) else 1)


if __name__ == "__main__":
    main()
