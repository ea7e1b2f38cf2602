"""Running a case."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from . import _cluster, _core
from ._case import Case, PathLike
from ._cluster import Recipe
from ._devices import DeviceChoice, open_devices
from ._errors import InputError, LowbeamWarning
from ._progress import Callback, reporting
from ._results import Influence, Results

if TYPE_CHECKING:
    from distributed import Client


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
    out: PathLike | None = None,
    device: DeviceChoice = "auto",
    gpu: int | Sequence[int] | None = None,
    progress: bool | Callback | None = None,
    client: Client | None = None,
    pieces: PathLike | None = None,
) -> Influence:
    """Computes the dose of each spot, thinned out below `cutoff` times its highest dose.

    `scenario` is one of the case's robustness scenarios; 0 is the nominal one. `out` names a folder
    for the files that the command line would write. The other arguments are those of `run`.
    """
    from scipy.sparse import csc_array

    case = _case(case)
    if scenario < 0:
        raise InputError(f"the scenario is {scenario}, and they count from 0")
    work = _solve(Recipe(case, device, (cutoff, scenario)), gpu, progress, client, pieces)
    text, (doses, rows, column_starts) = work.influence(None if out is None else Path(out))
    summary = json.loads(text)
    starts = np.frombuffer(column_starts, np.int64)
    # SciPy would widen the rows to match 64-bit starts, and so take half as much memory again.
    indptr = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    arrays = (np.frombuffer(doses, np.float32), np.frombuffer(rows, np.int32), indptr)
    _warn(summary["warnings"])
    matrix = csc_array(arrays, shape=tuple(summary["influence"]["shape"]))
    return Influence(matrix, case.spots, case.grid, summary)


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


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, LowbeamWarning, stacklevel=3)
