"""The figures of paper.py: the rank along the march, and the leading angular modes."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.special import sph_legendre_p_all

MODES = 4


@dataclass
class Curve:
    case: str
    operator: str
    resolution: str
    folder: Path


def ranks(curves: list[Curve], path: Path) -> None:
    cases = list(dict.fromkeys(curve.case for curve in curves))
    operators = sorted({curve.operator for curve in curves})
    figure = Figure(figsize=(3.6 * len(cases), 2.7 * len(operators)), layout="constrained")
    panels = figure.subplots(len(operators), len(cases), sharey="row", squeeze=False)
    for curve in curves:
        panel = panels[operators.index(curve.operator), cases.index(curve.case)]
        energy_mev, rank = (np.load(curve.folder / f"{name}.npy") for name in ("march", "rank"))
        panel.plot(energy_mev, rank, drawstyle="steps-mid", linewidth=1, label=curve.resolution)
        panel.set(title=f"{curve.case}, {curve.operator.title()}", xlabel="Energy, MeV")
        panel.xaxis.set_inverted(True)
        panel.legend(frameon=False)
    for panel in panels[:, 0]:
        panel.set(ylabel="Rank", ylim=(0, None))
        panel.yaxis.get_major_locator().set_params(integer=True)
    figure.savefig(path, dpi=100)


def on_sphere(
    moments: NDArray[np.float32], polar: NDArray[np.float64], azimuth: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Sums real harmonics, with moment (l, k) at l² + l + k, by polar angle and azimuth."""
    order = math.isqrt(len(moments)) - 1
    legendre = sph_legendre_p_all(order, order, polar)[0]
    values = np.zeros((len(polar), len(azimuth)))
    for k in range(-order, order + 1):
        degrees = np.arange(abs(k), order + 1)
        profile = moments[degrees**2 + degrees + k] @ legendre[degrees, abs(k)]
        wave = np.cos(k * azimuth) if k >= 0 else np.sin(-k * azimuth)
        # SciPy's functions carry the Condon-Shortley sign, and lowbeam's do not.
        values += np.outer(profile, wave) * ((-1) ** k * math.sqrt(2) if k else 1)
    return values


def modes(curves: list[Curve], path: Path) -> None:
    """Each mode over the half of the sphere that holds both beams, seen from between them."""
    across = np.linspace(-1, 1, 361)
    x, up = np.meshgrid(across, across)
    towards = np.sqrt(np.maximum(1 - x**2 - up**2, 0))
    y, z = (-towards + up) / math.sqrt(2), (towards + up) / math.sqrt(2)
    polar, azimuth = np.linspace(0, np.pi, 721), np.linspace(-np.pi, np.pi, 1441)
    rows = np.rint(np.arccos(np.clip(z, -1, 1)) / polar[1]).astype(int)
    columns = np.rint((np.arctan2(y, x) + np.pi) / polar[1]).astype(int)

    figure = Figure(figsize=(2.6 * MODES + 0.8, 2.6 * len(curves)), layout="constrained")
    panels = figure.subplots(len(curves), MODES, sharex=True, sharey=True, squeeze=False)
    for curve, row in zip(curves, panels, strict=True):
        basis = np.load(curve.folder / "angular_basis.npy")
        for number, (moments, panel) in enumerate(zip(basis, row, strict=False), 1):
            values = on_sphere(moments, polar, azimuth)
            values /= values.flat[np.abs(values).argmax()]
            seen = np.where(towards > 0, values[rows, columns], np.nan)
            image = panel.imshow(
                seen, cmap="RdBu_r", vmin=-1, vmax=1, origin="lower", extent=(-1, 1, -1, 1)
            )
            panel.set_title(f"{curve.operator.title()}, mode {number}", fontsize=10)
            for label, height in (("+z", 0.7), ("−y", -0.7)):
                panel.text(0.35, height, label, verticalalignment="center")
        row[0].set_ylabel(r"$(\Omega_y + \Omega_z)/\sqrt{2}$")
    for panel in panels[-1]:
        panel.set_xlabel(r"$\Omega_x$")
    figure.colorbar(image, ax=panels, label="Value over the mode's extreme", shrink=0.8)
    figure.savefig(path, dpi=100)
