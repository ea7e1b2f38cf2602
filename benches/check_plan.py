"""Check the comparison that `lowbeam run` makes with a planning system's dose against PyMedPhys.

    python benches/check_plan.py --clinical FOLDER

The run finds RayStation's RT Dose beside slab/plan06. This script reads that file with pydicom,
brings the two doses to the same terms by itself, and exits with 1 if the pass rates differ by more
than the limit below.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pydicom
import pymedphys
from harness import Program, table
from numpy.typing import NDArray

Array = NDArray[np.float64]

PASS_LIMIT_PERCENT = 0.3
RBE = 1.1
# PyMedPhys tries points at this many steps to the distance criterion, and so reads a little high.
STEPS_PER_DISTANCE = 20


def planned_dose(folder: Path, isocentre_mm: list[float]) -> tuple[list[Array], Array]:
    """The axes z, y and x in the phantom's coordinates, and the dose of one fraction."""
    dose, plan = (pydicom.dcmread(folder / name) for name in ("raystation-dose.dcm", "plan.dcm"))
    planned_mm = plan.IonBeamSequence[0].IonControlPointSequence[0].IsocenterPosition
    x, y, z = np.array(dose.ImagePositionPatient) - np.array(planned_mm) + isocentre_mm
    axes = [
        z + np.array(dose.GridFrameOffsetVector, float),
        y + float(dose.PixelSpacing[0]) * np.arange(dose.Rows),
        x + float(dose.PixelSpacing[1]) * np.arange(dose.Columns),
    ]
    fractions = int(plan.FractionGroupSequence[0].NumberOfFractionsPlanned)
    return axes, dose.pixel_array * float(dose.DoseGridScaling) / fractions


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    Program.add_options(parser)
    args = parser.parse_args()
    if not args.clinical:
        parser.error("--clinical is required")
    program, folder = Program(args), args.clinical / "slab/plan06"
    run = program.run(folder / "case.toml", "plan06")
    grid, found = run.summary["grid"], run.summary["reference"]["gamma"]
    our_axes = [
        grid["origin_mm"][a] + grid["spacing_mm"][a] * np.arange(grid["shape"][a])
        for a in (2, 1, 0)
    ]
    their_axes, theirs = planned_dose(folder, run.summary["case"]["plan"]["isocenter_mm"])
    # The phantom's surface cuts the planning system's grid; what lies in front is not compared.
    theirs[:, their_axes[1] < 0] = 0
    gamma = pymedphys.gamma(
        tuple(their_axes),
        theirs,
        tuple(our_axes),
        RBE * np.load(run.folder / "dose_water.npy").astype(float),
        found["dose_percent"],
        found["distance_mm"],
        lower_percent_dose_cutoff=found["threshold_percent"],
        interp_fraction=STEPS_PER_DISTANCE,
        max_gamma=1.05,
        skip_once_passed=True,
    )
    gamma = gamma[~np.isnan(gamma)]
    passing = 100 * np.mean(gamma <= 1)
    rows = [
        ["lowbeam", str(found["voxels"]), f"{found['pass_percent']:.2f}"],
        ["PyMedPhys", str(gamma.size), f"{passing:.2f}"],
    ]
    print(table(["Gamma by", "Voxels", "Pass (%)"], rows))
    return int(abs(found["pass_percent"] - passing) > PASS_LIMIT_PERCENT)


if __name__ == "__main__":
    sys.exit(main())
