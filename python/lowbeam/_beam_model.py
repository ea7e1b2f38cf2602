"""Beam models that are in no file."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError
from ._inputs import column, numbers

_HEADER = (
    "NominalEnergy MeanEnergy EnergySpread ProtonsMU Weight1 SpotSize1x Divergence1x "
    "Correlation1x SpotSize1y Divergence1y Correlation1y"
)


@dataclass(frozen=True)
class BeamModel:
    """What a machine delivers: the `text` of a beam model's file, in either format."""

    text: str = field(repr=False)

    @classmethod
    def from_arrays(
        cls,
        energy_mev: ArrayLike,
        *,
        sigma_mm: ArrayLike,
        energy_spread_percent: ArrayLike,
        distance_mm: float,
        source_distance_mm: ArrayLike,
        mean_energy_mev: ArrayLike | None = None,
        divergence_rad: ArrayLike = 0.0,
        correlation: ArrayLike = 0.0,
        protons_per_mu: ArrayLike = 1e6,
    ) -> BeamModel:
        """A Gaussian beam, `distance_mm` upstream of the isocentre, at these nominal energies.

        The values mean what they do in a BDL. Each is one number, or one for each energy. The
        optics may also have the shape (energies, 2), and `source_distance_mm` may be two numbers,
        for x and y.
        """
        count = numbers("energy_mev", energy_mev, np.float64).size
        if count == 0:
            raise InputError("a beam model needs at least one energy")
        scalars = {
            "energy_mev": energy_mev,
            "mean_energy_mev": energy_mev if mean_energy_mev is None else mean_energy_mev,
            "energy_spread_percent": energy_spread_percent,
            "protons_per_mu": protons_per_mu,
            "weight": 1,
        }
        columns = [column(name, values, count) for name, values in scalars.items()]
        optics = {
            "sigma_mm": sigma_mm,
            "divergence_rad": divergence_rad,
            "correlation": correlation,
        }
        for axis in range(2):
            for name, values in optics.items():
                is_paired = numbers(name, values, np.float64).ndim == 2
                given = column(name, values, count, 2 if is_paired else 0)
                columns.append(given[:, axis] if is_paired else given)

        source_x, source_y = column("source_distance_mm", source_distance_mm, 2)
        planes = {
            "Nozzle exit": column("distance_mm", distance_mm, 1)[0],
            "SMX": source_x,
            "SMY": source_y,
        }
        lines = [f"{name} to Isocenter distance\n{mm}" for name, mm in planes.items()]
        rows = (" ".join(map(str, row)) for row in zip(*columns, strict=True))
        return cls("\n".join([*lines, _HEADER, *rows, ""]))
