"""What runs return."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._case import Grid, PathLike
from ._errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class Results(Mapping[str, NDArray[np.float32]]):
    """The arrays of a run, (nz, ny, nx) on `grid`, by the names of their files: `results["letd"]`.

    `summary` holds what `summary.json` does.
    """

    def __init__(self, results: _core.Results, grid: Grid) -> None:
        self._results = results
        self._arrays: dict[str, NDArray[np.float32]] = {}
        self.grid = grid
        self.summary: dict[str, Any] = json.loads(results.summary_json())

    @property
    def dose(self) -> NDArray[np.float32]:
        """Physical dose to medium in Gy, for the beams' protons or one fraction of the plan."""
        return self["dose"]

    @property
    def energy(self) -> NDArray[np.float32]:
        """The energy deposited in each voxel, in MeV."""
        return self["energy"]

    def write(self, folder: PathLike) -> None:
        """Writes the files that the command line would: all of them or none."""
        self._results.write(Path(folder))

    def __getitem__(self, name: str) -> NDArray[np.float32]:
        if name not in self._arrays:
            values = np.frombuffer(self._results.volume(name), np.float32)
            self._arrays[name] = values.reshape(self.grid.shape)
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results.names())

    def __len__(self) -> int:
        return len(self._results.names())

    def __repr__(self) -> str:
        return f"Results({', '.join(self)} on {self.grid})"


@dataclass(frozen=True, eq=False)
class Influence:
    """The dose of each spot.

    `matrix` is in Gy a proton: physical dose to medium, or to water if that was asked for. Its rows
    are the voxels of `grid` in C order, and its columns are the rows of `spots`. `let_dose`, if it
    was asked for, is that dose times the LETd in water, in Gy keV/µm a proton.
    """

    matrix: csc_array
    spots: NDArray[np.void]
    grid: Grid
    summary: dict[str, Any]
    let_dose: csc_array | None = None

    def dose(self, protons: ArrayLike | None = None) -> NDArray[np.float32]:
        """The dose in Gy, (nz, ny, nx), for these protons or else for the case's own."""
        return self._times(self.matrix, protons)

    def letd(self, protons: ArrayLike | None = None) -> NDArray[np.float32]:
        """The LETd in water in keV/µm, likewise. It is zero where there is no dose."""
        if self.let_dose is None:
            raise InputError("there is no matrix of LETd times dose; ask for it with let_dose=True")
        dose, weighted = self.dose(protons), self._times(self.let_dose, protons)
        return np.asarray(np.divide(weighted, dose, out=np.zeros_like(dose), where=dose > 0))

    def _times(self, matrix: csc_array, protons: ArrayLike | None) -> NDArray[np.float32]:
        weights = np.asarray(self.spots["protons"] if protons is None else protons, np.float32)
        return np.asarray(matrix @ weights).reshape(self.grid.shape)
