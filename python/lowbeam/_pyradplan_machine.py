"""A beam model from one of pyRadPlan's machines, which are tables for a pencil beam."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from . import _core
from ._beam_model import BeamModel
from ._errors import InputError

#: A beam model has one row for a nominal energy, so the foci of an energy get rows this far apart.
FOCUS_STEP_MEV = 1e-5
#: The optics are matched this far upstream of the isocentre, about where the skin is.
SKIN_MM = 100.0
#: From 80 % to 20 % behind a Bragg peak, in standard deviations of the range (Bortfeld 1997).
FALL_OFF_SIGMAS = 1.3
#: How far a spot's energy may be from the machine's; files round them.
ENERGY_SLACK_MEV = 1e-3


def beam_model(
    machine: Any, spots: Iterable[tuple[float, int]]
) -> tuple[BeamModel, dict[tuple[float, int], float]]:
    """The model for these pairs of an energy and a focus, and the nominal energy of each in it."""
    # The tables already hold the air that they were fitted behind.
    distance_mm = max(machine.bams_to_iso_dist - machine.fit_air_offset, 0.0)
    nominal, rows = {}, {}
    for asked, focus in set(spots):
        energy = machine.energies[np.argmin(abs(machine.energies - asked))]
        if abs(energy - asked) > ENERGY_SLACK_MEV or not 0 <= focus < len(machine.foci[energy]):
            raise InputError(f"the machine has no energy of {asked} MeV with the focus {focus}")
        nominal[asked, focus] = label = float(energy) + FOCUS_STEP_MEV * focus
        optics = _optics(machine.foci[energy][focus], machine.sad, distance_mm)
        rows[label] = (*_spectrum(machine, energy), *optics)
    labels = np.array(list(rows))
    mean_mev, sigma_mev, sigma_mm, divergence_rad, correlation = np.array(list(rows.values())).T
    model = BeamModel.from_arrays(
        labels,
        mean_energy_mev=mean_mev,
        energy_spread_percent=100 * sigma_mev / labels,
        sigma_mm=sigma_mm,
        divergence_rad=divergence_rad,
        correlation=correlation,
        distance_mm=distance_mm,
        source_distance_mm=machine.sad,
    )
    return model, nominal


def _spectrum(machine: Any, energy: float) -> tuple[float, float]:
    """The mean energy and its standard deviation, in MeV.

    They are fitted to the distal edge of the machine's depth dose, so that a spot ends where
    pyRadPlan placed it. Its own spectra belong to other programs' stopping powers.
    """
    if not machine.has_pb_kernels:
        if not machine.spectra:
            raise InputError("the machine has neither depth doses nor energy spectra")
        return machine.spectra[energy].mean, machine.spectra[energy].sigma_absolute
    kernel = machine.pb_kernels[energy]
    end_mm, foot_mm = (_distal_mm(kernel.depths + kernel.offset, kernel.idd, s) for s in (0.8, 0.2))
    energies, stopping, ranges, straggling = _water()
    mean_mev, mev_mm, own_mm2 = (
        np.interp(end_mm, ranges, v) for v in (energies, stopping, straggling)
    )
    variance_mm2 = ((foot_mm - end_mm) / FALL_OFF_SIGMAS) ** 2 - own_mm2
    return float(mean_mev), float(mev_mm * np.sqrt(max(variance_mm2, 0.0)))


def _distal_mm(depths_mm: NDArray[np.float64], dose: NDArray[np.float64], share: float) -> float:
    level = share * dose.max()
    last = np.flatnonzero(dose >= level)[-1]
    return float(np.interp(level, dose[last : last + 2][::-1], depths_mm[last : last + 2][::-1]))


@cache
def _water() -> tuple[NDArray[np.float64], ...]:
    """Energies in MeV, with lowbeam's stopping power, range and variance of the range at each."""
    energies = np.arange(1.0, 350.0, 0.25)
    stopping, ranges, straggling = np.array([_core.water_at(energy) for energy in energies]).T
    variances = cumulative_trapezoid(straggling / stopping**3, energies, initial=0)
    return energies, stopping, ranges, variances


def _optics(focus: Any, source_mm: float, distance_mm: float) -> tuple[float, float, float]:
    """The size, divergence and correlation, `distance_mm` upstream of the isocentre, of a free
    beam that has the focus's size at the skin and widens as it does there.

    A variance's first two derivatives along the beam are twice the covariance of position and
    angle, and twice the variance of the angle.
    """
    if len(focus.dist) < 2:
        return float(focus.sigma[0]), 0.0, 0.0
    spline = CubicSpline(focus.dist, focus.sigma**2)
    at_mm = np.clip(source_mm - SKIN_MM, focus.dist[0], focus.dist[-1])
    position, mixed = float(spline(at_mm)), float(spline(at_mm, 1)) / 2
    angle = max(float(spline(at_mm, 2)) / 2, mixed**2 / position)
    drift_mm = source_mm - distance_mm - at_mm
    position += drift_mm * (2 * mixed + drift_mm * angle)
    mixed += drift_mm * angle
    sigma_mm, divergence_rad = np.sqrt([position, angle])
    correlation = np.clip(mixed / (sigma_mm * divergence_rad), -1, 1) if angle > 0 else 0.0
    return sigma_mm, divergence_rad, float(correlation)
