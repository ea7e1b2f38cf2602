"""Running MCsquare, and scaling its time to 1 % noise."""

import argparse
import importlib.util
import re
import resource
import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

IN_PACKAGE = "core/processing/doseCalculation/protons/MCsquare"
# Few enough that the run is nearly all start-up and output.
START_UP_PROTONS = 2000


@dataclass
class Run:
    protons: int
    wall_seconds: float
    cpu_seconds: float
    own_noise_percent: float | None


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mcsquare", type=Path, help="its folder; default: in opentps-core")
    parser.add_argument("--binary", default="MCsquare_linux", help="default: the generic one")
    parser.add_argument("--protons", type=float, default=1e6)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--time-with",
        type=Path,
        metavar="REFERENCE.mha",
        help="also give the time to 1 %% noise where this image is above half its maximum",
    )


def folder(args: argparse.Namespace) -> Path:
    if args.mcsquare:
        return Path(args.mcsquare).resolve()
    package = importlib.util.find_spec("opentps")
    if package is None or not package.submodule_search_locations:
        raise SystemExit("MCsquare is missing: pip install --no-deps opentps-core==2.0.0")
    return Path(package.submodule_search_locations[0], IN_PACKAGE)


def install(work: Path, args: argparse.Namespace) -> None:
    shutil.copytree(folder(args) / "Materials", work / "Materials")
    shutil.copyfile(folder(args) / args.binary, work / "MCsquare").chmod(0o755)


def simulate(work: Path, protons: int, threads: int, seed: int, settings: str) -> Run:
    """Runs on the CT, beam model and plan in `work`. The times are those of the whole process."""
    shutil.rmtree(work / "Outputs", ignore_errors=True)
    head = f"Num_Threads {threads}\nRNG_Seed {seed}\nNum_Primaries {protons}\n"
    (work / "config.txt").write_text(head + settings)
    cpu, wall = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    command = ["./MCsquare", "config.txt"]
    run = subprocess.run(command, cwd=work, capture_output=True, text=True, check=False)
    wall = time.perf_counter() - wall
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu
    if run.returncode or not (work / "Outputs/Dose.raw").exists():
        raise SystemExit(f"MCsquare failed ({run.returncode}):\n{run.stdout}{run.stderr}")
    noise = re.findall(r"uncertainty: ([\d.]+)", run.stdout)
    return Run(protons, round(wall, 3), round(cpu, 3), float(noise[-1]) if noise else None)


def seeds(seed: int) -> tuple[int, int]:
    """For two independent runs. They lie far apart, in case threads count up from the seed."""
    return 10_000 * seed, 10_000 * seed + 5000


def noise_percent(halves: list[Array], high: NDArray[np.bool_]) -> float:
    """The mean relative standard error of the mean of two independent runs, over `high`."""
    a, b = (half[high] for half in halves)
    return float(100 * np.sqrt(np.pi / 2) * np.mean(abs(a - b) / np.maximum(a + b, 1e-30)))


def time_to_one_percent(
    halves: list[Run], noise: float, run: Callable[[int], Run]
) -> dict[str, float]:
    """Noise falls as 1/√protons, and time is a start-up, paid once, plus a cost per proton."""
    start_up, protons = run(START_UP_PROTONS), sum(half.protons for half in halves)
    if halves[0].protons < 5 * START_UP_PROTONS:
        raise SystemExit(f"timing needs --protons of {10 * START_UP_PROTONS} or more")
    figures = {"protons": protons * noise**2}
    for clock in ("wall_seconds", "cpu_seconds"):
        short, half = getattr(start_up, clock), np.mean([getattr(run, clock) for run in halves])
        per_proton = (half - short) / (halves[0].protons - start_up.protons)
        figures[f"start_up_{clock}"] = fixed = short - per_proton * start_up.protons
        figures[clock] = fixed + per_proton * figures["protons"]
    return figures
