"""Finding and opening devices."""

import os
from collections.abc import Sequence
from typing import Literal, NamedTuple

from . import _core
from ._errors import InputError

DeviceChoice = Literal["auto", "gpu", "software", "cpu"]


class Device(NamedTuple):
    """A device that can be used: its kind, its place among those of that kind, and its name."""

    kind: str
    number: int
    name: str


def devices() -> list[Device]:
    """Hardware GPUs, then software drivers, then the CPU."""
    silence_mesa()
    return [Device(*row) for row in _core.devices()]


def open_devices(choice: DeviceChoice, gpu: int | Sequence[int] | None) -> _core.Devices:
    numbers = [] if gpu is None else sorted(set(gpu)) if isinstance(gpu, Sequence) else [gpu]
    if numbers and (choice == "cpu" or numbers[0] < 0):
        raise InputError("gpu takes numbers from 0, as devices() lists them, and not device='cpu'")
    if choice != "cpu":
        silence_mesa()
    return _core.Devices(choice, numbers)


def silence_mesa() -> None:
    """Mesa's device-select layer complains on standard error where there is no desktop."""
    os.environ.setdefault("NODEVICE_SELECT", "1")
