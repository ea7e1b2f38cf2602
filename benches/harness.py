"""Running the lowbeam program from a benchmark, and printing tables.

Only the standard library is imported here: a child's peak memory starts from its parent's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT / "assets/cases"
REFERENCES = ROOT / "assets/reference"
# The paper's cases name another method.
DEPTH_METHOD = "solver.method=depth"
PLANS = ("shifter-gap", "thorax", "lung", "hip", "wide-head")


class Failure(Exception):
    """The program gave an error."""


@dataclass
class Run:
    folder: Path
    wall_seconds: float
    cpu_seconds: float
    peak_bytes: int

    @property
    def summary(self) -> Any:
        return json.loads((self.folder / "summary.json").read_text(encoding="utf-8"))


class Program:
    """The lowbeam binary, with the options that the benchmarks share."""

    @staticmethod
    def add_options(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--lowbeam", type=Path, default=ROOT / "target/release/lowbeam")
        parser.add_argument("--clinical", type=Path, help="the folder with head/ and slab/")
        parser.add_argument("--plans", type=Path, help="the folder with the five plans")
        parser.add_argument("--device", default="cpu")
        parser.add_argument("--threads", type=int, default=os.cpu_count())
        parser.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="passed to every run"
        )
        parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the results here")

    def __init__(self, args: argparse.Namespace) -> None:
        if not args.lowbeam.is_file():
            raise SystemExit(f"{args.lowbeam} is missing: run cargo build --release")
        self.args, self.binary = args, args.lowbeam.resolve()
        self.scratch = tempfile.TemporaryDirectory()
        self.work: Path = args.keep or Path(self.scratch.name)
        self.work.mkdir(parents=True, exist_ok=True)

    def run(
        self,
        case: Path,
        name: str,
        settings: Iterable[str] = (),
        device: str = "",
        threads: int = 0,
        verb: Sequence[str | Path] = ("run",),
    ) -> Run:
        """Runs a case into the folder `name`, and measures the whole process. `verb` is the
        command with options of its own."""
        command = [self.binary, *verb, case, "--out", self.work / name, "--quiet"]
        command += ["--device", device or self.args.device]
        command += ["--threads", str(threads or self.args.threads)]
        for setting in (*settings, *self.args.set):
            command += ["--set", setting]
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            process = subprocess.Popen(command, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            wall_seconds = time.perf_counter() - start
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode:
                log.seek(0)
                raise Failure(f"{name}: status {process.returncode}: {log.read().strip()}")
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(self.work / name, wall_seconds, usage.ru_utime + usage.ru_stime, peak_bytes)

    def compare(self, result: Path, reference: Path, *options: str | Path) -> Any:
        return printed_json([self.binary, "compare", result, reference, "--json", *options])

    def compare_head(self, result: Path, *options: str | Path) -> Any:
        """Against MCsquare's dose of the head plan, in everything denser than 0.1 g/cm³."""
        folder = self.args.clinical / "head/mcsquare"
        mask = ("--density", folder / "icru37.density.mha")
        return self.compare(result, folder / "icru37.dose.mha", *mask, *options)

    def compare_plan(self, result: Path, plan: str) -> Any:
        return plans("errors", result / "dose.mha", self.args.plans / plan / "mcsquare.mha")


def plans(*arguments: str | Path) -> Any:
    return printed_json([sys.executable, ROOT / "benches/plans.py", *arguments])


def printed_json(command: Sequence[str | Path]) -> Any:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Failure(done.stderr.strip())
    return json.loads(done.stdout)


def table_row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def table(headings: Sequence[str], rows: Iterable[Iterable[str]] = ()) -> str:
    return "\n".join(map(table_row, [headings, ["---"] * len(headings), *rows]))
