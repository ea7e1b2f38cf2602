"""The 80-20 % penumbra along y behind an aperture, for validate.py. Needs no NumPy."""

import math
import zlib
from array import array
from itertools import pairwise
from pathlib import Path

import tomllib
from harness import Run

# The profiles lie at these shares of the Bragg peak's depth, and are sums over x and some planes.
DEPTH_SHARES = (0.1, 0.5, 0.9)
PLANES = 4


def profiles(raw: bytes, shape: list[int]) -> list[list[float]]:
    """For each plane, the sums over x of the float32 voxels with which `raw` ends."""
    nx, ny, nz = shape
    values = array("f", raw[-4 * nx * ny * nz :])
    rows = [sum(values[start : start + nx]) for start in range(0, len(values), nx)]
    return [rows[start : start + ny] for start in range(0, len(rows), ny)]


def fall_voxels(profile: list[float]) -> float:
    """How far a profile that starts on the axis takes to fall from 80 to 20 % of that value."""

    def crossing(level: float) -> float:
        pairs = enumerate(pairwise(profile))
        return next(i + (a - level) / (a - b) for i, (a, b) in pairs if a >= level > b)

    return crossing(0.2 * profile[0]) - crossing(0.8 * profile[0])


def widths_mm(planes: list[list[float]], depths: list[int], case: Path) -> list[float]:
    """The profiles are divided by the open beam's Gaussian, so that only the edge is left."""
    keys = tomllib.loads(case.read_text(encoding="utf-8"))
    voxel_mm, sigma_mm = keys["phantom"]["voxel_mm"], keys["beam"][0]["sigma_mm"]
    half = len(planes[0]) // 2

    def flattened(depth: int, i: int) -> float:
        both_sides = sum(p[half + i] + p[half - 1 - i] for p in planes[depth : depth + PLANES])
        return both_sides * math.exp(((i + 0.5) * voxel_mm / sigma_mm) ** 2 / 2)

    return [voxel_mm * fall_voxels([flattened(d, i) for i in range(half)]) for d in depths]


def worst_difference_mm(case: Path, run: Run, reference: Path) -> float:
    """The run's penumbra less the reference's, at the depth where they differ most."""
    shape = run.summary["grid"]["shape"]
    ours = profiles((run.folder / "energy.npy").read_bytes(), shape)
    theirs = profiles(zlib.decompress(reference.read_bytes().split(b"LOCAL\n", 1)[1]), shape)
    peak = max(range(len(theirs)), key=lambda plane: sum(theirs[plane]))
    depths = [round(share * peak) - PLANES // 2 for share in DEPTH_SHARES]
    pairs = zip(widths_mm(ours, depths, case), widths_mm(theirs, depths, case), strict=True)
    return max((one - other for one, other in pairs), key=abs)
