"""The cost of influence matrices, and their error against the direct dose.

    python benches/influence.py --clinical FOLDER --plans FOLDER [head] [lung] [patient]

The time is that of the whole command, with its files. The errors are of the matrix times some
protons, against a run with those protons, in percent of that run's maximum. They are over the
voxels denser than 0.1 g/cm³ whose direct dose is above 10 % of that maximum.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import scipy.sparse
from harness import ROOT, Program, Run, table, table_row
from numpy.typing import NDArray

GRAY_PER_MEV_PER_GRAM = 1.602176634e-10
AIR_G_CM3 = 0.1
LOWEST_SHARE = 0.1
# The most CPU time a spot, in ms; then the most error at the 95th percentile, and at worst.
TARGET_MS = {"head": 40, "lung": 60}
TARGET_PERCENT = (1.0, 3.0)


def errors(product: NDArray[np.float32], direct: Run) -> tuple[float, float]:
    """At the 95th percentile, and at worst."""
    dose, energy = (np.load(direct.folder / f"{name}.npy").ravel() for name in ("dose", "energy"))
    voxel_cm3 = math.prod(direct.summary["grid"]["spacing_mm"]) / 1000
    solid = energy * (GRAY_PER_MEV_PER_GRAM / voxel_cm3) > AIR_G_CM3 * dose
    top = dose[solid].max()
    percent = 100 * abs(product - dose)[solid & (dose > LOWEST_SHARE * top)] / top
    return float(np.percentile(percent, 95)), float(percent.max())


def measure(program: Program, name: str, case: Path, seed: int, cutoff: str | None) -> bool:
    """Prints a row of the table, and returns whether it meets the targets."""
    made = program.run(
        case, f"{name}-matrix", verb=["influence", *(["--cutoff", cutoff] if cutoff else [])]
    )
    matrix = scipy.sparse.load_npz(made.folder / "influence.npz")
    planned = np.genfromtxt(made.folder / "spots.csv", delimiter=",", names=True)["protons"]
    # Uniform from nothing to twice the plan's mean, whatever the plan gives the spot.
    random = 2 * planned.mean() * np.random.default_rng(seed).random(len(planned))
    spot_ms = 1000 * made.cpu_seconds / len(planned)
    cells = [name, f"{len(planned):,}", f"{matrix.nnz / 1e6:.1f}", f"{spot_ms:.1f}"]
    is_met = spot_ms <= TARGET_MS.get(name, math.inf)
    for label, protons in (("plan", planned), ("random", random)):
        listed = program.work / f"{name}-{label}.txt"
        np.savetxt(listed, protons)
        settings = ["output.letd=false", "output.formats=['npy']"]
        direct = program.run(case, f"{name}-{label}", settings, verb=["run", "--protons", listed])
        found = errors(matrix @ protons.astype(np.float32), direct)
        cells += [f"{percent:.2f}" for percent in found]
        is_met &= all(np.less_equal(found, TARGET_PERCENT))
    print(table_row([*cells, "yes" if is_met else "NO"]), flush=True)
    return is_met


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    Program.add_options(parser)
    parser.add_argument("cases", nargs="*", help="head, lung, patient or a case file; or else all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cutoff", help="in place of the command's default")
    args = parser.parse_args()
    cases = {
        "head": args.clinical and args.clinical / "head/case.toml",
        "lung": args.plans and args.plans / "lung/case.toml",
        "patient": ROOT / "assets/patient/case.toml",
    }
    chosen = {Path(name).stem: cases.get(name, Path(name)) for name in args.cases or cases}
    if not all(chosen.values()):
        parser.error("head needs --clinical, and lung needs --plans")
    program = Program(args)
    headings = ["Case", "Spots", "Entries, millions", "CPU ms a spot"]
    print(table([*headings, "Plan: p95", "worst", "Random: p95", "worst", "Targets met"]))
    met = [measure(program, name, case, args.seed, args.cutoff) for name, case in chosen.items()]
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
