"""Dose and LETd of a DICOM proton plan on its CT, from MCsquare.

    python mcsquare_plan.py DICOM_FOLDER BEAM_MODEL OUT --protons 1e7 --threads 2

OpenTPS (opentps-core 2.0.0) reads the DICOM files and exports CT and plan, so none of lowbeam's
import is shared. It needs numpy, scipy, pandas, pydicom, SimpleITK and matplotlib. The plan is run
in two independent halves, which give the noise. Writes OUT.dose.mha (Gy to medium, one fraction),
OUT.letd.mha (keV/µm in the medium), OUT.density.mha and OUT.json.

It takes a head-first supine CT and a BDL, and has been tried at gantry 0 and couch 0 only.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mcsquare
import numpy as np
import pydicom
import SimpleITK as sitk
from mcsquare import Array

GRAY_PER_EV_PER_GRAM = 1.602176634e-16
# Single tracks make spikes of dose in anything lighter.
AIR_G_CM3 = 0.1
# Schneider 2000. A CT number on an edge belongs to the bin below it.
EDGES_HU = [-1050, -950, -120, -83, -53, -23, 7, 18, 80, 120, *range(200, 1501, 100)]
SCHNEIDER_LABELS = range(39, 63)
KNOTS_HU = np.array([-4000, -1000, -98, -97.99, 14, 14.01, 23, 23.01, 100, 100.01, 10000])


def density_g_cm3(hu: Array) -> Array:
    pieces = [
        np.interp(hu, [-1000, -98], [0.00121, 0.93]),
        1.018 + 0.000893 * hu,
        np.array(1.03),
        1.003 + 0.001169 * hu,
    ]
    return np.select([hu <= -98, hu <= 14, hu <= 23, hu <= 100], pieces, 1.017 + 0.000592 * hu)


def average(array: Array, n: int) -> Array:
    """The mean over n x n pixels of every slice of an (x, y, z) array."""
    blocks = array.reshape(array.shape[0] // n, n, array.shape[1] // n, n, -1)
    return np.asarray(blocks.mean((1, 3), dtype=float))


def coarser(image: Any, n: int) -> dict[str, Array]:
    """The origin and spacing of an OpenTPS image after `average`."""
    factor, spacing = np.array([n, n, 1]), np.array(image.spacing)
    return {
        "origin": np.array(image.origin) + spacing * (factor - 1) / 2,
        "spacing": spacing * factor,
    }


def find_opentps(work: Path, args: argparse.Namespace) -> None:
    # OpenTPS makes its workspace in the home folder when it is imported.
    os.environ["HOME"] = os.environ["XDG_CONFIG_HOME"] = str(work)
    sys.path.append(str(mcsquare.folder(args).parents[5]))


def write_machine(work: Path, beam_model: Path) -> None:
    """The scanner's calibration and the beam model."""
    densities = np.c_[KNOTS_HU, density_g_cm3(KNOTS_HU)]
    np.savetxt(work / "HU_Density_Conversion.txt", densities, "%.2f %.6f")
    np.savetxt(work / "HU_Material_Conversion.txt", np.c_[EDGES_HU, SCHNEIDER_LABELS], "%d")
    shutil.copyfile(beam_model, work / "BDL.txt")


def export(work: Path, args: argparse.Namespace) -> tuple[Any, Any, float]:
    """Writes MCsquare's input. Returns OpenTPS's reader of its output, the CT and the protons."""
    find_opentps(work, args)
    from opentps.core.data.images import CTImage
    from opentps.core.io import dicomIO, mcsquareIO

    files: dict[str, list[str]] = {}
    for file in sorted(args.dicom.glob("*.dcm")):
        modality = pydicom.dcmread(file, specific_tags=["Modality"]).Modality
        files.setdefault(modality, []).append(str(file))
    full, source = dicomIO.readDicomCT(files["CT"]), pydicom.dcmread(files["RTPLAN"][0])
    if full.patientPosition != "HFS" or len(files["RTPLAN"]) > 1:
        raise SystemExit("the folder must hold a head-first supine CT and one plan")
    # OpenTPS 2.0.0 keeps only the last beam of an ion plan, so it is given one beam at a time.
    plans = []
    for item in [b for b in source.IonBeamSequence if b.TreatmentDeliveryType == "TREATMENT"]:
        source.IonBeamSequence = [item]
        source.save_as(work / "beam.dcm")
        plans.append(dicomIO.readDicomPlan(str(work / "beam.dcm")))
    plan = plans[0]
    for other in plans[1:]:
        plan.appendBeam(*other.beams)
    for beam in plan.beams:
        beam.couchAngle = beam.patientSupportAngle  # It reads into one and exports the other.

    hu = average(full.imageArray, args.ct_bin).astype("f4")
    ct, model = CTImage(imageArray=hu, **coarser(full, args.ct_bin)), mcsquareIO.readBDL(args.bdl)
    mcsquareIO.writeCT(ct, str(work / "CT.mhd"))
    mcsquareIO.writePlan(plan, str(work / "Plan.txt"), ct, model)
    write_machine(work, Path(args.bdl))
    protons = sum(
        layer.meterset * model.computeMU2Protons(float(layer.nominalEnergy))
        for beam in plan.beams
        for layer in beam
    )
    return mcsquareIO.readMCsquareMHD, ct, float(protons)


def image(array: Array, origin: Array, spacing: Array) -> Any:
    result = sitk.GetImageFromArray(np.ascontiguousarray(array.T, "f4"))
    result.SetOrigin(origin.tolist())
    result.SetSpacing(spacing.tolist())
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("dicom", type=Path)
    parser.add_argument("bdl")
    parser.add_argument("output")
    parser.add_argument("--ct-bin", type=int, default=2, help="CT pixels a side of a transport one")
    parser.add_argument("--dose-bin", type=int, default=2, help="those a side of a dose voxel")
    parser.add_argument(
        "--local-ions",
        action="store_true",
        help="do not transport deuterons and alphas, which leaves them out of LETd",
    )
    mcsquare.add_options(parser)
    args = parser.parse_args()
    settings = (
        "Simulate_Nuclear_Interactions True\nDose_to_Water_conversion Disabled\n"
        "LET_MHD_Output True\nLET_Calculation_Method StopPow\n"
        f"Simulate_Secondary_Deuterons {not args.local_ions}\n"
        f"Simulate_Secondary_Alphas {not args.local_ions}\n"
    )
    record = {key: getattr(args, key) for key in ("binary", "threads", "protons", "seed")}

    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        mcsquare.install(work, args)
        read, ct, record["delivered_protons"] = export(work, args)
        fine, grid = density_g_cm3(ct.imageArray.astype(float)), coarser(ct, args.dose_bin)
        density = average(fine, args.dose_bin)

        def run(protons: int, seed: int = args.seed) -> mcsquare.Run:
            return mcsquare.simulate(work, protons, args.threads, seed, settings)

        halves, doses, weighted = [], [], np.zeros_like(density)
        for seed in mcsquare.seeds(args.seed):
            halves.append(run(int(args.protons / 2), seed))
            per_proton, let = (read(f"{work}/Outputs/{n}.mhd").imageArray for n in ("Dose", "LET"))
            energy = fine * per_proton * record["delivered_protons"] * GRAY_PER_EV_PER_GRAM
            doses.append(average(energy, args.dose_bin) / density)
            weighted += average(energy * let, args.dose_bin) / density / 2
        dose = guide = np.mean(doses, axis=0)
        if args.time_with:
            # Noise inflates a short run's own maximum, so a long run says where the dose is high.
            long_run = sitk.Resample(sitk.ReadImage(args.time_with), image(dose, **grid))
            guide = sitk.GetArrayFromImage(long_run).T
        solid = density > AIR_G_CM3
        noise = mcsquare.noise_percent(doses, solid & (guide > guide[solid].max() / 2))
        record |= {"noise_percent": noise, "halves": [asdict(half) for half in halves]}
        if args.time_with:
            record["one_percent"] = mcsquare.time_to_one_percent(halves, noise, run)

    arrays = {"dose": dose, "letd": weighted / np.maximum(dose, 1e-30), "density": density}
    for ending, array in arrays.items():
        sitk.WriteImage(image(array, **grid), f"{args.output}.{ending}.mha", True)
    Path(f"{args.output}.json").write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
