"""What the compiled part is handed, and how the user's values become that."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

#: Voxels, their size and the centre of the first, each along x, y and z.
Geometry = tuple[Sequence[int], Sequence[float], Sequence[float]]
#: With float32 values, x running fastest.
Volume = tuple[Geometry, bytes]


class Setting(NamedTuple):
    """A key with its value in TOML, or else with the text of the file that it would name."""

    key: str
    value: str
    is_table: bool = False


@dataclass(frozen=True)
class CaseInputs:
    #: A case file, or else the folder that the paths among the settings are relative to.
    path: Path
    is_file: bool = False
    settings: tuple[Setting, ...] = ()
    ct: Volume | None = None
    protons: bytes | None = None
    #: For each spot, its place in the spot list and what its meterset there is multiplied by.
    arrangement: tuple[list[int], list[float]] | None = None
    grid_point_mm: list[float] | None = None


@dataclass(frozen=True)
class MatrixInputs:
    cutoff: float
    scenarios: list[int]
    let_dose: bool
    dose_to_water: bool
    structures: list[str]
    mask: Volume | None


def column(name: str, values: ArrayLike, count: int, width: int = 0) -> NDArray[np.float64]:
    """Finite numbers for `count` rows, from one value for all or from one for each.

    With a `width` each value is that many numbers. One number then stands for a whole value.
    """
    given, shape = numbers(name, values, np.float64), (count, width) if width else (count,)
    if given.shape not in ((), shape[1:], shape):
        one = f"{width} numbers" if width else "one number"
        raise InputError(f"{name} has the shape {given.shape}; give {one}, or the shape {shape}")
    if not np.isfinite(given).all():
        raise InputError(f"{name} holds a NaN or an infinite number")
    # Adding zero turns -0.0 into 0.0.
    return np.asarray(np.broadcast_to(given, shape) + 0.0, np.float64)


def numbers(name: str, values: ArrayLike, dtype: type[np.floating[Any]]) -> NDArray[Any]:
    try:
        return np.asarray(values, dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def triple(name: str, values: ArrayLike) -> list[float]:
    given = numbers(name, values, np.float64)
    if given.shape not in ((), (3,)):
        raise InputError(f"{name} must be one number, or three for x, y and z")
    return [float(number) for number in np.broadcast_to(given, 3)]


def settings(keys: Mapping[str, Any], prefix: str = "") -> list[Setting]:
    found = []
    for key, value in keys.items():
        # A material is replaced whole: old and new mass fractions must not mix.
        if isinstance(value, Mapping) and value and key != "mass_fractions":
            found += settings(value, f"{prefix}{key}.")
        elif value is not None:
            found.append(Setting(f"{prefix}{key}", _toml(f"{prefix}{key}", value)))
    return found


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
