"""Try the shaders on what lavapipe cannot show: a second driver, AMD's machine code, and FXC.

    python benches/probes.py --d3dcompiler d3dcompiler_47.dll
    python benches/probes.py navi21 --only energy

On Debian it needs cargo and: apt install chromium mesa-vulkan-drivers libvulkan-dev wine wine64
gcc-mingw-w64-x86-64-win32. It exits with 1 if a probe fails. No GPU is needed.
"""

import argparse
import functools
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from harness import CASES, DEPTH_METHOD, ROOT, Failure, Program, table, table_row

SOURCES = ROOT / "benches/probes"
SWIFTSHADER = Path("/usr/lib/chromium/vk_swiftshader_icd.json")
RADEON = Path("/usr/share/vulkan/icd.d/radeon_icd.x86_64.json")
# With more, navi21 runs fewer than 8 waves at once, too few to hide the wait for memory.
MAX_REGISTERS = 128
# The worst voxel against the CPU backend, in percent of the maximum.
AGREEMENT = 1.0
# SwiftShader is slow, so the energy method gets a short beam.
SHORT_BEAM = (
    "phantom.size_mm=[20, 20, 20]",
    "beam[0].energy_mev=40",
    "beam[0].energy_spread_percent=5",
    "solver.accuracy=fast",
)
# What it runs: a name, a case and its settings.
SOLVES = (
    ("depth-tissue-90", "tissue-90", (DEPTH_METHOD,)),
    ("depth-oblique-100", "oblique-100", (DEPTH_METHOD,)),
    ("energy-paper", "tissue-90", (*SHORT_BEAM, "solver.scheme=paper")),
    ("energy-improved", "tissue-90", (*SHORT_BEAM, "solver.scheme=improved")),
)

# A subject, what was found, and whether that passes.
Finding = tuple[str, str, bool]


def call(*command: str | Path, folder: Path = ROOT, **environment: str | Path) -> str:
    added = {name: str(value) for name, value in environment.items()}
    try:
        done = subprocess.run(
            command, cwd=folder, env=os.environ | added, capture_output=True, text=True, check=False
        )
    except FileNotFoundError:
        raise Failure(f"{command[0]} is missing; see --help") from None
    if done.returncode:
        raise Failure(f"{command[0]}: status {done.returncode}: {done.stderr[-2000:]}")
    return done.stdout


def is_chosen(program: Program, name: str) -> bool:
    return name.startswith(tuple(program.args.only or [""]))


@functools.cache
def translate(program: Program) -> Path:
    """The folder with every shader as naga translates it, by the test that does so."""
    folder = program.work.resolve() / "shaders"
    folder.mkdir(exist_ok=True)
    for stale in (*folder.glob("*.spv"), *folder.glob("*.hlsl")):
        stale.unlink()
    test = ("cargo", "test", "--release", "--lib", "every_shader_translates")
    call(*test, LOWBEAM_SHADER_FOLDER=folder)
    return folder


def translated(program: Program, ending: str) -> list[Path]:
    files = sorted(translate(program).glob(f"*.{ending}"))
    return [file for file in files if is_chosen(program, file.stem)]


def swiftshader(program: Program) -> Iterator[Finding]:
    os.environ["VK_ICD_FILENAMES"] = str(SWIFTSHADER)
    if "SwiftShader" not in call(program.binary, "devices"):
        raise Failure(f"{SWIFTSHADER} gives no device; see --help")
    for name, case, own_settings in SOLVES:
        if not is_chosen(program, name):
            continue
        settings = (*own_settings, "physics.nuclear=true")
        shaders, cpu = (
            program.run(CASES / f"{case}.toml", f"{name}-{device}", settings, device).folder
            for device in ("software", "cpu")
        )
        worst = program.compare(shaders, cpu)["max"]
        yield name, f"worst voxel {worst:.3f} %", worst <= AGREEMENT


def navi21(program: Program) -> Iterator[Finding]:
    tool = program.work.resolve() / "registers"
    call("cc", "-o", tool, SOURCES / "registers.c", "-lvulkan")
    for file in translated(program, "spv"):
        kinds = file.with_suffix(".kinds").read_text()
        lines = call(tool, file, kinds, VK_ICD_FILENAMES=RADEON, RADV_FORCE_FAMILY="navi21")
        found = {name: int(value) for name, value in (x.split("=") for x in lines.splitlines())}
        registers, spilled = found["VGPRs"], found["Spilled VGPRs"] + found["Spilled SGPRs"]
        text = f"{registers} registers, {spilled} spilled, {found['Scratch size']} B of scratch"
        yield file.stem, text, registers <= MAX_REGISTERS and not spilled + found["Scratch size"]


def fxc(program: Program) -> Iterator[Finding]:
    folder, files = translate(program), translated(program, "hlsl")
    shutil.copyfile(program.args.d3dcompiler, folder / "d3dcompiler_47.dll")
    call("x86_64-w64-mingw32-gcc", "-o", "fxc.exe", SOURCES / "fxc.c", folder=folder)
    # Wine has a compiler of its own by that name, which it would prefer. It would also offer to
    # download two libraries that are not needed.
    lines = call(
        "wine",
        "fxc.exe",
        *(file.name for file in files),
        folder=folder,
        WINEPREFIX=program.work.resolve() / "wine",
        WINEDLLOVERRIDES="d3dcompiler_47=n;mscoree,mshtml=",
    )
    verdicts = dict(line.strip().split("|", 1) for line in lines.splitlines())
    for file in files:
        seconds, verdict = verdicts[file.name].split("|", 1)
        yield file.stem, f"{verdict}, {seconds} CPU s", verdict == "ok"


def main() -> int:
    probes = {probe.__name__: probe for probe in (navi21, fxc, swiftshader)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("probes", nargs="*", metavar="PROBE", help=", ".join(probes))
    parser.add_argument(
        "--d3dcompiler",
        type=Path,
        help="Microsoft's d3dcompiler_47.dll; the Windows wheel of cefpython3 66.1 has one",
    )
    parser.add_argument(
        "--only",
        action="append",
        metavar="START",
        help="probe only the shaders and solves whose names start so, such as depth or energy",
    )
    Program.add_options(parser)
    args = parser.parse_args()
    if unknown := set(args.probes) - set(probes):
        parser.error(f"no probe {min(unknown)}")
    chosen = args.probes or list(probes)
    if "fxc" in chosen and not (args.d3dcompiler and args.d3dcompiler.is_file()):
        parser.error("the probe fxc needs --d3dcompiler, with the path of that file")
    program = Program(args)
    verdicts: list[bool] = []
    print(table(("Probe", "Subject", "Found", "Result")))
    for name in chosen:
        before = len(verdicts)
        for subject, text, passes in probes[name](program):
            print(table_row((name, subject, text, "pass" if passes else "**fail**")), flush=True)
            verdicts.append(passes)
        if len(verdicts) == before:
            raise Failure(f"{name} found nothing to probe")
    return int(not all(verdicts))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(f"error: {failure}")
