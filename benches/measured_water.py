"""Integrated depth doses and a pencil beam's halo, measured in water."""

from dataclasses import dataclass
from pathlib import Path

import harness
import numpy as np
from harness import Program
from numpy.typing import NDArray
from scipy.constants import elementary_charge
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

Array = NDArray[np.float64]

GRAY_PER_MEV_PER_GRAM = 1e9 * elementary_charge
ENERGIES_MEV = (70, 110, 150, 190, 230)
CHAMBER_RADIUS_MM = 40.8
# The spot sizes were not published. The chamber hardly sees them.
SPOT_SIGMA_MM = 4
VOXEL_MM = 2
RMS_LIMIT_PERCENT = 0.7
# The entrance ends at this depth, and the plateau at this share of the range.
ENTRANCE_MM = 30
PLATEAU_END = 0.8
# Bragg and Kleeman's rule for water, range = a E^p, which only guides the fit.
RANGE_MM, RANGE_POWER = 0.022, 1.77


def in_chamber(
    program: Program, energy_mev: float, spread_percent: float, plane_mm: float
) -> Array:
    """The energy within the chamber's radius, in each plane."""
    planes = round(1.15 * RANGE_MM * energy_mev**RANGE_POWER / plane_mm)
    (program.work / "tank.toml").write_text(f"""
        phantom.size_mm = [160, 160, {planes * plane_mm}]
        phantom.voxel_mm = [8, 8, {plane_mm}]
        phantom.material = "water"
        output.voxel_mm = [{VOXEL_MM}, {VOXEL_MM}, {plane_mm}]
        [[beam]]
        energy_mev = {energy_mev}
        energy_spread_percent = {spread_percent}
        sigma_mm = {SPOT_SIGMA_MM}
        position_mm = [80, 80, 0]
        direction = [0, 0, 1]
    """)
    energy = np.load(program.run(program.work / "tank.toml", "tank").folder / "energy.npy")
    across = VOXEL_MM * (np.arange(energy.shape[1]) + 0.5) - 80
    inside = (CHAMBER_RADIUS_MM - np.hypot(across, across[:, None])) / VOXEL_MM + 0.5
    return np.asarray(np.einsum("zyx,yx->z", energy, np.clip(inside, 0, 1)))


@dataclass
class Measured:
    depth_mm: Array
    # Its peak is 1.
    signal: Array

    @staticmethod
    def read(path: Path) -> "Measured":
        rows = path.read_text(encoding="latin-1").split("BEGIN_DATA")[1].split("END_DATA")[0]
        depth_mm, signal = np.loadtxt(rows.splitlines(), usecols=(0, 1), unpack=True)
        return Measured(depth_mm, signal / signal.max())

    @property
    def range_mm(self) -> float:
        return float(self.depth_mm[self.signal > 0.8][-1])

    def moved(self, curve: Array, plane_mm: float, shift_mm: float, blur_mm: float = 0) -> Array:
        """A calculated curve at the measured depths, scaled to fit."""
        blurred = gaussian_filter1d(curve, max(blur_mm / plane_mm, 1e-6), mode="nearest")
        planes_mm = plane_mm * (np.arange(len(curve)) + 0.5)
        at_mm = np.clip(self.depth_mm - shift_mm, planes_mm[0], planes_mm[-1])
        values = CubicSpline(planes_mm, blurred)(at_mm)
        return np.asarray(values * (values @ self.signal) / (values @ values))

    def best(self, curve: Array, plane_mm: float, *start: float) -> Array:
        """The shift that fits best, and the blur if `start` has one."""
        fit = least_squares(lambda p: self.moved(curve, plane_mm, *p) - self.signal, start)
        return np.asarray(fit.x)

    def rms_percent(self, values: Array) -> float:
        return 100 * float(np.sqrt(np.mean((values - self.signal) ** 2)))

    def figures(self, values: Array) -> list[str]:
        entrance = self.depth_mm < ENTRANCE_MM
        plateau = ~entrance & (self.depth_mm < PLATEAU_END * self.range_mm)
        local = [100 * (values[part] / self.signal[part] - 1) for part in (entrance, plateau)]
        spans = [f"{errors.min():+.1f} to {errors.max():+.1f}" for errors in local]
        return [f"{self.rms_percent(values):.2f}", f"{100 * (values.max() - 1):+.1f}", *spans]


def fitted(program: Program, measured: Measured) -> tuple[float, float, Array]:
    """The energy and spread that fit a curve, and lowbeam's curve for them, scaled to fit.

    Each round shifts and blurs the last result to find the next beam. The last only shifts it.
    """
    range_mm = measured.range_mm
    energy_mev, spread_percent = (range_mm / RANGE_MM) ** (1 / RANGE_POWER), 0.0
    plane_mm = round(range_mm / 400, 2)
    for _ in range(2):
        curve = in_chamber(program, energy_mev, 0, plane_mm)
        shift_mm, blur_mm = measured.best(curve, plane_mm, 0, range_mm / 100)
        energy_mev *= 1 + shift_mm / (RANGE_POWER * range_mm)
        spread_percent = 100 * max(blur_mm, 0) / (RANGE_POWER * range_mm)
    curve = in_chamber(program, energy_mev, spread_percent, plane_mm)
    shift = measured.best(curve, plane_mm, 0)
    return energy_mev, spread_percent, measured.moved(curve, plane_mm, *shift)


def geant4_fitted(path: Path, measured: Measured) -> Array:
    depth_mm, curve = np.loadtxt(path, delimiter=",", skiprows=2, unpack=True)
    plane_mm = depth_mm[1] - depth_mm[0]
    best = measured.best(curve, plane_mm, 0, measured.range_mm / 100)
    return measured.moved(curve, plane_mm, *best)


def depth_doses(program: Program) -> bool:
    folder = program.args.folder / "uclh-idd/mcc"
    every = sorted(int(path.stem) for path in folder.iterdir() if path.suffix == ".mcc")
    print(harness.table(["MeV", "Code", "Fitted beam", "rms", "Peak", "Entrance", "Plateau"]))
    holds = True
    for nominal in every if program.args.every_point else ENERGIES_MEV:
        measured = Measured.read(folder / f"{nominal}.mcc")
        energy_mev, spread_percent, ours = fitted(program, measured)
        beam = f"{energy_mev:.1f} MeV ± {spread_percent:.2f} %"
        print(harness.table_row([f"{nominal}", "lowbeam", beam, *measured.figures(ours)]))
        if (path := harness.REFERENCES / f"depth-dose-{nominal}.csv").exists():
            figures = measured.figures(geant4_fitted(path, measured))
            print(harness.table_row([f"{nominal}", "Geant4", "", *figures]))
        holds &= measured.rms_percent(ours) <= RMS_LIMIT_PERCENT
    print()
    return holds


def halo(program: Program) -> bool:
    """The beam was derived from these same points, so the figures have no limit."""
    folder = program.args.folder / "gottschalk-halo-177"
    run = program.run(folder / "case.toml", "halo")
    dose, grid = np.load(run.folder / "dose.npy") / GRAY_PER_MEV_PER_GRAM, run.summary["grid"]
    x, y, z = (
        grid["origin_mm"][a] + grid["spacing_mm"][a] * np.arange(grid["shape"][a]) for a in range(3)
    )
    dose_at = RegularGridInterpolator((z, y - y.mean(), x - x.mean()), dose)
    points = np.genfromtxt(folder / "halo.csv", delimiter=",", names=True)
    points = points[10 * points["depth_cm"] <= z[np.argmax(dose.sum(axis=(1, 2)))]]
    around = np.linspace(0, 2 * np.pi, 72, endpoint=False)

    def error_percent(point: np.void) -> float:
        ring = 10 * point["radius_cm"] * np.array([np.sin(around), np.cos(around)])
        ours = dose_at((10 * point["depth_cm"], *ring)).mean()
        ours += point["fitted_aura_mev_per_g_per_proton"]
        return float(100 * (ours / point["dose_mev_per_g_per_proton"] - 1))

    print(harness.table(["Radius, cm", "Points", "Median size, %", "Least, %", "Most, %"]))
    for low, high in ((0, 0), (1, 2), (3, 4), (5, 7), (8, 10)):
        chosen = points[(points["radius_cm"] >= low) & (points["radius_cm"] <= high)]
        errors = np.array([error_percent(point) for point in chosen])
        figures = [f"{np.median(abs(errors)):.0f}", f"{errors.min():+.0f}", f"{errors.max():+.0f}"]
        print(harness.table_row([f"{low} to {high}" if high else "0", str(len(errors)), *figures]))
    print()
    return True
