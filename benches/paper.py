"""Rerun the experiments of Stammer, Wahl, Kusch and Lathouwers (arXiv 2508.04484).

    python benches/paper.py                         everything
    python benches/paper.py coarse                  a part
    python benches/paper.py fine --case tissue-90 --operator boltzmann
    python benches/paper.py --no-runs               tables and plots of what is finished

Results go to out/paper. Finished runs are kept and reused; delete a run's folder to repeat it.
The plots need numpy, scipy 1.15 or later, and matplotlib.
"""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import harness
from harness import CASES, REFERENCES, Failure, Program, Run

PARTS = ("coarse", "tolerances", "full-rank", "fine")
CASE_NAMES = ("tissue-90", "lung-insert-80", "two-beams-50")
OPERATORS = ("boltzmann", "fokker-planck")
# N of P_N, coarse and fine. The insert's fine Boltzmann run has its own.
ORDERS = {"boltzmann": (75, 115), "fokker-planck": (19, 75)}
INSERT_ORDER = 109
PAPER_TOLERANCE = 0.01
TIGHTER_TOLERANCES = (0.003, 0.001)
# The paper shows the two beams' modes after a fifth of its even steps down from 52.5 MeV.
MODES_MEV = 42
FIGURES = ("energy", "max", "p95", "depth", "negative")


@dataclass(frozen=True)
class Experiment:
    part: str
    case: str
    operator: str
    order: int
    voxel_mm: float = 1.0
    # None at full rank.
    tolerance: float | None = PAPER_TOLERANCE

    @property
    def name(self) -> str:
        rank = f"tolerance-{self.tolerance:g}" if self.tolerance else "full-rank"
        return f"{self.case}_{self.operator}_P{self.order}_{self.voxel_mm:g}mm_{rank}"

    def settings(self) -> list[str]:
        settings = [
            "solver.scheme=paper",
            f"solver.method={'energy' if self.tolerance else 'full-rank'}",
            f"solver.angular_order={self.order}",
            f"physics.scattering={self.operator}",
            f"phantom.voxel_mm={self.voxel_mm}",
        ]
        if self.tolerance:
            settings += [f"solver.tolerance={self.tolerance}", "solver.max_rank=100"]
        if (self.part, self.case) == ("coarse", "two-beams-50"):
            settings.append(f"output.factors_at_mev={MODES_MEV}")
        return settings

    def at_full_rank(self) -> "Experiment":
        return replace(self, part="full-rank", tolerance=None)


Finished = dict[Experiment, Run]


def experiments() -> Iterator[Experiment]:
    for case in CASE_NAMES:
        for operator in OPERATORS:
            coarse_order, fine_order = ORDERS[operator]
            if (case, operator) == ("lung-insert-80", "boltzmann"):
                fine_order = INSERT_ORDER
            coarse = Experiment("coarse", case, operator, coarse_order)
            yield coarse
            yield replace(coarse, part="fine", order=fine_order, voxel_mm=0.25)
            if case != "two-beams-50":
                yield coarse.at_full_rank()
            if (case, operator) == ("tissue-90", "boltzmann"):
                for tolerance in TIGHTER_TOLERANCES:
                    yield replace(coarse, part="tolerances", tolerance=tolerance)


def obtain(program: Program, experiment: Experiment, may_run: bool) -> Run | None:
    """The kept run if it has the same settings and device, or else a new one."""
    folder, record = program.work / experiment.name, program.work / f"{experiment.name}.json"
    request = [*experiment.settings(), *program.args.set, program.args.device]
    if record.is_file() and (folder / "summary.json").is_file():
        kept = json.loads(record.read_text(encoding="utf-8"))
        if kept["request"] == request:
            return Run(folder, *kept["cost"])
    if not may_run:
        return None
    print(f"running {experiment.name}", file=sys.stderr, flush=True)
    record.unlink(missing_ok=True)
    device = "" if experiment.tolerance else "cpu"
    run = program.run(CASES / f"{experiment.case}.toml", folder.name, experiment.settings(), device)
    cost = [run.wall_seconds, run.cpu_seconds, run.peak_bytes]
    record.write_text(json.dumps({"request": request, "cost": cost}), encoding="utf-8")
    return run


def monte_carlo_table(program: Program, finished: Finished) -> str:
    def row(experiment: Experiment) -> list[str]:
        cells = [experiment.case, f"{experiment.operator} P_{experiment.order}"]
        cells.append(f"{experiment.voxel_mm:g}")
        run = finished.get(experiment)
        if run is None:
            return [*cells, "not run" if experiment.tolerance else "full: not run", *[""] * 7]
        page = program.work / f"{experiment.name}.html"
        found = program.compare(run.folder, REFERENCES / f"{experiment.case}.mha", "--page", page)
        cells.append(f"{run.summary['mean_rank']:.2f}" if experiment.tolerance else "full")
        cells += [f"{found[figure]:.1f}" for figure in FIGURES]
        return [*cells, f"{run.cpu_seconds:.1f}", f"{run.peak_bytes / 1e6:.0f}"]

    headings = ("Case", "Operator", "Cell, mm", "Mean rank", *FIGURES, "CPU s", "MB")
    return harness.table(headings, (row(e) for e in experiments() if e.part != "tolerances"))


def full_rank_table(program: Program, finished: Finished) -> str:
    rows = []
    for experiment, run in finished.items():
        full = finished.get(experiment.at_full_rank())
        if full and experiment.tolerance:
            found = program.compare(run.folder, full.folder)
            cells = [experiment.case, f"{experiment.operator} P_{experiment.order}"]
            cells += [f"{experiment.tolerance:g}", f"{run.summary['mean_rank']:.1f}"]
            cells += [f"{found[figure]:.2f}" for figure in ("energy", "max", "p95")]
            rows.append([*cells, f"{run.cpu_seconds:.1f}"])
    headings = ("Case", "Operator", "Tolerance", "Mean rank", "energy", "max", "p95", "CPU s")
    return harness.table(headings, rows)


def cost_table(finished: Finished) -> str:
    """With n cells, m moments and the mean rank r, as the paper counts."""
    rows = []
    for experiment, low in finished.items():
        full = finished.get(experiment.at_full_rank())
        if full and (experiment.part, experiment.case) == ("coarse", "tissue-90"):
            n, m = math.prod(low.summary["grid"]["shape"]), (experiment.order + 1) ** 2
            r = low.summary["mean_rank"]
            costs = [
                ("operations, nm or r²(n + m)", n * m, r * r * (n + m), 0),
                ("unknowns, nm or r(n + m) + r²", n * m, r * (n + m + r), 0),
                ("CPU s", full.cpu_seconds, low.cpu_seconds, 1),
                ("peak memory, MB", full.peak_bytes / 1e6, low.peak_bytes / 1e6, 0),
            ]
            for name, *pair, digits in costs:
                cells = [experiment.operator, name, *(f"{cost:,.{digits}f}" for cost in pair)]
                rows.append([*cells, f"{100 * pair[1] / pair[0]:.3g}"])
    return harness.table(("Operator", "Cost", "Full rank", "Low rank", "% of full rank"), rows)


def plot(program: Program, finished: Finished) -> None:
    # Imported only now, because its memory would count in the peak of every run.
    import paper_plots

    curves = [
        paper_plots.Curve(e.case, e.operator, f"$P_{{{e.order}}}$, {e.voxel_mm:g} mm", run.folder)
        for e, run in finished.items()
        if e.part in ("coarse", "fine")
    ]
    if curves:
        paper_plots.ranks(curves, program.work / "ranks.png")
    saved = [curve for curve in curves if (curve.folder / "angular_basis.npy").is_file()]
    if saved:
        paper_plots.modes(saved, program.work / "modes.png")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--case", action="append", choices=CASE_NAMES)
    parser.add_argument("--operator", choices=OPERATORS)
    parser.add_argument("--no-runs", action="store_true", help="report only what is finished")
    Program.add_options(parser)
    parser.set_defaults(keep=harness.ROOT / "out/paper")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}; the parts are {', '.join(PARTS)}")
    program, runs, failed = Program(args), {}, False
    for experiment in sorted(experiments(), key=lambda experiment: PARTS.index(experiment.part)):
        wanted = (
            experiment.part in (args.parts or PARTS)
            and experiment.case in (args.case or CASE_NAMES)
            and args.operator in (None, experiment.operator)
        )
        try:
            runs[experiment] = obtain(program, experiment, wanted and not args.no_runs)
        except Failure as failure:
            print(f"error: {failure}", file=sys.stderr)
            failed = True
    finished = {e: run for e in experiments() if (run := runs.get(e))}

    sections = {
        "Against Geant4": monte_carlo_table(program, finished),
        "Low rank against full rank": full_rank_table(program, finished),
        "Cost on tissue-90": cost_table(finished),
    }
    text = "\n".join(f"## {title}\n\n{table}\n" for title, table in sections.items())
    (program.work / "tables.md").write_text(text, encoding="utf-8")
    print(text)
    plot(program, finished)
    print(f"Tables, plots and difference pages are in {program.work}")
    return int(failed)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(f"error: {failure}")
