"""The planning task on the chest CT that the benchmarks of the planning systems share."""

from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray
from scipy import ndimage

# The target is a sphere that holds the nodule of the lung plan and a few mm of lung around it.
NODULE_MM, TARGET_RADIUS_MM = (72.0, 77.0, -191.0), 15.0
PRESCRIPTION_GY = 2.0
SKIN_HU = -400
# The left side around the nodule, along z, y and x. The optimisers' time grows with the voxels.
CROP = np.s_[45:105, 40:160, 80:]
# The headings of `coverage`.
COVERAGE = ["D98", "D95", "Mean", "D2"]


def read(plans: Path) -> tuple[Any, NDArray[np.bool_], NDArray[np.bool_]]:
    """The cropped CT, and the masks of the target and of the body, (nz, ny, nx)."""
    ct = sitk.ReadImage(plans / "ct/chest.mha", sitk.sitkFloat32)
    places_mm = sitk.PhysicalPointSource(
        sitk.sitkVectorFloat32, ct.GetSize(), ct.GetOrigin(), ct.GetSpacing()
    )
    distance_mm = np.linalg.norm(sitk.GetArrayFromImage(places_mm) - NODULE_MM, axis=-1)
    # The opening parts the patient from the couch and the blanket.
    parts, _ = ndimage.label(ndimage.binary_opening(sitk.GetArrayFromImage(ct) > SKIN_HU))
    tissue = parts == np.bincount(parts[parts > 0]).argmax()
    body = np.array([ndimage.binary_fill_holes(plane) for plane in tissue])
    return ct[CROP[::-1]], (distance_mm < TARGET_RADIUS_MM)[CROP], body[CROP]


def coverage(target_gy: NDArray[Any]) -> list[str]:
    """Of the doses in the target's voxels, in percent of the prescription."""
    d98, d95, d2 = np.percentile(target_gy, [2, 5, 98])
    return [f"{100 * gy / PRESCRIPTION_GY:.1f}" for gy in (d98, d95, target_gy.mean(), d2)]
