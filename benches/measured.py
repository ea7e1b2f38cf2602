"""Compare lowbeam with published measurements.

    python benches/measured.py FOLDER               every part
    python benches/measured.py FOLDER scattering --every-point

FOLDER holds gottschalk-mcs-158, uclh-idd and gottschalk-halo-177, as docs/validation.md describes
them. Prints that page's tables, and exits with 1 if a figure is past its limit. Needs numpy and
scipy.
"""

import argparse
import sys
from pathlib import Path

import measured_scattering
import measured_water
from harness import Failure, Program

# Each prints its table, and says whether its figures hold.
PARTS = {
    "scattering": measured_scattering.angles,
    "depth-dose": measured_water.depth_doses,
    "halo": measured_water.halo,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--every-point", action="store_true", help="list each slab and curve")
    Program.add_options(parser)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {min(unknown)}; there are {', '.join(PARTS)}")
    program = Program(args)
    try:
        held = [PARTS[part](program) for part in args.parts or PARTS]
    except (Failure, FileNotFoundError) as error:
        raise SystemExit(str(error)) from None
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
