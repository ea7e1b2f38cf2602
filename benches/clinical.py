"""The figures of validate.py that `lowbeam compare` does not give."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk
from harness import Run
from numpy.typing import NDArray

Array = NDArray[np.float64]

GRAY_PER_MEV_PER_GRAM = 1.602176634e-10
AIR_G_CM3 = 0.1
# TOPAS's curves are means over a square of this side, on the beam's axis.
SQUARE_MM = 20


def head_letd_percent(run: Run, folder: Path) -> float:
    """The difference of mean LETd in the medium, where MCsquare's dose is above half its peak."""
    images = [
        sitk.ReadImage(folder / f"head-plan.{name}.mha")
        for name in ("dose", "density", "letd-protons")
    ]
    images.append(sitk.ReadImage(run.folder / "letd.mha"))
    dose, density, theirs, ours = (
        sitk.GetArrayFromImage(sitk.Resample(image, images[0])) for image in images
    )
    solid = density > AIR_G_CM3
    high = solid & (dose > dose[solid].max() / 2)
    return float(100 * (ours[high].mean() / theirs[high].mean() - 1))


def on_axis(run: Run, values: Array) -> Array:
    """The mean over the square at each y, with voxels counted by their overlap."""
    grid, centre_mm = run.summary["grid"], run.summary["fields"][0]["origin_mm"]
    shares = []
    for axis in (2, 0):
        step = grid["spacing_mm"][axis]
        faces = grid["origin_mm"][axis] + step * (np.arange(grid["shape"][axis] + 1) - 0.5)
        shares.append(np.diff(np.clip((faces - centre_mm[axis]) / SQUARE_MM, -0.5, 0.5)))
    return np.asarray(np.einsum("zyx,z,x->y", values, *shares))


def distal_80(dose: Array) -> tuple[int, float]:
    """The last bin above 80 % of the maximum, and the crossing in bins."""
    level = 0.8 * dose.max()
    last = int(np.flatnonzero(dose[:-1] > level)[-1])
    return last, last + float((dose[last] - level) / (dose[last] - dose[last + 1]))


def slab_differences(run: Run, curve: Path) -> tuple[float, float, float]:
    """Against a TOPAS curve along +y: the worst dose per proton up to the falling edge in percent,
    that edge's 80 % depth in mm, and the mean LETd up to it in percent."""
    rows = [line for line in curve.read_text().splitlines() if line[:1].isdigit()]
    depth_mm, theirs, their_letd = np.loadtxt(rows, delimiter=",", unpack=True)
    grid = run.summary["grid"]
    own_depth_mm = grid["spacing_mm"][1] * (np.arange(grid["shape"][1]) + 0.5)
    protons = sum(field["protons"] for field in run.summary["fields"])
    dose, letd = (np.load(run.folder / f"{name}.npy").astype(float) for name in ("dose", "letd"))
    ours, weighted = (
        np.interp(depth_mm, own_depth_mm, on_axis(run, values) / protons / GRAY_PER_MEV_PER_GRAM)
        for values in (dose, dose * letd)
    )
    # The edge begins at the last local maximum before the 80 % point.
    top, crossing = distal_80(theirs)
    while theirs[top - 1] > theirs[top]:
        top -= 1
    # One of the curves has an empty first bin.
    before = np.flatnonzero(theirs[: top + 1] > 0)
    errors = 100 * (ours[before] / theirs[before] - 1)
    return (
        float(errors[np.argmax(abs(errors))]),
        float((distal_80(ours)[1] - crossing) * (depth_mm[1] - depth_mm[0])),
        float(100 * ((weighted[before] / ours[before]).mean() / their_letd[before].mean() - 1)),
    )
