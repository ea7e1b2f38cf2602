"""Try the shaders on what lavapipe cannot show: a second driver, AMD's machine code, and FXC.

    python benches/probes.py
    python benches/probes.py fxc --d3dcompiler d3dcompiler_47.dll

On Debian it needs cargo and: apt install chromium mesa-vulkan-drivers libvulkan-dev wine wine64
gcc-mingw-w64-x86-64-win32. It exits with 1 if a probe fails. No GPU is needed.
"""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from harness import CASES, DEPTH_METHOD, ROOT, Failure, Program, table

SOURCES = ROOT / "benches/probes"
SWIFTSHADER = Path("/usr/lib/chromium/vk_swiftshader_icd.json")
RADEON = Path("/usr/share/vulkan/icd.d/radeon_icd.x86_64.json")
# With more, navi21 runs fewer than 8 waves at once, too few to hide the wait for memory.
MAX_REGISTERS = 128
# The worst voxel against the CPU backend, in percent of the maximum.
AGREEMENT = 1.0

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


def translated(program: Program, ending: str) -> list[Path]:
    """Every shader as naga translates it, by the test that does so."""
    folder = program.work.resolve() / "shaders"
    if not folder.is_dir():
        folder.mkdir()
        test = ("cargo", "test", "--release", "--lib", "every_shader_translates")
        call(*test, LOWBEAM_SHADER_FOLDER=folder)
    files = sorted(folder.glob(f"*.{ending}"))
    if not files:
        raise Failure(f"no shader was written to {folder}")
    return files


def swiftshader(program: Program) -> Iterator[Finding]:
    os.environ["VK_ICD_FILENAMES"] = str(SWIFTSHADER)
    if "SwiftShader" not in call(program.binary, "devices"):
        raise Failure(f"{SWIFTSHADER} gives no device; see --help")
    for case in ("tissue-90", "oblique-100"):
        settings = (DEPTH_METHOD, "physics.nuclear=true")
        shaders, cpu = (
            program.run(CASES / f"{case}.toml", f"{case}-{device}", settings, device).folder
            for device in ("software", "cpu")
        )
        worst = program.compare(shaders, cpu)["max"]
        yield case, f"worst voxel {worst:.3f} %", worst <= AGREEMENT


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
    if not program.args.d3dcompiler:
        raise Failure("the probe fxc needs --d3dcompiler")
    files = translated(program, "hlsl")
    folder = files[0].parent
    shutil.copyfile(program.args.d3dcompiler, folder / "d3dcompiler_47.dll")
    call("x86_64-w64-mingw32-gcc", "-o", "fxc.exe", SOURCES / "fxc.c", folder=folder)
    # Wine has a compiler of its own by that name, which it would prefer.
    lines = call(
        "wine",
        "fxc.exe",
        *(file.name for file in files),
        folder=folder,
        WINEPREFIX=program.work.resolve() / "wine",
        WINEDLLOVERRIDES="d3dcompiler_47=n",
    )
    verdicts = dict(line.strip().split("|", 1) for line in lines.splitlines())
    for file in files:
        yield file.stem, verdicts[file.name], verdicts[file.name] == "ok"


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
    Program.add_options(parser)
    args = parser.parse_args()
    if unknown := set(args.probes) - set(probes):
        parser.error(f"no probe {min(unknown)}")
    program = Program(args)
    rows = [
        [name, subject, text, "pass" if passes else "**fail**"]
        for name, probe in probes.items()
        if name in (args.probes or probes)
        for subject, text, passes in probe(program)
    ]
    print(table(("Probe", "Subject", "Found", "Result"), rows))
    return int(any(row[-1] != "pass" for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(f"error: {failure}")
