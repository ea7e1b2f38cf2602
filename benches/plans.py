"""The plans with a dose by MCsquare, and cases that are made from them.

    python benches/plans.py errors DOSE.mha REFERENCE.mha
    python benches/plans.py variants PLANS_FOLDER OUT_FOLDER

The benchmarks run this as a process of its own, so that NumPy does not count in their memory.
"""

import itertools
import json
import sys
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import tomllib
from scipy.ndimage import gaussian_filter

# Both doses are smoothed by this sigma, which leaves little of the reference's noise.
SMOOTHING_MM = 2.0
AIR_HU = -900
# Of the two weights, among the 18 columns of a BDL.
WEIGHT_COLUMNS = (4, 11)


def errors(dose_file: Path, reference_file: Path) -> dict[str, float]:
    """In percent, over the voxels that the reference scored. `high` is of the mean dose above 70 %
    of the maximum; `p95` and `max` are of single voxels above 10 %, relative to the maximum."""
    reference = sitk.ReadImage(reference_file)
    images = (sitk.Resample(sitk.ReadImage(dose_file), reference), reference)
    scored = sitk.GetArrayFromImage(reference) > 0
    sigmas = [SMOOTHING_MM / spacing for spacing in reversed(reference.GetSpacing())]
    coverage = gaussian_filter(scored.astype(float), sigmas)[scored]
    ours, theirs = (
        gaussian_filter(np.where(scored, sitk.GetArrayFromImage(image), 0.0), sigmas)[scored]
        / coverage
        for image in images
    )
    level = (ours + theirs) / (2 * theirs.max())
    differences = 100 * abs(ours - theirs)[level > 0.1] / theirs.max()
    return {
        "p95": float(np.percentile(differences, 95)),
        "high": float(100 * (ours[level > 0.7].mean() / theirs[level > 0.7].mean() - 1)),
        "max": float(differences.max()),
    }


def crop(source: Path, target: Path) -> None:
    image = sitk.ReadImage(source)
    z, y, x = (
        slice(int(i.min()), int(i.max()) + 1)
        for i in np.nonzero(sitk.GetArrayFromImage(image) > AIR_HU)
    )
    sitk.WriteImage(image[x, y, z], target, True)


def first_gaussian_only(source: Path, target: Path) -> None:
    def single(line: str) -> str:
        cells = line.split()
        if len(cells) != 18 or not cells[0][0].isdigit():
            return line
        cells[WEIGHT_COLUMNS[0]], cells[WEIGHT_COLUMNS[1]] = "1", "0"
        return "\t".join(cells)

    target.write_text("\n".join(map(single, source.read_text().splitlines())) + "\n")


def large_field(target: Path) -> None:
    """260 x 260 mm from the front, in 36 layers of 41 x 41 spots."""
    places = np.linspace(-130, 130, 41)
    spots = itertools.product(np.linspace(200, 78, 36), places, places)
    rows = (f"1,0,0,{energy:.2f},{x},{y},1\n" for energy, y, x in spots)
    target.write_text("beam,gantry_deg,couch_deg,energy_mev,x_mm,y_mm,mu\n" + "".join(rows))


def variants(plans: Path, out: Path) -> dict[str, list[float]]:
    """Writes the files of the variants, and returns the middle of the chest CT."""
    head, lung = (
        tomllib.loads((plans / name / "case.toml").read_text()) for name in ("wide-head", "lung")
    )
    crop(plans / "wide-head" / head["ct"]["path"], out / "cropped.mha")
    first_gaussian_only(plans / "wide-head" / head["plan"]["beam_model"], out / "single.txt")
    large_field(out / "large-field.csv")
    chest = sitk.ReadImage(plans / "lung" / lung["ct"]["path"])
    middle = chest.TransformContinuousIndexToPhysicalPoint([n / 2 for n in chest.GetSize()])
    return {"chest_mm": list(middle)}


if __name__ == "__main__":
    paths = map(Path, sys.argv[2:])
    print(json.dumps(errors(*paths) if sys.argv[1] == "errors" else variants(*paths)))
