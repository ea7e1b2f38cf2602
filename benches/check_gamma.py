"""Check the gamma of `lowbeam compare` against PyMedPhys, on noisy doses and differing grids.

    python benches/check_gamma.py

PyMedPhys tries points on shells, so its gamma is too high by up to its step and falls towards the
true minimum as the step shrinks. Exits with 1 if the two differ by more than the limits below.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pymedphys
import SimpleITK as sitk
from harness import Program, table, table_row
from numpy.typing import NDArray

Array = NDArray[np.float64]

PASS_LIMIT_PERCENT, MEAN_LIMIT = 1.0, 0.015
STEPS_PER_DISTANCE = 60
# The dose criterion and the threshold in percent, the distance in mm, and whether it is local.
CRITERIA = [(2, 10, 2, False), (3, 10, 3, False), (1, 20, 1, False), (2, 30, 2, True)]


def dose(axes: list[Array], shift_mm: float, random: np.random.Generator) -> Array:
    """A Gaussian beam that rises to a sharp edge, with 1 % noise."""
    z, y, x = np.meshgrid(*axes, indexing="ij")
    depth = (0.6 + 0.02 * z) / (1 + np.exp((z - 20 - shift_mm) / 1.5))
    lateral = np.exp(-((x - shift_mm) ** 2 + y**2) / 50)
    return np.asarray(depth * lateral * (1 + 0.01 * random.standard_normal(z.shape)))


def write(path: Path, axes: list[Array], values: Array) -> Path:
    image = sitk.GetImageFromArray(values)
    image.SetOrigin([axis[0] for axis in axes[::-1]])
    image.SetSpacing([axis[1] - axis[0] for axis in axes[::-1]])
    sitk.WriteImage(image, path)
    return path


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    Program.add_options(parser)
    program, random = Program(parser.parse_args()), np.random.default_rng(1)
    our_axes = [np.arange(-7.3, 38, 1.5), np.arange(-21.1, 22, 2.0), np.arange(-20.6, 22, 1.2)]
    their_axes = [np.arange(0, 30, 2.0), np.arange(-15, 16, 2.5), np.arange(-15, 16, 2.5)]
    ours, theirs = 1.04 * dose(our_axes, 1.6, random), dose(their_axes, 0, random)
    files = (
        write(program.work / "a.mha", our_axes, ours),
        write(program.work / "b.mha", their_axes, theirs),
    )

    print(table(["Criteria", "Voxels", "Pass (%)", "PyMedPhys", "Mean gamma", "PyMedPhys"]))
    failed = False
    for percent, threshold, distance, local in CRITERIA:
        options = (
            f"--dose-percent {percent} --distance-mm {distance} --threshold-percent {threshold}"
        )
        found = program.compare(*files, *options.split(), *["--local"] * local)["gamma"]
        gamma = pymedphys.gamma(
            tuple(their_axes),
            theirs,
            tuple(our_axes),
            ours,
            percent,
            distance,
            lower_percent_dose_cutoff=threshold,
            interp_fraction=STEPS_PER_DISTANCE,
            max_gamma=2,
            local_gamma=local,
        )
        gamma = gamma[~np.isnan(gamma)]
        passing = 100 * np.mean(gamma <= 1)
        failed |= found["voxels"] != gamma.size or abs(found["mean"] - gamma.mean()) > MEAN_LIMIT
        failed |= abs(found["pass_percent"] - passing) > PASS_LIMIT_PERCENT
        name = f"{percent} %/{distance} mm, {'local' if local else 'global'}, above {threshold} %"
        rates = [f"{rate:.2f}" for rate in (found["pass_percent"], passing)]
        means = [f"{mean:.3f}" for mean in (found["mean"], gamma.mean())]
        print(table_row([name, str(gamma.size), *rates, *means]), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
