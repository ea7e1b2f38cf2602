"""lowbeam beside pyRadPlan's pencil beam, inside pyRadPlan. Needs `pip install ".[pyradplan]"`.

    python benches/pyradplan_engines.py tg119
    python benches/pyradplan_engines.py chest --plans FOLDER [--picture FILE] [--keep FILE.npz]

Both print each engine's CPU time a spot, for the whole of `calc_dose_influence`.

tg119  optimises on lowbeam's matrix, and compares the target's dose with the pencil beam's for
       the same weights. Exits with 1 if a figure differs by more than 3 %.
chest  optimises on each matrix, and recalculates both plans with lowbeam. `opentps_engines.py
       replay` recalculates the plans in the file of --keep with MCsquare.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import chest
import numpy as np
import pyRadPlan as rad
import SimpleITK as sitk
from harness import table
from matplotlib.figure import Figure
from numpy.typing import NDArray
from pyRadPlan.cst import create_voi
from pyRadPlan.ct import default_hlut
from pyRadPlan.optimization.objectives import SquaredDeviation, SquaredOverdosing

from lowbeam import _pyradplan_machine
from lowbeam.pyradplan import LowbeamEngine

Array = NDArray[np.float64]

PENCIL, LOWBEAM = "Pencil beam", "lowbeam"
ENGINES = {PENCIL: {"engine": "HongPB"}, LOWBEAM: {"engine": "lowbeam", "lowbeam_device": "cpu"}}
LIMIT_PERCENT = 3.0


class Study:
    """A patient with spots, and each engine's matrix of them."""

    def __init__(self, ct: Any, cst: Any, beams: dict[str, Any], **dose_settings: Any) -> None:
        self.ct, self.cst, self.beams, self.dose_settings = ct, cst, beams, dose_settings
        self.stf = rad.generate_stf(ct, cst, self.plan(PENCIL))
        self.matrices, spot_ms = {}, {}
        for engine in ENGINES:
            start = time.process_time()
            self.matrices[engine] = rad.calc_dose_influence(ct, cst, self.stf, self.plan(engine))
            spot_ms[engine] = 1000 * (time.process_time() - start) / self.stf.total_number_of_bixels
        rows = (
            [
                name,
                f"{self.stf.total_number_of_bixels:,}",
                f"{ms:.1f}",
                f"{ms / spot_ms[PENCIL]:.1f}",
            ]
            for name, ms in spot_ms.items()
        )
        print(table(["Engine", "Spots", "CPU ms a spot", "Ratio"], rows), end="\n\n", flush=True)

    def plan(self, engine: str) -> Any:
        pln = rad.IonPlan(radiation_mode="protons", machine="Generic")
        pln.prop_stf, pln.prop_opt = dict(self.beams), {"solver": "scipy", "max_iter": 200}
        pln.prop_dose_calc = ENGINES[engine] | self.dose_settings
        return pln

    def optimised(self, engine: str) -> Array:
        matrix, pln = self.matrices[engine], self.plan(engine)
        return np.asarray(rad.fluence_optimization(self.ct, self.cst, self.stf, matrix, pln))

    def product(self, engine: str, weights: Array) -> Array:
        return dose_of(self.matrices[engine].compute_result_ct_grid(weights))

    def recalculated(self, weights: Array) -> Array:
        pln = self.plan(LOWBEAM)
        return dose_of(rad.calc_dose_forward(self.ct, self.cst, self.stf, pln, weights))


def dose_of(result: dict[str, Any]) -> Array:
    return np.asarray(sitk.GetArrayFromImage(result["physical_dose"]), float)


def tg119(args: argparse.Namespace) -> bool:
    ct, cst = rad.load_tg119()
    study = Study(ct, cst, {"gantry_angles": [0], "bixel_width": args.spot_mm})
    weights = study.optimised(LOWBEAM)
    target = next(voi for voi in cst.vois if voi.voi_type == "TARGET").indices_numpy
    theirs, ours = (study.product(engine, weights).ravel()[target] for engine in ENGINES)
    figures = np.array([[*np.percentile(gy, [2, 5, 50, 98]), gy.mean()] for gy in (theirs, ours)])
    percent = 100 * (figures[1] / figures[0] - 1)
    rows = [[f"{n}, Gy", *(f"{gy:.3f}" for gy in f)] for n, f in zip(ENGINES, figures, strict=True)]
    rows.append(["Difference, %", *(f"{each:+.1f}" for each in percent)])
    print(table(["Target", "D98", "D95", "D50", "D2", "Mean"], rows))
    usual, worst = np.percentile(100 * abs(ours - theirs) / theirs.mean(), [95, 100])
    print(f"\nIts voxels differ by {usual:.1f} % at the 95th percentile, {worst:.1f} % at worst.")
    return bool(abs(percent).max() <= LIMIT_PERCENT)


def chest_study(args: argparse.Namespace) -> tuple[Study, NDArray[np.bool_], NDArray[np.bool_]]:
    image, target, body = chest.read(args.plans)
    ct = rad.validate_ct(cube_hu=image)

    def voi(name: str, kind: str, inside: NDArray[np.bool_], objective: Any) -> Any:
        mask = sitk.GetImageFromArray(inside.astype(np.uint8))
        mask.CopyInformation(image)
        return create_voi(name=name, voi_type=kind, ct_image=ct, mask=mask, objectives=[objective])

    vois = [
        voi(
            "Target", "TARGET", target, SquaredDeviation(d_ref=chest.PRESCRIPTION_GY, priority=1000)
        ),
        voi(
            "Body",
            "EXTERNAL",
            body,
            SquaredOverdosing(d_max=chest.PRESCRIPTION_GY / 2, priority=1000),
        ),
    ]
    beams = {"gantry_angles": [180, 110], "couch_angles": [0, 0], "bixel_width": args.spot_mm}
    cst = rad.StructureSet(vois=vois, ct_image=ct)
    return Study(ct, cst, beams, dose_grid=ct.grid), target, body


def chest_plans(args: argparse.Namespace) -> bool:
    study, target, body = chest_study(args)
    weights = {engine: study.optimised(engine) for engine in ENGINES}
    doses = {e: (study.product(e, w), study.recalculated(w)) for e, w in weights.items()}
    rows = (
        [engine, label, *chest.coverage(dose[target])]
        for engine, pair in doses.items()
        for label, dose in zip(("its own matrix", "a run of lowbeam"), pair, strict=True)
    )
    print(table(["Optimised with", "Dose from", *chest.COVERAGE], rows))
    if args.picture:
        draw(doses, target, study.ct.cube_hu.GetSpacing()[0], args.picture)
    if args.keep:
        keep(study, weights, body, args.keep)
    return True


def draw(
    doses: dict[str, tuple[Array, Array]], target: NDArray[np.bool_], pixel_mm: float, path: Path
) -> None:
    """The delivered doses in the target's middle slice, and the target's DVHs."""
    figure = Figure(figsize=(10.5, 3.2), layout="constrained")
    *maps, curves = figure.subplots(1, 3, width_ratios=[1, 1, 1.4])
    z, y, x = np.rint(np.argwhere(target).mean(axis=0)).astype(int)
    half = round(3 * chest.TARGET_RADIUS_MM / pixel_mm)
    window, mm = np.s_[z, y - half : y + half + 1, x - half : x + half + 1], half * pixel_mm
    axis_mm = np.linspace(-mm, mm, 2 * half + 1)
    for panel, colour, (engine, pair) in zip(maps, ("C1", "C0"), doses.items(), strict=True):
        planned, delivered = (100 * dose / chest.PRESCRIPTION_GY for dose in pair)
        levels = [10, 30, 50, 70, 80, 90, 95, 105, 115]
        shades = panel.contourf(
            axis_mm, -axis_mm, delivered[window], levels, cmap="YlOrRd", extend="max"
        )
        panel.contour(axis_mm, -axis_mm, target[window], [0.5], colors="k")
        panel.set(title=f"{engine}'s plan, delivered", aspect=1, xlabel="mm")
        volume = np.linspace(100, 0, target.sum())
        for percent, label, style in [(planned, "promised", "--"), (delivered, "delivered", "-")]:
            curves.plot(
                np.sort(percent[target]), volume, colour + style, label=f"{engine}, {label}"
            )
    figure.colorbar(shades, label="% of the prescription")
    curves.set(xlim=(70, 110), xlabel="Dose, % of the prescription", ylabel="Target volume, %")
    curves.legend(loc="lower left", fontsize="small", frameon=False)
    figure.savefig(path, dpi=90)


def keep(study: Study, weights: dict[str, Array], body: NDArray[np.bool_], path: Path) -> None:
    """What another program needs to deliver the plans: stopping powers, beam model and spots."""
    spots = np.array(
        [
            [beam.gantry_angle, *beam.iso_center, beamlet.energy, *ray.ray_pos_bev[[0, 2]]]
            for beam in study.stf.beams
            for ray in beam.rays
            for beamlet in ray.beamlets
        ]
    )
    machine = LowbeamEngine.load_machine("protons", "Generic")
    model, _ = _pyradplan_machine.beam_model(machine, [(mev, 0) for mev in machine.energies])
    hu = np.where(body, sitk.GetArrayFromImage(study.ct.cube_hu), -np.inf)
    np.savez_compressed(
        path,
        stopping_power=np.interp(hu, *default_hlut().T).astype(np.float32),
        beam_model=model.text,
        spots=spots,
        engines=list(weights),
        weights=list(weights.values()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=["tg119", "chest"])
    parser.add_argument("--plans", type=Path, help="the folder with ct/chest.mha")
    parser.add_argument("--spot-mm", type=float, default=5.0, help="the spots' lateral spacing")
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()
    if args.study == "chest" and not args.plans:
        parser.error("chest needs --plans")
    raise SystemExit(0 if (tg119 if args.study == "tg119" else chest_plans)(args) else 1)


if __name__ == "__main__":
    main()
