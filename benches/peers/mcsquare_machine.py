"""A commissioning set with a known answer: the measurements that a BDL's machine would give.

    python mcsquare_machine.py BEAM_MODEL FOLDER --energies 70 90 110 --protons 2e5

MCsquare sends one spot of each energy into water. That gives the integrated depth dose and, by
reciprocity, the dose on the axis of a square of spots. Spot sizes are the BDL's optics, drifted.
The depth doses take turns among the four formats that `lowbeam commission` reads.
It needs numpy, pydicom, SimpleITK and opentps-core 2.0.0. `assets/machine/machine.toml` describes
the set-up.
"""

import argparse
import tempfile
from pathlib import Path

import mcsquare
import numpy as np
from mcsquare import Array
from mcsquare_spots import plan_text

CHAMBER_MM, WINDOW_MM = 81.6, 4.0
# The isocentre is this deep in the water, and the output is read there.
ISOCENTRE_DEPTH_MM = 20.0
FIELD_MM, SPACING_MM, MU_PER_SPOT = 100.0, 2.5, 1.0
UPSTREAM_MM = (200, 100, 0, -100, -200)
COLUMNS, COLUMN_MM, PLANE_MM = 40, 4.0, 0.5
WATER_LABEL = 17
CORRELATIONS = [7, 10, 14, 17]
GRAY_MM3_PER_EV = 1.602176634e-13


def copy_library(path: Path, work: Path) -> tuple[float, Array]:
    """Gives MCsquare the BDL. Returns its nozzle's distance and its table."""
    lines = path.read_text().splitlines()
    nozzle = next(i for i, line in enumerate(lines) if line.startswith("Nozzle exit"))
    header = next(i for i, line in enumerate(lines) if line.startswith("NominalEnergy"))
    table = np.loadtxt(lines[header + 1 :], ndmin=2)
    # With a correlation of 0, MCsquare gives no dose.
    correlations = table[:, CORRELATIONS]
    table[:, CORRELATIONS] = np.where(correlations == 0, 1e-3, correlations)
    head = "\n".join(lines[: header + 1])
    np.savetxt(work / "BDL.txt", table, "%.7f", "\t", header=head, comments="")
    return float(lines[nozzle + 1]), table


def write_tank(work: Path, energy: float) -> int:
    """Water that is a little longer than the range, and one spot. Returns the planes."""
    planes, width = int((0.0235 * energy**1.77 + 8) / PLANE_MM), COLUMNS * COLUMN_MM
    np.zeros((COLUMNS, planes, COLUMNS), "<f4").tofile(work / "CT.raw")
    (work / "CT.mhd").write_text(
        f"ObjectType = Image\nNDims = 3\nDimSize = {COLUMNS} {planes} {COLUMNS}\n"
        f"ElementSpacing = {COLUMN_MM} {PLANE_MM} {COLUMN_MM}\nOffset = 0 0 0\n"
        "ElementType = MET_FLOAT\nElementByteOrderMSB = False\nElementDataFile = CT.raw\n"
    )
    (work / "HU_Density_Conversion.txt").write_text("-1 1.0\n1 1.0\n")
    (work / "HU_Material_Conversion.txt").write_text(f"-1 {WATER_LABEL}\n1 {WATER_LABEL}\n")
    spot = dict.fromkeys(("beam", "gantry_deg", "couch_deg", "x_mm", "y_mm"), "0")
    spot |= {"energy_mev": str(energy), "mu": "1"}
    isocentre = f"{width / 2} {planes * PLANE_MM - ISOCENTRE_DEPTH_MM} {width / 2}"
    (work / "Plan.txt").write_text(plan_text([spot], isocentre, {}))
    return planes


def cover(round_mm: float = 0, square_mm: float = 0) -> Array:
    """The share of each column that lies in a centred circle or square."""
    at = abs((np.arange(10 * COLUMNS) + 0.5) / 10 - COLUMNS / 2) * COLUMN_MM
    x, y = np.meshgrid(at, at)
    inside = (np.hypot(x, y) < round_mm / 2) | (np.maximum(x, y) < square_mm / 2)
    return np.asarray(inside.reshape(COLUMNS, 10, COLUMNS, 10).mean((1, 3)))


def write_scan(folder: Path, turn: int, energy: float, points: list[tuple[float, float]]) -> None:
    if turn == 0:
        ending, text = ".csv", "depth_mm,dose\n" + "".join(f"{z:.2f},{d:.2f}\n" for z, d in points)
    elif turn == 1:
        keys = f"\t\tMODALITY=P\n\t\tENERGY={energy:.2f}\n\t\tSCAN_CURVETYPE=PDD\n"
        data = "".join(f"\t\t\t{z:.2f}\t\t{d:.4E}\n" for z, d in points)
        ending, text = (
            ".mcc",
            f"BEGIN_SCAN_DATA\n\tFORMAT=CC-Export V1.9\n\tBEGIN_SCAN  1\n{keys}"
            f"\t\tBEGIN_DATA\n{data}\t\tEND_DATA\n\tEND_SCAN  1\nEND_SCAN_DATA\n",
        )
    elif turn == 2:
        data = "".join(f"= \t    0.0\t    0.0\t{z:7.2f}\t{d:7.2f}\n" for z, d in points)
        ending, text = (
            ".asc",
            ":MSR \t1\t # No. of measurement in file\n:SYS BDS 0 # Beam Data Scanner System\n"
            f"%VNR 1.0\n%MOD \tRAT\n%TYP \tSCN\n%SCN \tDPT\n%FLD \tION\n%BMT \tUDF\t{energy:7.1f}\n"
            f"%PTS \t{len(points)}\n{data}:EOM  # End of Measurement\n:EOF # End of File\n",
        )
    else:
        data = "".join(f"<+000.0 +000.0 {z:+07.2f} {d:+07.2f}>\n" for z, d in points)
        ending, text = (
            "MeV.w2cad",
            "$NUMS 001\n$STOM\n%VERSION 02\n%TYPE MeasuredDepthDose\n"
            f"%AXIS Z\n{data}$ENOM\n$ENOF\n",
        )
    (folder / f"{energy:g}{ending}").write_text(text)


def scanned(idd: Array, depth: Array) -> list[tuple[float, float]]:
    """As a tank scans: from the chamber's window on, and finely only around the peak."""
    near_peak = depth > 0.9 * depth[idd.argmax()] - 5
    kept = (near_peak | (np.arange(len(depth)) % 8 == 0)) & (depth > WINDOW_MM)
    kept &= depth < depth[idd > 1e-3 * idd.max()][-1] + 2
    return list(zip(depth[kept] - WINDOW_MM, 100 * idd[kept] / idd.max(), strict=True))


def spot_rows(row: Array, nozzle_mm: float) -> str:
    text = ""
    for upstream in UPSTREAM_MM:
        z, optics = nozzle_mm - upstream, (row[i : i + 3] for i in (5, 8, 12, 15))
        sigmas = [np.sqrt(s * s + 2 * r * s * t * z + (t * z) ** 2) for s, t, r in optics]
        sizes = ",".join(f"{sigma:.2f}" for sigma in sigmas)
        text += f"{row[0]:g},{upstream},{sizes},{row[11] / (row[4] + row[11]):.4g}\n"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bdl", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--energies", type=float, nargs="+", required=True)
    mcsquare.add_options(parser)
    args = parser.parse_args()
    (args.folder / "depth-dose").mkdir(parents=True, exist_ok=True)
    spots = "energy_mev,upstream_mm,sigma_x_mm,sigma_y_mm,sigma2_x_mm,sigma2_y_mm,weight2\n"
    output = "energy_mev,depth_mm,field_mm,spacing_mm,mu_per_spot,dose_gy\n"

    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        mcsquare.install(work, args)
        nozzle_mm, table = copy_library(args.bdl, work)
        for turn, energy in enumerate(args.energies):
            row = np.array([np.interp(energy, table[:, 0], column) for column in table.T])
            planes = write_tank(work, energy)
            settings = "Energy_MHD_Output True\n"
            mcsquare.simulate(work, int(args.protons), args.threads, args.seed, settings)
            raw = np.fromfile(work / "Outputs/Energy.raw", "<f4").reshape(COLUMNS, planes, COLUMNS)
            ev_mm, depth = raw[:, ::-1] / PLANE_MM, (np.arange(planes) + 0.5) * PLANE_MM
            idd = np.einsum("xzy,xy->z", ev_mm, cover(round_mm=CHAMBER_MM))
            write_scan(args.folder / "depth-dose", turn % 4, energy, scanned(idd, depth))
            broad = np.einsum("xzy,xy->z", ev_mm, cover(square_mm=FIELD_MM + SPACING_MM))
            at_depth = broad[abs(depth - ISOCENTRE_DEPTH_MM) < 1].mean()
            dose = at_depth * GRAY_MM3_PER_EV * row[3] * MU_PER_SPOT / SPACING_MM**2
            set_up = (energy, ISOCENTRE_DEPTH_MM, FIELD_MM, SPACING_MM, MU_PER_SPOT)
            output += ",".join(f"{value:g}" for value in set_up) + f",{dose:.4g}\n"
            spots += spot_rows(row, nozzle_mm)

    (args.folder / "spot-sizes.csv").write_text(spots)
    (args.folder / "output.csv").write_text(output)


if __name__ == "__main__":
    main()
