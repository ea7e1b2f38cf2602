"""Running a case."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from . import _cluster, _core
from ._case import Case, PathLike
from ._cluster import Recipe
from ._devices import DeviceChoice, open_devices
from ._errors import InputError, LowbeamWarning
from ._inputs import MatrixInputs, Volume, numbers
from ._progress import Callback, reporting
from ._results import Influence, Results

if TYPE_CHECKING:
    from distributed import Client

Rows = str | Sequence[str] | ArrayLike


def run(
    case: Case | PathLike,
    *,
    device: DeviceChoice = "auto",
    gpu: int | Sequence[int] | None = None,
    progress: bool | Callback | None = None,
    client: Client | None = None,
    pieces: PathLike | None = None,
) -> Results:
    """Computes the dose of a case, or of the case in a file, and of its scenarios.

    `gpu` picks one or several GPUs, as `devices()` numbers them. `progress` is True or False, or a
    function of the share that is done and the rank; by default a terminal or notebook shows a bar.
    With a Dask `client`, fields and scenarios run on its workers. `pieces` names a folder that
    keeps finished work, from which the same call resumes.
    """
    case = _case(case)
    if client is None and pieces is None:
        job = case._job
        with reporting(progress) as callback:
            solved = job.run(open_devices(device, gpu), callback)
    else:
        solved = _solve(Recipe(case, device, None), gpu, progress, client, pieces).results()
    results = Results(solved, case.grid)
    _warn(results.summary["warnings"])
    return results


def influence(
    case: Case | PathLike,
    *,
    cutoff: float = _core.DEFAULT_CUTOFF,
    scenario: int = 0,
    let_dose: bool = False,
    dose_to_water: bool = False,
    rows: Rows | None = None,
    out: PathLike | None = None,
    device: DeviceChoice = "auto",
    gpu: int | Sequence[int] | None = None,
    progress: bool | Callback | None = None,
    client: Client | None = None,
    pieces: PathLike | None = None,
) -> Influence:
    """Computes the dose of each spot, thinned out below `cutoff` times its highest dose.

    `scenario` is one of the case's robustness scenarios; 0 is the nominal one. `let_dose` adds the
    matrix of LETd times dose. `rows` limits the voxels with entries to some structures, by name, or
    to a mask on the dose grid. `out` names a folder for the files that the command line would
    write. The other arguments are those of `run`.
    """
    case = _case(case)
    inputs = MatrixInputs(
        cutoff, _numbered([scenario]), let_dose, dose_to_water, *_rows(case, rows)
    )
    (matrix,) = _matrices(
        case, _solve(Recipe(case, device, inputs), gpu, progress, client, pieces), out
    )
    _warn(matrix.summary["warnings"])
    return matrix


def influences(
    case: Case | PathLike,
    *,
    cutoff: float = _core.DEFAULT_CUTOFF,
    scenarios: Iterable[int] | None = None,
    let_dose: bool = False,
    dose_to_water: bool = False,
    rows: Rows | None = None,
    out: PathLike | None = None,
    device: DeviceChoice = "auto",
    gpu: int | Sequence[int] | None = None,
    progress: bool | Callback | None = None,
    client: Client | None = None,
    pieces: PathLike | None = None,
) -> list[Influence]:
    """As `influence`, for all of the case's robustness scenarios or for those listed."""
    case = _case(case)
    chosen = _numbered(range(case._job.scenario_count()) if scenarios is None else scenarios)
    inputs = MatrixInputs(cutoff, chosen, let_dose, dose_to_water, *_rows(case, rows))
    matrices = _matrices(
        case, _solve(Recipe(case, device, inputs), gpu, progress, client, pieces), out
    )
    _warn(dict.fromkeys(text for matrix in matrices for text in matrix.summary["warnings"]))
    return matrices


def _numbered(scenarios: Iterable[int]) -> list[int]:
    listed = list(scenarios)
    for scenario in listed:
        if not isinstance(scenario, int | np.integer) or scenario < 0:
            raise InputError(f"the scenario is {scenario!r}, and they count from 0")
    return [int(scenario) for scenario in listed]


def _rows(case: Case, rows: Rows | None) -> tuple[list[str], Volume | None]:
    """The names of structures, or a mask."""
    if rows is None:
        return [], None
    given, grid = np.asarray(rows), case.grid
    if given.dtype.kind == "U":
        return [str(name) for name in given.ravel()], None
    if given.shape not in (grid.shape, (math.prod(grid.shape),)):
        raise InputError(
            f"rows has the shape {given.shape}; give names of structures, or a mask of the dose "
            f"grid's shape, {grid.shape}"
        )
    geometry = (grid.shape[::-1], grid.spacing_mm, grid.origin_mm)
    return [], (geometry, numbers("rows", given, np.float32).tobytes())


def _matrices(case: Case, work: _core.Pieces, out: PathLike | None) -> list[Influence]:
    from scipy.sparse import csc_array

    matrices, spots = [], case.spots
    solved = work.influences(None if out is None else Path(out))
    for text, (doses, let_doses, voxels, column_starts) in solved:
        summary = json.loads(text)
        shape, starts = tuple(summary["influence"]["shape"]), np.frombuffer(column_starts, np.int64)
        # SciPy would widen the rows to match 64-bit starts, and take half as much memory again.
        places = (
            np.frombuffer(voxels, np.int32),
            starts.astype(np.int32) if starts[-1] < 2**31 else starts,
        )
        matrix, let_dose = csc_array((np.frombuffer(doses, np.float32), *places), shape), None
        if "let_dose_unit" in summary["influence"]:
            # With indices of its own, since SciPy changes them in place.
            own = (indices.copy() for indices in places)
            let_dose = csc_array((np.frombuffer(let_doses, np.float32), *own), shape)
        matrices.append(Influence(matrix, spots, case.grid, summary, let_dose))
    return matrices


def _case(case: Case | PathLike) -> Case:
    return case if isinstance(case, Case) else Case.read(case)


def _solve(
    recipe: Recipe,
    gpu: int | Sequence[int] | None,
    progress: bool | Callback | None,
    client: Client | None,
    folder: PathLike | None,
) -> _core.Pieces:
    if client is not None and gpu is not None:
        raise InputError("gpu does not go with a client; set LOWBEAM_GPU for each worker")
    pieces = recipe.pieces()
    if folder is not None:
        pieces.keep_in(Path(folder))
    with reporting(progress) as callback:
        if client is None:
            pieces.run(open_devices(recipe.device, gpu), callback)
        else:
            _cluster.solve(client, recipe, pieces, callback)
    return pieces


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, LowbeamWarning, stacklevel=3)
