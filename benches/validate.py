"""Check the depth method against Geant4, MCsquare and TOPAS, and its backends against each other.

    python benches/validate.py                      every part that needs no clinical data
    python benches/validate.py standard fine --case water-160 --case lung
    python benches/validate.py --clinical FOLDER --plans FOLDER --write

Prints the table of docs/validation.md, and exits with 1 if a figure is past its limit. The parts
head, slab and plans need numpy, scipy and SimpleITK.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import harness
import penumbra
from harness import CASES, DEPTH_METHOD, REFERENCES, Failure, Program, Run

PAGE = harness.ROOT / "docs/validation.md"
MARKERS = ("<!-- table: start -->\n", "<!-- table: end -->\n")
HEADINGS = ("Case", "Run", "Against", "Figures (limit)", "Result")
PARTS = ("standard", "fine", "nuclear", "backends", "head", "slab", "plans")
# The option that names each part's data, where it needs any.
FOLDERS = {"head": "clinical", "slab": "clinical", "plans": "plans"}
LIMITS: dict[str, dict[str, float]] = {
    "standard": {"energy": 0.3, "p95": 2, "max": 8, "depth": 2.5},
    "fine": {"energy": 0.3, "p95": 1.6, "max": 5.5, "depth": 1.5},
    "nuclear": {"energy": 1, "p95": 2.5, "depth": 3},
}
# Geant4's lateral spread is uncertain by 2 to 4 %, and at 220 MeV that spread is the whole beam.
OWN_LIMITS = {("water-220", "fine"): {"p95": 2.0}}
NUCLEAR = ".mcsquare-nuclear"
# Geant4 has the protons that scatter off an aperture's edge and lowbeam does not, so the total and
# the depth curve of these cases have no limit.
APERTURE_CASES = ("brass-slit-100", "brass-square-80")
APERTURE_LIMITS = {"energy": None, "p95": 3, "max": 8, "depth": None}
PENUMBRA_LIMIT_MM = 0.5
# It is by far the costliest case, and the other aperture takes the same path.
TOO_SLOW_FOR_SOFTWARE = ("brass-slit-100",)


@dataclass
class Figure:
    name: str
    value: float | None
    # Of the value without its sign. A figure without a limit is there for information.
    limit: float | None = None
    at_least: bool = False

    def holds(self) -> bool:
        if self.limit is None or self.value is None:
            return self.limit is None
        return self.value >= self.limit if self.at_least else abs(self.value) <= self.limit

    def __str__(self) -> str:
        text = f"{self.name} " + ("none" if self.value is None else f"{self.value:.2f}")
        if self.limit is not None:
            text += f" ({'≥ ' if self.at_least else ''}{self.limit:g})"
        return text if self.holds() else f"**{text}**"


@dataclass
class Check:
    case: str
    setting: str
    against: str
    measure: Callable[[], tuple[Run, list[Figure]]]


@cache
def solve(program: Program, case: str, part: str, device: str = "", repeat: str = "") -> Run:
    accuracy = "fine" if part == "fine" else "standard"
    nuclear = str(part == "nuclear").lower()
    settings = (DEPTH_METHOD, f"solver.accuracy={accuracy}", f"physics.nuclear={nuclear}")
    name = "-".join(filter(None, (case, part, device, repeat)))
    return program.run(CASES / f"{case}.toml", name, settings, device)


def page(program: Program, run: Run) -> list[str | Path]:
    """With --keep, each comparison leaves its page beside the result."""
    return ["--page", run.folder / "difference.html"] if program.args.keep else []


def phantom(program: Program, case: str, part: str) -> tuple[Run, list[Figure]]:
    run = solve(program, case, part)
    reference = REFERENCES / f"{case}{NUCLEAR if part == 'nuclear' else ''}.mha"
    found = program.compare(run.folder, reference, "--axis", "z", *page(program, run))
    collimated = case in APERTURE_CASES
    limits = APERTURE_LIMITS if collimated else LIMITS[part] | OWN_LIMITS.get((case, part), {})
    figures = [Figure(name, found[name], limit) for name, limit in limits.items()]
    if collimated:
        wider_mm = penumbra.worst_difference_mm(CASES / f"{case}.toml", run, reference)
        figures.append(Figure("penumbra", wider_mm, PENUMBRA_LIMIT_MM))
    return run, [*figures, Figure("range", found["range_difference_mm"])]


def backends(program: Program, case: str) -> tuple[Run, list[Figure]]:
    shaders = "software" if program.args.device == "cpu" else program.args.device
    runs, changed = {}, 0
    for device in ("cpu", shaders):
        pair = [solve(program, case, "nuclear", device, repeat) for repeat in ("", "again")]
        changed += len({(run.folder / "energy.npy").read_bytes() for run in pair}) - 1
        runs[device] = pair[0]
    found = program.compare(runs[shaders].folder, runs["cpu"].folder)
    return runs[shaders], [Figure("max", found["max"], 1), Figure("changed repeats", changed, 0)]


def head(program: Program) -> tuple[Run, list[Figure]]:
    folder = program.args.clinical / "head"
    run = program.run(folder / "case.toml", "head")
    found = program.compare_head(run.folder, *page(program, run))
    import clinical

    return run, [
        Figure("gamma", found["gamma"]["pass_percent"], 98.4, at_least=True),
        Figure("mean", found["mean"], 2),
        Figure("LETd", clinical.head_letd_percent(run, folder / "mcsquare"), 10),
        Figure("memory", run.peak_bytes / 1e9, 2),
    ]


def slab(program: Program, plan: str) -> tuple[Run, list[Figure]]:
    folder = program.args.clinical / "slab" / plan
    run = program.run(folder / "case.toml", plan)
    import clinical

    dose, edge, letd = clinical.slab_differences(run, folder / "topas-depth.csv")
    return run, [Figure("dose", dose, 3), Figure("range", edge, 1), Figure("LETd", letd)]


def plan(program: Program, name: str) -> tuple[Run, list[Figure]]:
    run = program.run(program.args.plans / name / "case.toml", name)
    found = program.compare_plan(run.folder, name)
    figures = [
        Figure("p95", found["p95"], 1.5),
        Figure("high", found["high"], 1),
        Figure("max", found["max"]),
    ]
    if name == "wide-head":
        figures.append(Figure("warnings", len(run.summary["warnings"]), 0))
    return run, [*figures, Figure("memory", run.peak_bytes / 1e9, 1.5)]


def checks(program: Program, part: str) -> Iterator[Check]:
    names = sorted(path.stem for path in REFERENCES.glob("*.mha"))
    cases = [name for name in names if not name.endswith(NUCLEAR)]
    if part in ("standard", "fine"):
        for case in cases:
            yield Check(
                case, f"{part}, no nuclear", "Geant4", partial(phantom, program, case, part)
            )
    elif part == "nuclear":
        for case in (case for case in cases if case + NUCLEAR in names):
            yield Check(case, "standard", "MCsquare", partial(phantom, program, case, part))
    elif part == "backends":
        for case in (case for case in cases if case not in TOO_SLOW_FOR_SOFTWARE):
            yield Check(case, "standard, WGSL", "CPU backend", partial(backends, program, case))
    elif part == "head":
        yield Check("head plan", "standard", "MCsquare", partial(head, program))
    elif part == "slab":
        for name in ("plan01", "plan06"):
            yield Check(f"slab {name}", "standard", "TOPAS", partial(slab, program, name))
    else:
        for name in harness.PLANS:
            yield Check(name, "standard", "MCsquare", partial(plan, program, name))


def evaluate(check: Check) -> tuple[list[str], str]:
    """The check's row, and what its run cost."""
    cells = [check.case, check.setting, check.against]
    try:
        run, figures = check.measure()
    except Failure as failure:
        print(failure, file=sys.stderr)
        return [*cells, "no result", "**fail**"], ""
    summary = run.summary
    for warning in summary["warnings"]:
        print(f"{check.case}: warning: {warning}", file=sys.stderr)
    verdict = "pass" if all(figure.holds() for figure in figures) else "**fail**"
    cost = f"{run.cpu_seconds:.2f} CPU-s, rank {summary['mean_rank']:.1f}"
    return [*cells, ", ".join(map(str, figures)), verdict], cost


def rewrite_page(rows: list[list[str]]) -> None:
    before, rest = PAGE.read_text(encoding="utf-8").split(MARKERS[0])
    table = MARKERS[0] + harness.table(HEADINGS, rows) + "\n" + MARKERS[1]
    PAGE.write_text(before + table + rest.split(MARKERS[1])[1], encoding="utf-8")


def parse() -> Any:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--case", action="append", help="only cases with this in their name")
    parser.add_argument("--write", action="store_true", help="put the table in docs/validation.md")
    Program.add_options(parser)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {min(unknown)}; there are {', '.join(PARTS)}")
    lacking = {part: folder for part, folder in FOLDERS.items() if not getattr(args, folder)}
    if args.write and (args.parts or args.case or args.set or lacking):
        parser.error(
            "--write takes the whole table: give both folders, and no part, --case or --set"
        )
    for part, folder in lacking.items():
        if part in args.parts:
            parser.error(f"the part {part} needs --{folder}")
        if not args.parts:
            print(f"The part {part} is left out: it needs --{folder}.", file=sys.stderr)
    args.parts = args.parts or [part for part in PARTS if part not in lacking]
    return args


def main() -> int:
    args = parse()
    program = Program(args)
    # The parts that import NumPy come last, or the memory of the others would include it.
    parts = sorted(args.parts, key=lambda part: part in ("head", "slab"))
    chosen = [check for part in parts for check in checks(program, part)]
    chosen = [check for check in chosen if any(text in check.case for text in args.case or [""])]
    if not chosen:
        raise SystemExit("no case of these parts has such a name")
    print(harness.table([*HEADINGS, "Cost"]), flush=True)
    rows = []
    for check in chosen:
        row, cost = evaluate(check)
        print(harness.table_row([*row, cost]), flush=True)
        rows.append(row)
    if args.write:
        rewrite_page(rows)
    passed = sum(row[-1] == "pass" for row in rows)
    print(f"\n{passed} of {len(rows)} rows pass.")
    return int(passed < len(rows))


if __name__ == "__main__":
    sys.exit(main())
