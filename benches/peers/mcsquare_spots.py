"""MCsquare's time to 1 % noise, for a case with a MetaImage CT, a spot list and a BDL.

    python mcsquare_spots.py CASE.toml OUT.json --protons 1e5 --threads 2

Two short runs give its time a proton, without its start-up. The protons that 1 % noise needs come
from the long run that mcsquare.json, beside the case, describes. The CT must be head-first supine,
and the spot list must have `mu`.
"""

import argparse
import csv
import itertools
import json
import tempfile
from pathlib import Path

import mcsquare
import mcsquare_plan
import SimpleITK as sitk
import tomllib

Spot = dict[str, str]
SETTINGS = "Simulate_Nuclear_Interactions True\nDose_to_Water_conversion Disabled\n"


def entries(level: int, **values: object) -> str:
    return "".join(f"{'#' * level}{key}\n{value}\n" for key, value in values.items())


def meterset(spots: list[Spot]) -> float:
    return sum(float(spot["mu"]) for spot in spots)


def runs(spots: list[Spot], column: str) -> list[list[Spot]]:
    return [list(run) for _, run in itertools.groupby(spots, lambda spot: spot[column])]


def layers_text(spots: list[Spot], shifters_mm: dict[str, float]) -> str:
    text, given = "\n#SPOTS-DESCRIPTION\n", 0.0
    for index, layer in enumerate(runs(spots, "energy_mev"), 1):
        first, given = layer[0], given + meterset(layer)
        text += entries(4, ControlPointIndex=index, SpotTunnedID=1, CumulativeMetersetWeight=given)
        text += f"####Energy (MeV)\n{first['energy_mev']}\n"
        if shifter := first.get("range_shifter"):
            text += entries(
                4,
                RangeShifterSetting="IN",
                IsocenterToRangeShifterDistance=first["range_shifter_distance_mm"],
                RangeShifterWaterEquivalentThickness=shifters_mm[shifter],
            )
        text += entries(4, NbOfScannedSpots=len(layer)) + "####X Y Weight\n"
        text += "".join(f"{spot['x_mm']} {spot['y_mm']} {spot['mu']}\n" for spot in layer)
    return text


def plan_text(spots: list[Spot], isocentre: str, shifters_mm: dict[str, float]) -> str:
    beams = runs(spots, "beam")
    text = "#TREATMENT-PLAN-DESCRIPTION\n" + entries(1, PlanName="case", NumberOfFractions=1)
    text += entries(2, FractionID=1, NumberOfFields=len(beams))
    text += "".join(entries(3, FieldsID=number + 1) for number in range(len(beams)))
    text += entries(1, TotalMetersetWeightOfAllFields=meterset(spots))
    totals = itertools.accumulate(map(meterset, beams))
    for number, (beam, total) in enumerate(zip(beams, totals, strict=True), 1):
        text += "\n#FIELD-DESCRIPTION\n" + entries(
            3,
            FieldID=number,
            FinalCumulativeMeterSetWeight=total,
            GantryAngle=beam[0]["gantry_deg"],
            PatientSupportAngle=beam[0]["couch_deg"],
            IsocenterPosition=isocentre,
        )
        if shifter := beam[0].get("range_shifter"):
            text += entries(3, RangeShifterID=shifter, RangeShifterType="binary")
        text += entries(3, NumberOfControlPoints=len(runs(beam, "energy_mev")))
        text += layers_text(beam, shifters_mm)
    return text


def export(work: Path, args: argparse.Namespace) -> None:
    mcsquare_plan.find_opentps(work, args)
    from opentps.core.data.images import CTImage
    from opentps.core.io import mcsquareIO

    case, folder = tomllib.loads(args.case.read_text()), args.case.parent
    image = sitk.ReadImage(folder / case["ct"]["path"])
    numbers = sitk.GetArrayFromImage(image).T.astype("f4")
    ct = CTImage(imageArray=numbers, origin=image.GetOrigin(), spacing=image.GetSpacing())
    mcsquareIO.writeCT(ct, str(work / "CT.mhd"))
    model = folder / case["plan"]["beam_model"]
    mcsquare_plan.write_machine(work, model)
    shifters_mm = {s.ID: s.WET for s in mcsquareIO.readBDL(str(model)).rangeShifters}
    isocentre = mcsquareIO._dicomIsocenterToMCsquare(
        case["plan"]["isocenter_mm"], ct.origin, ct.spacing, ct.gridSize
    )
    spots = list(csv.DictReader((folder / case["plan"]["path"]).read_text().splitlines()))
    (work / "Plan.txt").write_text(plan_text(spots, " ".join(map(str, isocentre)), shifters_mm))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("output", type=Path)
    mcsquare.add_options(parser)
    args = parser.parse_args()
    long_run = json.loads((args.case.parent / "mcsquare.json").read_text())
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        mcsquare.install(work, args)
        export(work, args)

        def run(protons: int) -> mcsquare.Run:
            return mcsquare.simulate(work, protons, args.threads, args.seed, SETTINGS)

        # The noise that the short run would have.
        noise = long_run["noise_percent"] * (long_run["protons"] / args.protons) ** 0.5
        one_percent = mcsquare.time_to_one_percent([run(int(args.protons))], noise, run)
    record = {"protons": args.protons, "noise_percent": noise, "one_percent": one_percent}
    args.output.write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
