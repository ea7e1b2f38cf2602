"""Time lowbeam beside MCsquare, and against itself as threads, spots, area and air grow.

    python benches/speed.py --clinical FOLDER --plans FOLDER
    python benches/speed.py peers --case tissue-90 --software

Every time is that of a whole process, from start to written files, with the same threads. Prints
Markdown tables. The part peers needs the packages of benches/requirements.txt; threads and the head
plan need --clinical; the other plans and the part variants need --plans. Run it on an idle machine.
"""

import argparse
import itertools
import json
import platform
import statistics
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import harness
from harness import CASES, DEPTH_METHOD, PLANS, REFERENCES, ROOT, Failure, Program, Run, table

PARTS = ("peers", "threads", "spots", "area", "variants")
# The protons of MCsquare's short run, and the ratio to its CPU time that lowbeam aims for.
PEER_CASES = {
    "tissue-90": (3e5, 30),
    "water-160": (2.4e5, 30),
    "bone-air-110": (3e5, 80),
    "head": (6e5, 500),
    **dict.fromkeys(PLANS, (1.5e5, 100)),
}
STANDARD = (DEPTH_METHOD, "solver.accuracy=standard", "physics.nuclear=true")
# Repeats stop once they have taken this long together.
REPEAT_SECONDS = 12
CAVEAT = (
    "This is MCsquare's generic binary, since its AVX2 one refuses AMD processors; on an Intel "
    "processor the AVX2 one may be faster, and the ratios lower."
)


def median_run(program: Program, case: Path, name: str, device: str = "", threads: int = 0) -> Run:
    runs: list[Run] = []
    while len(runs) < program.args.repeats and sum(r.wall_seconds for r in runs) < REPEAT_SECONDS:
        runs.append(program.run(case, name, STANDARD, device, threads))
    return median(runs)


def median(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run.cpu_seconds)[len(runs) // 2]


def has_data(args: argparse.Namespace, case: str) -> bool:
    return bool(args.plans if case in PLANS else args.clinical or case != "head")


def case_file(program: Program, case: str) -> Path:
    if case in PLANS:
        return Path(program.args.plans, case, "case.toml")
    return (
        Path(program.args.clinical, "head/case.toml") if case == "head" else CASES / f"{case}.toml"
    )


def reference_file(program: Program, case: str) -> Path:
    if case == "head":
        return Path(program.args.clinical, "head/mcsquare/head-plan.dose.mha")
    return REFERENCES / f"{case}.mcsquare-nuclear.mha"


def run_mcsquare(program: Program, case: str) -> tuple[Path, Any]:
    """Its result, and the driver's record."""
    args, stem = program.args, program.work / f"mcsquare-{case}"
    command: list[str | Path] = [args.peers_python]
    if case == "head":
        result, model = Path(f"{stem}.dose.mha"), args.clinical / "beam-models/dcpt-v2.bdl.txt"
        command += [
            ROOT / "benches/peers/mcsquare_plan.py",
            args.clinical / "head/dicom",
            model,
            stem,
        ]
    elif case in PLANS:
        result = Path(f"{stem}.json")
        command += [ROOT / "benches/peers/mcsquare_spots.py", case_file(program, case), result]
    else:
        result = Path(f"{stem}.npy")
        command += [ROOT / "benches/peers/mcsquare_run.py", case_file(program, case), result]
    command += ["--protons", str(args.effort * PEER_CASES[case][0]), "--threads", str(args.threads)]
    command += [] if case in PLANS else ["--time-with", reference_file(program, case)]
    command += ["--binary", args.binary]
    command += ["--mcsquare", args.mcsquare] if args.mcsquare else []
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Failure(f"MCsquare on {case}: {done.stderr.strip()}")
    return result, json.loads(Path(f"{stem}.json").read_text())


def accuracy(program: Program, case: str, result: Path) -> str:
    if case in PLANS:
        # MCsquare's short runs of these are only timed.
        found = program.compare_plan(result, case) if result.is_dir() else {}
        return ", ".join(f"{name} {value:.2f}" for name, value in found.items())
    if case == "head":
        found = program.compare_head(result)
        passing = found["gamma"]["pass_percent"]
        return f"mean {found['mean']:+.2f}, p95 {found['p95']:.2f}, gamma {passing:.1f}"
    found = program.compare(result, reference_file(program, case), "--quantity", "energy")
    return ", ".join(f"{name} {found[name]:.2f}" for name in ("energy", "p95", "depth"))


def seconds(wall: float, cpu: float) -> list[str]:
    return [f"{time:.3g}" if time < 100 else f"{time:.0f}" for time in (wall, cpu)]


def peers(program: Program) -> None:
    args, rows, short_runs, ratios = program.args, [], [], {}
    for case in args.case or [case for case in PEER_CASES if has_data(args, case)]:
        print(f"{case}...", file=sys.stderr)
        ours = median_run(program, case_file(program, case), case)
        result, record = run_mcsquare(program, case)
        theirs = record["one_percent"]
        times = seconds(theirs["wall_seconds"], theirs["cpu_seconds"])
        rows.append([case, "MCsquare", *times, "1", "", "1 % noise"])
        ratios[case] = theirs["cpu_seconds"] / ours.cpu_seconds
        runs = [(args.device, ours, PEER_CASES[case][1])]
        if args.software and case not in ("head", *PLANS):
            run = median_run(program, case_file(program, case), f"{case}-software", "software")
            runs.append(("software", run, 1 if case == "tissue-90" else 0))
        for device, run, goal in runs:
            ratio = f"**{theirs['cpu_seconds'] / run.cpu_seconds:.1f}**"
            times, errors = (
                seconds(run.wall_seconds, run.cpu_seconds),
                accuracy(program, case, run.folder),
            )
            rows.append([case, f"lowbeam, {device}", *times, ratio, str(goal or ""), errors])
        short_runs.append(
            [
                case,
                f"{record['protons']:,.0f}",
                f"{record['noise_percent']:.2f}",
                f"{theirs['protons']:,.0f}",
                f"{theirs['start_up_wall_seconds']:.2f}",
                accuracy(program, case, result),
            ]
        )
    errors = "Errors against a long MCsquare run (%)"
    show(
        "Against MCsquare",
        ["Case", "Program", "Wall (s)", "CPU (s)", "Speed", "Goal", errors],
        rows,
    )
    if set(PLANS) <= set(ratios):
        mean = statistics.geometric_mean(ratios[plan] for plan in PLANS)
        print(f"The geometric mean over the five plans is **{mean:.0f}** (goal: 300).")
    print(CAVEAT if args.binary == "MCsquare_linux" else f"MCsquare's binary is {args.binary}.")
    print(
        "Speed is the ratio of CPU times. MCsquare's "
        "times are scaled to 1 % noise from the short runs below, without scaling its "
        "start-up, and leave out the conversion of its input and output. lowbeam runs at "
        "`standard` with nuclear interactions; its times include reading DICOM and writing "
        "the report.\n"
    )
    headings = ["Case", "Protons", "Noise (%)", "Protons for 1 %", "Start-up (s)", errors]
    show("MCsquare's short runs", headings, short_runs)


def threads(program: Program) -> None:
    most = program.args.threads
    counts = sorted({2**power for power in range(most.bit_length())} | {most})
    runs = [median_run(program, case_file(program, "head"), "head", threads=n) for n in counts]
    rows = [
        [
            str(n),
            *seconds(run.wall_seconds, run.cpu_seconds),
            f"{runs[0].wall_seconds / run.wall_seconds:.2f}",
        ]
        for n, run in zip(counts, runs, strict=True)
    ]
    show(
        "Threads, on the head plan (goal: 1.7 with two)",
        ["Threads", "Wall (s)", "CPU (s)", "Speed"],
        rows,
    )


def head_on_software(program: Program) -> None:
    case = case_file(program, "head")
    runs = [program.run(case, f"head-{device}", STANDARD, device) for device in ("software", "cpu")]
    worst = program.compare(runs[0].folder, runs[1].folder)["max"]
    row = [*seconds(runs[0].wall_seconds, runs[0].cpu_seconds), f"{worst:.3f}"]
    headings = ["Wall (s)", "CPU (s)", "Worst voxel against the CPU backend (% of the maximum)"]
    show("The head plan on the software device (goal: within 1 %)", headings, [row])


def variants(program: Program) -> None:
    """The runs take turns, so that a drift of the machine's speed touches all alike."""
    work, head = program.work.resolve(), case_file(program, "wide-head")
    chest_mm = harness.plans("variants", program.args.plans, work)["chest_mm"]
    cropped, single = f"ct.path={work / 'cropped.mha'}", f"plan.beam_model={work / 'single.txt'}"
    large = [f"plan.path={work / 'large-field.csv'}", f"plan.isocenter_mm={chest_mm}"]
    cases = {
        "wide-head, cropped, one Gaussian": (head, [cropped, single]),
        "wide-head, one Gaussian": (head, [single]),
        "wide-head, cropped": (head, [cropped]),
        "wide-head": (head, []),
        "60,516 spots on the chest": (case_file(program, "lung"), large),
    }
    rounds = [
        [program.run(case, f"variant-{i}", more) for i, (case, more) in enumerate(cases.values())]
        for _ in range(program.args.repeats)
    ]
    runs = [median(list(column)) for column in zip(*rounds, strict=True)]
    rows = [
        [name, *seconds(run.wall_seconds, run.cpu_seconds), f"{run.peak_bytes / 1e6:.0f}"]
        for name, run in zip(cases, runs, strict=True)
    ]
    title = "Air, a second Gaussian and a large field (goals: 20 % and 30 % more time; 2 GB)"
    show(title, ["Case", "Wall (s)", "CPU (s)", "Memory (MB)"], rows)


def spread(low: float, high: float, count: int) -> list[float]:
    return [low + (high - low) * i / (count - 1) for i in range(count)]


def field_case(path: Path, size_mm: tuple[float, float], spots: tuple[int, int, int]) -> Path:
    """Layers of spots from 100 to 130 MeV over a rectangle, in water that reaches 20 mm beyond."""
    width, height = size_mm
    text = f"[phantom]\nsize_mm = [{width + 40}, {height + 40}, 140]\nvoxel_mm = 2.0\n"
    text += 'material = "water"\n'
    places = spread(20, 20 + width, spots[0]), spread(20, 20 + height, spots[1])
    for x, y, energy in itertools.product(*places, spread(100, 130, spots[2])):
        text += f"[[beam]]\nenergy_mev = {energy}\nenergy_spread_percent = 0.8\nsigma_mm = 5\n"
        text += f"position_mm = [{x}, {y}, 0]\ndirection = [0, 0, 1]\nprotons = 1e7\n"
    path.write_text(text)
    return path


def growth(
    program: Program, title: str, fields: dict[tuple[int, int, int], tuple[float, float]]
) -> None:
    rows, runs = [], []
    for spots, size_mm in fields.items():
        name = "field-{}x{}x{}".format(*spots)
        run = median_run(program, field_case(program.work / f"{name}.toml", size_mm, spots), name)
        runs.append(run)
        rows.append(
            [
                "{} × {} × {}".format(*spots),
                "{} × {}".format(*size_mm),
                *seconds(run.wall_seconds, run.cpu_seconds),
                f"{run.peak_bytes / 1e6:.0f}",
                f"{run.wall_seconds / runs[0].wall_seconds:.2f}",
                f"{run.peak_bytes / runs[0].peak_bytes:.2f}",
            ]
        )
    sizes = ["Spots (x, y, layers)", "Field (mm)"]
    show(title, [*sizes, "Wall (s)", "CPU (s)", "Memory (MB)", "Time ratio", "Memory ratio"], rows)


def show(title: str, headings: list[str], rows: Iterable[Iterable[str]]) -> None:
    print(f"### {title}\n\n{table(headings, rows)}\n", flush=True)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=", ".join([*PARTS, "software-head"])
    )
    parser.add_argument("--case", action="append", choices=PEER_CASES, help="for the part peers")
    parser.add_argument("--software", action="store_true", help="the phantoms on lavapipe too")
    parser.add_argument("--repeats", type=int, default=5, help="of lowbeam; the median counts")
    parser.add_argument("--effort", type=float, default=1, help="scales MCsquare's short runs")
    parser.add_argument("--peers-python", default=sys.executable, help="runs MCsquare's drivers")
    parser.add_argument("--mcsquare", type=Path, help="its folder; default: in opentps-core")
    parser.add_argument("--binary", default="MCsquare_linux", help="MCsquare's")
    Program.add_options(parser)
    args = parser.parse_args()
    if unknown := set(args.parts) - {*PARTS, "software-head"}:
        parser.error(f"no part {min(unknown)}")
    needs = {"threads": "head", "software-head": "head", "variants": "lung"}
    for case in [*(needs[part] for part in args.parts if part in needs), *(args.case or [])]:
        if not has_data(args, case):
            parser.error(f"{case} needs {'--plans' if case in PLANS else '--clinical'}")
    parts = args.parts or [part for part in PARTS if has_data(args, needs.get(part, ""))]
    program = Program(args)

    print("; ".join([processor(), f"threads: {args.threads}", *args.set]) + ".\n")
    if "peers" in parts:
        peers(program)
    if "threads" in parts:
        threads(program)
    if "spots" in parts:
        title = "Ten times the spots, over the same area and ranges (goal: 1.5 times the time)"
        growth(program, title, {(5, 5, 4): (50, 50), (10, 10, 10): (50, 50)})
    if "area" in parts:
        title = "Ten times the field area (goal: 12 times the time and memory)"
        growth(program, title, {(9, 13, 4): (40, 60), (25, 41, 4): (120, 200)})
    if "variants" in parts:
        variants(program)
    if "software-head" in parts:
        head_on_software(program)


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(str(failure))
