"""A planning system's dose grid, which may be a part of lowbeam's or reach past it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from ._case import Case, Grid
from ._errors import InputError


class HostGrid:
    """Carries results from `case`, whose voxels it has made those of the host, to the host's grid.

    Arrays on either grid are (nz, ny, nx).
    """

    def __init__(self, case: Case, grid: Grid) -> None:
        self.case, self.grid = case.with_grid(grid.spacing_mm, grid.origin_mm), grid
        self._own = self.case.grid
        steps = np.subtract(grid.origin_mm, self._own.origin_mm) / grid.spacing_mm
        first = np.rint(steps[::-1]).astype(int)
        low, high = np.maximum(first, 0), np.minimum(first + grid.shape, self._own.shape)
        if (high <= low).any():
            raise InputError(f"the dose grid, {grid}, lies outside the CT")
        self._in_own = tuple(map(slice, low, high))
        self._in_host = tuple(map(slice, low - first, high - first))

    def to_host(self, values: NDArray[Any]) -> NDArray[Any]:
        """Zero outside the CT."""
        moved = np.zeros(self.grid.shape, values.dtype)
        moved[self._in_host] = values[self._in_own]
        return moved

    def from_host(self, values: NDArray[Any]) -> NDArray[Any]:
        moved = np.zeros(self._own.shape, values.dtype)
        moved[self._in_own] = values[self._in_host]
        return moved

    def matrix(
        self, matrix: csc_array, factors: NDArray[np.float64], reversed_axes: tuple[int, ...] = ()
    ) -> csc_array:
        """Takes over a matrix whose rows were limited to a mask from `from_host`.

        Each column is multiplied by its factor. The host's rows are in C order once some axes are
        reversed.
        """
        count = math.prod(self.grid.shape)
        rows = np.arange(count, dtype=matrix.indices.dtype).reshape(self.grid.shape)
        matrix.data *= np.repeat(factors.astype(np.float32), np.diff(matrix.indptr))
        indices = self.from_host(np.flip(rows, reversed_axes)).ravel()[matrix.indices]
        moved = csc_array((matrix.data, indices, matrix.indptr), (count, matrix.shape[1]))
        moved.sort_indices()
        return moved
