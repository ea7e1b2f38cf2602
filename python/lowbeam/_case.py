"""Cases, and the grids that arrays lie on."""

from __future__ import annotations

import copy
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core, _spots
from ._beam_model import BeamModel
from ._errors import InputError
from ._inputs import CaseInputs, Setting, column, numbers, settings, triple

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
        self._inputs = CaseInputs(Path(folder).absolute(), settings=tuple(settings(keys or {})))

    @classmethod
    def read(cls, path: PathLike) -> Case:
        """The case in a file."""
        return cls(folder=path)._with(is_file=True)

    @classmethod
    def from_dicom(cls, folder: PathLike, beam_model: PathLike) -> Case:
        """The CT, plan and structures in a folder of DICOM files, with a beam model."""
        return cls({"ct": {"path": folder}, "plan": {"path": folder, "beam_model": beam_model}})

    def with_keys(self, keys: Mapping[str, Any]) -> Case:
        """Overrides keys, as in `{"solver.accuracy": "fine"}`. Tables merge; lists replace."""
        added = settings(keys)
        if any(setting.key == "plan.path" for setting in added):
            return self._with(*added, arrangement=None)
        return self._with(*added)

    def with_ct(
        self, hu: ArrayLike, voxel_mm: ArrayLike, origin_mm: ArrayLike | None = None
    ) -> Case:
        """Takes the CT from an array (nz, ny, nx) of CT numbers.

        `voxel_mm` is one number, or three for x, y and z. `origin_mm` is the centre of the first
        voxel; without it, the array's corner is at the origin.
        """
        given = numbers("hu", hu, np.float32)
        if given.ndim != 3:
            raise InputError(f"hu has the shape {given.shape}, and a CT is (nz, ny, nx)")
        spacing = triple("voxel_mm", voxel_mm)
        origin = [s / 2 for s in spacing] if origin_mm is None else triple("origin_mm", origin_mm)
        return self._with(ct=((given.shape[::-1], spacing, origin), given.tobytes()))

    def with_calibration(
        self,
        hu: ArrayLike,
        values: ArrayLike,
        quantity: Literal["density", "stopping-power", "electron-density"] = "density",
    ) -> Case:
        """Takes the CT's calibration from arrays: density in g/cm³, or a ratio to water."""
        count = numbers("hu", hu, np.float64).size
        points = zip(column("hu", hu, count), column("values", values, count), strict=True)
        table = "".join(f"{number},{value}\n" for number, value in points)
        named = settings({"ct.calibration_quantity": quantity})
        return self._with(Setting("ct.calibration", table, is_table=True), *named)

    def with_spots(
        self,
        beam_model: BeamModel | PathLike,
        *,
        energy_mev: ArrayLike,
        x_mm: ArrayLike,
        y_mm: ArrayLike,
        isocenter_mm: ArrayLike,
        protons: ArrayLike | None = None,
        mu: ArrayLike | None = None,
        gantry_deg: ArrayLike = 0.0,
        couch_deg: ArrayLike = 0.0,
        beam: ArrayLike = 0,
        patient_position: str = "HFS",
        range_shifter: str | Sequence[str] = "",
        range_shifter_distance_mm: ArrayLike | None = None,
    ) -> Case:
        """Takes the plan from arrays, which are the columns of a spot list.

        Each is one value for all spots, or one for each; an isocentre is three numbers. Give
        `protons` or `mu`. Spots with the same set-up and the same number in `beam` make one beam.
        All spots keep their order, also those of no weight.
        """
        if (protons is None) == (mu is None):
            raise InputError("give the spots protons or mu, and not both")
        unit, weights = ("protons", protons) if mu is None else ("mu", mu)
        own = {"energy_mev": energy_mev, "x_mm": x_mm, "y_mm": y_mm, unit: weights}
        angles = {"beam": beam, "gantry_deg": gantry_deg, "couch_deg": couch_deg}
        shifter = (range_shifter, range_shifter_distance_mm)
        text, arrangement = _spots.spot_list(own, angles, isocenter_mm, patient_position, shifter)
        if isinstance(beam_model, BeamModel):
            model = [Setting("plan.beam_model", beam_model.text, is_table=True)]
        else:
            model = settings({"plan.beam_model": beam_model})
        plan = Setting("plan.path", text, is_table=True)
        return self._with(plan, *model, arrangement=arrangement, protons=None)

    def with_protons(self, protons: ArrayLike) -> Case:
        """Gives each row of `spots` another number of protons."""
        return self._with(protons=numbers("protons", protons, np.float64).tobytes())

    def with_grid(self, voxel_mm: ArrayLike, centre_mm: ArrayLike | None = None) -> Case:
        """Gives the dose grid other voxels. It always covers the CT or the phantom.

        It starts at their corner, or else lies so that `centre_mm` would be a voxel's centre.
        """
        point = None if centre_mm is None else triple("centre_mm", centre_mm)
        voxels = settings({"output.voxel_mm": triple("voxel_mm", voxel_mm)})
        return self._with(*voxels, grid_point_mm=point)

    def _with(self, *added: Setting, **changes: Any) -> Case:
        case = copy.copy(self)
        case._inputs = replace(self._inputs, settings=self._inputs.settings + added, **changes)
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
        return _core.Job(self._inputs)

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles hold what was asked for, and read the files again."""
        return {name: value for name, value in vars(self).items() if name != "_job"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_inputs" not in state:
            # A pickle of the first release, which kept these apart.
            listed = tuple(Setting(*pair) for pair in state["_settings"])
            parts = state["_path"], state["_is_file"], listed, state["_ct"], state["_protons"]
            state = {"_inputs": CaseInputs(*parts)}
        vars(self).update(state)
