"""Pieces as Dask tasks. Dask schedules them, and repeats those that a lost worker held."""

from __future__ import annotations

import os
import threading
import uuid
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from . import _core
from ._case import Case
from ._devices import DeviceChoice, devices, open_devices
from ._inputs import MatrixInputs
from ._progress import Callback

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Recipe:
    """All that a process needs to make the pieces of a run."""

    case: Case
    device: DeviceChoice
    #: None for a dose.
    influence: MatrixInputs | None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def pieces(self) -> _core.Pieces:
        job = self.case._job
        return job.influence_pieces(self.influence) if self.influence else job.dose_pieces()


def solve(client: Client, recipe: Recipe, pieces: _core.Pieces, progress: Callback | None) -> None:
    from distributed import as_completed

    missing = pieces.missing()
    if not missing:
        return
    # As a task's result the recipe travels once to each worker, and survives the loss of any.
    shared = client.submit(_identity, recipe, key=f"lowbeam-case-{recipe.token}")
    tasks = {
        client.submit(_compute, shared, i, key=f"lowbeam-piece-{recipe.token}-{i}", priority=-i)
        for i in missing
    }
    try:
        for task in as_completed(tasks, loop=client.loop):
            pieces.accept(task.result())
            tasks.remove(task)
            task.release()
            if progress:
                progress(1 - len(tasks) / pieces.count(), 0)
    finally:
        client.cancel([*tasks, shared])


def _identity(recipe: Recipe) -> Recipe:
    return recipe


# A worker has one device, and solves one piece at a time. It keeps the last run's set-up.
_turn = threading.Lock()
_prepared: dict[str, tuple[_core.Pieces, _core.Devices]] = {}


def _compute(recipe: Recipe, index: int) -> bytes:
    with _turn:
        if recipe.token not in _prepared:
            _prepared.clear()
            device = open_devices(recipe.device, _own_gpu(recipe.device))
            _prepared[recipe.token] = (recipe.pieces(), device)
        pieces, device = _prepared[recipe.token]
        return pieces.compute(index, device)


def _own_gpu(choice: DeviceChoice) -> int | None:
    """LOWBEAM_GPU, or else the number that the worker's name ends in, round the machine's GPUs."""
    from distributed import get_worker

    if choice not in ("auto", "gpu"):
        return None
    if "LOWBEAM_GPU" in os.environ:
        return int(os.environ["LOWBEAM_GPU"])
    count = sum(device.kind == "gpu" for device in devices())
    ending = str(get_worker().name).rpartition("-")[2]
    return int(ending) % count if count and ending.isdecimal() else None
