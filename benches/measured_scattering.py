"""Gottschalk's scattering angles of 158.6 MeV protons, measured again with `lowbeam run`.

As in the experiment, a Gaussian is fitted to the profile far behind the slab. The angle is how fast
its sigma grows with distance, once the beam's own size is taken out.
"""

import csv
from dataclasses import dataclass

import harness
import numpy as np
from harness import Program
from numpy.typing import NDArray
from scipy.optimize import curve_fit
from scipy.special import ndtr

Array = NDArray[np.float64]

ENERGY_MEV = 158.6
DENSITIES_G_CM3 = {"Be": 1.848, "Al": 2.699, "Cu": 8.96, "Pb": 11.35}
# Nearer to the end of the range, an error in the thickness counts several times.
THICKEST = 0.9
LIMIT_PERCENT = 5
# The depth march's P_N does not resolve the core of a narrower distribution.
LEAST_MARCHED_MRAD = 20
# The beam's own sigma and a voxel, as shares of the sigma that is expected in the last plane.
BEAM_SHARE = 0.25
VOXEL_SHARE = 0.2
VOXELS_ACROSS = 40


@dataclass
class Slab:
    symbol: str
    share_of_range: float
    angle_mrad: float

    @property
    def thickness_mm(self) -> float:
        """By lowbeam's own range, since the measurements give only the share."""
        lines = (harness.ROOT / "assets/physics/stopping_elements.csv").read_text().splitlines()
        table = np.genfromtxt([x for x in lines if x[0] != "#"], delimiter=",", names=True)
        energies = (np.arange(4000) + 0.5) * ENERGY_MEV / 4000
        logs = np.interp(np.log(energies), np.log(table["energy_MeV"]), np.log(table[self.symbol]))
        range_g_cm2 = float(np.mean(np.exp(-logs))) * ENERGY_MEV
        return 10 * self.share_of_range * range_g_cm2 / DENSITIES_G_CM3[self.symbol]

    def tables(self) -> str:
        """What both kinds of case share."""
        return f"""
            physics.nuclear = false
            output.formats = ["npy"]
            materials.gas = {{ density_g_cm3 = 1e-6, mass_fractions = {{ H = 1 }} }}
            materials.slab.density_g_cm3 = {DENSITIES_G_CM3[self.symbol]}
            materials.slab.mass_fractions.{self.symbol} = 1
        """


def scattered_mm(plane: Array, voxel_mm: float, beam_mm: float) -> float:
    """The sigma of the Gaussian that fits a plane's dose best, less the beam's own."""
    faces = voxel_mm * (np.arange(len(plane) + 1) - len(plane) / 2)

    def gaussian(_: None, height: float, sigma_mm: float) -> Array:
        shares = np.diff(ndtr(faces / sigma_mm))
        return np.asarray(height * np.outer(shares, shares).ravel())

    fitted = curve_fit(gaussian, None, plane.ravel() / plane.sum(), (1, 3 * voxel_mm))[0]
    return float(np.sqrt(fitted[1] ** 2 - beam_mm**2))


def beam_model(nozzle_mm: float, sigma_mm: float) -> str:
    """A parallel beam as a BDL, to which lowbeam adds no scattering in air."""
    distances = {"Nozzle exit": nozzle_mm, "SMX": 10_000, "SMY": 10_000}
    lines = ["--UPenn beam model (double gaussian)--"]
    lines += [f"{name} to Isocenter distance\n{mm}\n" for name, mm in distances.items()]
    shape = " ".join(f"SpotSize1{a} Divergence1{a} Correlation1{a}" for a in "xy")
    lines += ["Beam parameters\n2 energies\n"]
    lines += [f"NominalEnergy MeanEnergy EnergySpread ProtonsMU Weight1 {shape}"]
    for energy_mev in (ENERGY_MEV - 1, ENERGY_MEV + 1):
        lines += [f"{energy_mev} {energy_mev} 0.3 1e8 1 {sigma_mm} 0 0 {sigma_mm} 0 0"]
    return "\n".join(lines) + "\n"


def as_shifter(program: Program, slab: Slab) -> float:
    """The slab is a plan's range shifter, with a thin sheet of water one and two metres behind."""
    widths = []
    for distance_mm in (1000, 2000):
        sigma_mm = slab.angle_mrad * distance_mm / 1000
        voxel_mm, beam_mm = VOXEL_SHARE * sigma_mm / 2, BEAM_SHARE * sigma_mm
        middle_mm = VOXELS_ACROSS * voxel_mm
        folder = program.work
        (folder / "spots.csv").write_text(
            "energy_mev,x_mm,y_mm,protons,range_shifter,range_shifter_distance_mm\n"
            f"{ENERGY_MEV},0,0,1,slab,{distance_mm}\n"
        )
        nozzle_mm = distance_mm + slab.thickness_mm + 1
        (folder / "model.txt").write_text(beam_model(nozzle_mm, beam_mm))
        (folder / "shifter.toml").write_text(f"""{slab.tables()}
            phantom.size_mm = [{2 * middle_mm}, 1, {2 * middle_mm}]
            phantom.voxel_mm = [{voxel_mm}, 1, {voxel_mm}]
            phantom.material = "water"
            plan.path = "spots.csv"
            plan.beam_model = "model.txt"
            plan.isocenter_mm = [{middle_mm}, 0, {middle_mm}]
            plan.range_shifter = [
                {{ id = "slab", material = "slab", thickness_mm = {slab.thickness_mm} }}]
        """)
        run = program.run(folder / "shifter.toml", "shifter")
        widths.append(scattered_mm(np.load(run.folder / "dose.npy")[:, 0], voxel_mm, beam_mm))
    return widths[1] - widths[0]


def in_phantom(program: Program, slab: Slab) -> float:
    """The slab is part of a phantom, with thin gas behind it and a sheet of water at the end."""
    thickness_mm = slab.thickness_mm
    plane_mm = min(thickness_mm, 1.0)
    planes = round(max(4 * thickness_mm, 30) / plane_mm)
    sigma_mm = slab.angle_mrad * planes * plane_mm / 1000
    voxel_mm, beam_mm = VOXEL_SHARE * sigma_mm, max(BEAM_SHARE * sigma_mm, 0.1)
    side_mm, end_mm = VOXELS_ACROSS * voxel_mm, (planes + 1) * plane_mm
    (program.work / "phantom.toml").write_text(f"""{slab.tables()}
        phantom.size_mm = [{side_mm}, {side_mm}, {end_mm}]
        phantom.voxel_mm = [{voxel_mm}, {voxel_mm}, {plane_mm}]
        phantom.material = "gas"
        [[phantom.box]]
        min_mm = [0, 0, 0]
        max_mm = [{side_mm}, {side_mm}, {thickness_mm}]
        material = "slab"
        [[phantom.box]]
        min_mm = [0, 0, {end_mm - plane_mm}]
        max_mm = [{side_mm}, {side_mm}, {end_mm}]
        material = "water"
        [[beam]]
        energy_mev = {ENERGY_MEV}
        sigma_mm = {beam_mm}
        position_mm = [{side_mm / 2}, {side_mm / 2}, 0]
        direction = [0, 0, 1]
    """)
    dose = np.load(program.run(program.work / "phantom.toml", "phantom").folder / "dose.npy")
    near, far = planes * 6 // 10, planes - 2
    widths = [scattered_mm(dose[plane], voxel_mm, beam_mm) for plane in (near, far)]
    return 1000 * (widths[1] - widths[0]) / ((far - near) * plane_mm)


def angles(program: Program) -> bool:
    with (program.args.folder / "gottschalk-mcs-158/measured.csv").open() as file:
        slabs = [
            Slab(row["material"], float(row["thickness_over_range"]), float(row["theta0_mrad"]))
            for row in csv.DictReader(file)
        ]
    print(harness.table(["Material", "As", "Slabs", "Mean, %", "Least, %", "Most, %"]))
    holds = True
    # A shifter's one Gaussian stands for the tails too, so it is wider than the core: no limit.
    for name, measure, least_mrad, limit in (
        ("range shifter", as_shifter, 0, np.inf),
        ("part of a phantom", in_phantom, LEAST_MARCHED_MRAD, LIMIT_PERCENT),
    ):
        for symbol in DENSITIES_G_CM3:
            thin = [s for s in slabs if s.symbol == symbol and s.share_of_range < THICKEST]
            chosen = [slab for slab in thin if slab.angle_mrad >= least_mrad]
            errors = [100 * (measure(program, slab) / slab.angle_mrad - 1) for slab in chosen]
            figures = [f"{figure(errors):+.1f}" for figure in (np.mean, np.min, np.max)]
            print(harness.table_row([symbol, name, str(len(errors)), *figures]), flush=True)
            holds &= bool(abs(np.mean(errors)) <= limit)
            for slab, error in zip(chosen, errors, strict=True):
                if program.args.every_point:
                    print(f"    {slab.share_of_range:g}: {slab.angle_mrad:g} mrad, {error:+.1f} %")
    print()
    return holds
