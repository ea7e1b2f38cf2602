"""Cases, and the grids that arrays lie on."""

from __future__ import annotations

import copy
import io
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._errors import InputError

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Grid:
    """A box of equal voxels, in phantom or DICOM patient coordinates.

    `shape` is that of its arrays, (nz, ny, nx). `spacing_mm` and `origin_mm`, the centre of the
    first voxel, are in the order x, y, z.
    """

    shape: tuple[int, ...]
    spacing_mm: tuple[float, ...]
    origin_mm: tuple[float, ...]

    def centres_mm(self) -> tuple[NDArray[np.float64], ...]:
        """The voxels' centres along x, y and z."""
        axes = zip(self.origin_mm, self.spacing_mm, self.shape[::-1], strict=True)
        return tuple(first + step * np.arange(n, dtype=np.float64) for first, step, n in axes)


class Case:
    """What to compute. A case never changes: its `with_` methods return another.

    `keys` holds what a case file would, and its paths are relative to `folder`. It is checked, and
    its files are read, when it is first used.
    """

    def __init__(self, keys: Mapping[str, Any] | None = None, folder: PathLike = ".") -> None:
        self._path = Path(folder).absolute()
        self._is_file = False
        self._settings = _settings(keys or {})
        self._ct: tuple[tuple[Sequence[int], Sequence[float], Sequence[float]], bytes] | None = None
        self._protons: bytes | None = None

    @classmethod
    def read(cls, path: PathLike) -> Case:
        """The case in a file."""
        case = cls(folder=path)
        case._is_file = True
        return case

    @classmethod
    def from_dicom(cls, folder: PathLike, beam_model: PathLike) -> Case:
        """The CT, plan and structures in a folder of DICOM files, with a beam model."""
        return cls({"ct": {"path": folder}, "plan": {"path": folder, "beam_model": beam_model}})

    def with_keys(self, keys: Mapping[str, Any]) -> Case:
        """Overrides keys, as in `{"solver.accuracy": "fine"}`. Tables merge; lists replace."""
        case = copy.copy(self)
        case._settings = self._settings + _settings(keys)
        return case

    def with_ct(
        self, hu: ArrayLike, voxel_mm: ArrayLike, origin_mm: ArrayLike | None = None
    ) -> Case:
        """Takes the CT from an array (nz, ny, nx) of CT numbers.

        `voxel_mm` is one number, or three for x, y and z. `origin_mm` is the centre of the first
        voxel; without it, the array's corner is at the origin.
        """
        numbers = _numbers("hu", hu, np.float32)
        if numbers.ndim != 3:
            raise InputError(f"hu has the shape {numbers.shape}, and a CT is (nz, ny, nx)")
        spacing = _triple("voxel_mm", voxel_mm)
        origin = [s / 2 for s in spacing] if origin_mm is None else _triple("origin_mm", origin_mm)
        case = copy.copy(self)
        case._ct = ((numbers.shape[::-1], spacing, origin), numbers.tobytes())
        return case

    def with_protons(self, protons: ArrayLike) -> Case:
        """Gives each row of `spots` another number of protons."""
        case = copy.copy(self)
        case._protons = _numbers("protons", protons, np.float64).tobytes()
        return case

    @property
    def grid(self) -> Grid:
        """The dose grid."""
        shape, spacing_mm, origin_mm = self._job.grid()
        return Grid(tuple(shape[::-1]), tuple(spacing_mm), tuple(origin_mm))

    @property
    def memory_bytes(self) -> int:
        """An estimate of the memory that a run will need."""
        return self._job.memory_bytes()

    @property
    def spots(self) -> NDArray[np.void]:
        """A structured array with the columns of `spots.csv`, such as `spots["protons"]`."""
        table = io.StringIO(self._job.spots_csv())
        names = table.readline().strip().split(",")
        dtype = [(name, "i8" if name in ("column", "beam") else "f8") for name in names]
        return np.loadtxt(table, dtype=np.dtype(dtype), delimiter=",", ndmin=1)

    @property
    def structure_names(self) -> list[str]:
        """The names that `structure` knows."""
        return self._job.structure_names()

    def structure(self, name: str) -> NDArray[np.float32]:
        """The share of each voxel of the dose grid that lies in a structure."""
        return np.frombuffer(self._job.structure(name), np.float32).reshape(self.grid.shape)

    @cached_property
    def _job(self) -> _core.Job:
        return _core.Job(self._path, self._is_file, self._settings, self._ct, self._protons)

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles hold what was asked for, and read the files again."""
        return {name: value for name, value in vars(self).items() if name != "_job"}


def _numbers(name: str, values: ArrayLike, dtype: type[np.floating[Any]]) -> NDArray[Any]:
    try:
        return np.asarray(values, dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def _triple(name: str, values: ArrayLike) -> list[float]:
    numbers = _numbers(name, values, np.float64)
    if numbers.shape not in ((), (3,)):
        raise InputError(f"{name} must be one number, or three for x, y and z")
    return [float(number) for number in np.broadcast_to(numbers, 3)]


def _settings(keys: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    settings = []
    for key, value in keys.items():
        # A material is replaced whole: old and new mass fractions must not mix.
        if isinstance(value, Mapping) and value and key != "mass_fractions":
            settings += _settings(value, f"{prefix}{key}.")
        elif value is not None:
            settings.append((f"{prefix}{key}", _toml(f"{prefix}{key}", value)))
    return settings


def _toml(key: str, value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value), ensure_ascii=False)
    if isinstance(value, bool | int | float):
        return repr(value).lower()
    if isinstance(value, Mapping):
        given = ((name, entry) for name, entry in value.items() if entry is not None)
        return "{" + ", ".join(f"{_toml(key, str(k))} = {_toml(key, v)}" for k, v in given) + "}"
    if isinstance(value, Sequence):
        return "[" + ", ".join(_toml(key, entry) for entry in value) + "]"
    raise InputError(f"{key}: a case cannot hold a {type(value).__name__}")
