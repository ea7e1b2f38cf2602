"""Deposited energy of a phantom case from MCsquare.

    python mcsquare_run.py CASE.toml OUT.npy --protons 1e6 --threads 1 --nuclear on

Needs numpy, scipy, SimpleITK and opentps-core 2.0.0, whose wheel holds MCsquare. The case must have
one beam, along +z, and materials named as in assets/physics/stopping_materials.csv, whose stopping
powers they get. Transport settings are MCsquare's defaults. OUT.npy holds MeV a voxel for one
proton, in the shape (nz, ny, nx); OUT.json records the run.
"""

import argparse
import json
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mcsquare
import numpy as np
import SimpleITK as sitk
from phantom import Phantom
from scipy.interpolate import CubicSpline

STOPPING = Path(__file__).resolve().parents[2] / "assets/physics/stopping_materials.csv"
AVOGADRO = 6.02214e23
# Z/A, the radiation length in g/cm², and MCsquare's label of the nearest element with nuclear data.
ELEMENTS = {
    "H": (0.99212, 63.04, 1),
    "C": (0.49955, 42.70, 2),
    "N": (0.49976, 37.99, 3),
    "O": (0.50002, 34.24, 4),
    "Na": (0.47847, 27.74, 5),
    "Mg": (0.49373, 25.03, 5),
    "P": (0.48428, 21.21, 7),
    "S": (0.49897, 19.50, 7),
    "Cl": (0.47951, 19.28, 7),
    "Ar": (0.45059, 19.55, 8),
    "K": (0.48595, 17.32, 8),
    "Ca": (0.49903, 16.14, 8),
}


def write_materials(work: Path, phantom: Phantom) -> None:
    """Appends the case's materials to MCsquare's. The i-th one gets the CT number i."""
    folder = work / "Materials"
    listing = [line for line in (folder / "list.dat").read_text().splitlines() if line.strip()]
    rows = [line for line in STOPPING.read_text(encoding="utf-8").splitlines() if line[0] != "#"]
    table = np.genfromtxt(rows, delimiter=",", names=True)
    energy, densities, labels = np.arange(1, 801) / 2, "", ""
    for hu, (name, spec) in enumerate(phantom.materials.items()):
        listing.append(f"{len(listing) + 1} case_{name}")
        densities += f"{hu} {spec.density_g_cm3}\n"
        labels += f"{hu - 0.5} {len(listing)}\n"
        (target := folder / f"case_{name}").mkdir()
        spline = CubicSpline(np.log(table["energy_MeV"]), np.log(table[name]))
        stopping = np.c_[np.r_[0, energy], np.r_[0, np.exp(spline(np.log(energy)))]]
        np.savetxt(target / "G4_Stop_Pow.dat", stopping, "%.6f", "\t")
        parts = [(share, *ELEMENTS[symbol]) for symbol, share in spec.mass_fractions.items()]
        nuclei = {n: sum(share for share, _, _, m in parts if m == n) for *_, n in parts}
        electrons = AVOGADRO * spec.density_g_cm3 * sum(share * za for share, za, _, _ in parts)
        (target / "Material_Properties.dat").write_text(
            f"Name case_{name}\nMolecular_Weight 0.0\nDensity {spec.density_g_cm3}\n"
            f"Electron_Density {electrons:e}\n"
            f"Radiation_Length {1 / sum(share / length for share, _, length, _ in parts):f}\n"
            f"Nuclear_Data Mixture {len(nuclei)}\n"
            + "".join(f"Mixture_Component {n} element {100 * w:f}\n" for n, w in nuclei.items())
        )
    (folder / "list.dat").write_text("\n".join(listing) + "\n")
    (work / "HU_Density_Conversion.txt").write_text(f"-1 0.001\n{densities}100 1.0\n")
    (work / "HU_Material_Conversion.txt").write_text(labels)


def write_ct(work: Path, phantom: Phantom) -> None:
    """At gantry 0 the beam runs along MCsquare's -y: its (x, y, z) is our (x, Lz - z, y)."""
    names, (nx, ny, nz), voxel = list(phantom.materials), phantom.shape, phantom.voxel_mm
    ct = np.full(phantom.shape, names.index(phantom.material), "<f4")
    for box in phantom.boxes:
        spans = zip(box.min_mm, box.max_mm, strict=True)
        inside = tuple(slice(round(low / voxel), round(high / voxel)) for low, high in spans)
        ct[inside] = names.index(box.material)
    ct.transpose(1, 2, 0)[:, ::-1].tofile(work / "CT.raw")
    (work / "CT.mhd").write_text(
        f"ObjectType = Image\nNDims = 3\nDimSize = {nx} {nz} {ny}\n"
        f"ElementSpacing = {voxel} {voxel} {voxel}\nOffset = 0 0 0\nElementType = MET_FLOAT\n"
        "ElementByteOrderMSB = False\nElementDataFile = CT.raw\n"
    )


def write_beam(work: Path, phantom: Phantom) -> None:
    """One spot that starts 0.01 mm from the surface. No divergence at all would give 0/0."""
    beam = phantom.beams[0]
    if len(phantom.beams) > 1 or beam.direction != [0, 0, 1] or beam.position_mm[2] != 0:
        raise SystemExit("the case must have one beam, along +z from z = 0")
    energy, (x, y, _) = beam.energy_mev, beam.position_mm
    optics = f"{beam.sigma_mm} 0.000001 0.5 " * 2
    columns = "".join(
        f" Weight{g}" + "".join(f" SpotSize{g}{a} Divergence{g}{a} Correlation{g}{a}" for a in "xy")
        for g in "12"
    )
    rows = "".join(
        f"{e} {e} {beam.energy_spread_percent:f} 1.0 1.0 {optics}0.0 {optics}\n"
        for e in (energy - 1, energy + 1)
    )
    (work / "BDL.txt").write_text(
        "--UPenn beam model (double gaussian)--\n\nNozzle exit to Isocenter distance\n0.01\n\n"
        "SMX to Isocenter distance\n2000.0\n\nSMY to Isocenter distance\n2000.0\n\n"
        "Beam parameters\n2 energies\n\n"
        f"NominalEnergy MeanEnergy EnergySpread ProtonsMU{columns}\n{rows}"
    )
    (work / "Plan.txt").write_text(
        "#TREATMENT-PLAN-DESCRIPTION\n#PlanName\ncase\n#NumberOfFractions\n1\n##FractionID\n1\n"
        "##NumberOfFields\n1\n###FieldsID\n1\n#TotalMetersetWeightOfAllFields\n1\n\n"
        "#FIELD-DESCRIPTION\n###FieldID\n1\n###FinalCumulativeMeterSetWeight\n1\n"
        "###GantryAngle\n0\n###PatientSupportAngle\n0\n"
        f"###IsocenterPosition\n{x} {phantom.size_mm[2]} {y}\n###NumberOfControlPoints\n1\n\n"
        "#SPOTS-DESCRIPTION\n####ControlPointIndex\n1\n####SpotTunnedID\n1\n"
        f"####CumulativeMetersetWeight\n1\n####Energy (MeV)\n{energy}\n####NbOfScannedSpots\n1\n"
        "####X Y Weight\n0 0 1\n"
    )


def read_energy_mev(work: Path, phantom: Phantom) -> mcsquare.Array:
    nx, ny, nz = phantom.shape
    electronvolts = np.fromfile(work / "Outputs/Energy.raw", "<f4").reshape(ny, nz, nx)
    return np.asarray(electronvolts[:, ::-1].transpose(1, 0, 2) / 1e6, np.float64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--nuclear", choices=("on", "off"), default="on")
    parser.add_argument("--voxel-mm", type=float, help="default: the case's")
    mcsquare.add_options(parser)
    args = parser.parse_args()
    phantom = Phantom.read(args.case, args.voxel_mm)
    settings = f"Simulate_Nuclear_Interactions {args.nuclear == 'on'}\nEnergy_MHD_Output True\n"
    record: dict[str, Any] = {
        key: getattr(args, key) for key in ("binary", "threads", "nuclear", "seed")
    }
    record["voxel_mm"] = phantom.voxel_mm

    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        mcsquare.install(work, args)
        write_materials(work, phantom)
        write_ct(work, phantom)
        write_beam(work, phantom)

        def run(protons: int, seed: int = args.seed) -> mcsquare.Run:
            return mcsquare.simulate(work, protons, args.threads, seed, settings)

        if args.time_with:
            halves, energies = [], []
            for seed in mcsquare.seeds(args.seed):
                halves.append(run(int(args.protons / 2), seed))
                energies.append(read_energy_mev(work, phantom))
            reference = sitk.GetArrayFromImage(sitk.ReadImage(args.time_with))
            noise = mcsquare.noise_percent(energies, reference > reference.max() / 2)
            record |= {"protons": int(args.protons), "noise_percent": noise}
            record["one_percent"] = mcsquare.time_to_one_percent(halves, noise, run)
            energy = np.mean(energies, axis=0)
        else:
            record |= asdict(run(int(args.protons)))
            energy = read_energy_mev(work, phantom)

    np.save(args.output, np.ascontiguousarray(energy, np.float32))
    record["deposited_MeV"] = round(float(energy.sum()), 4)
    args.output.with_suffix(".json").write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
