"""Proton dose by dynamical low-rank transport. Research software, not a medical device."""

from . import _core
from ._beam_model import BeamModel
from ._case import Case, Grid
from ._devices import Device, devices
from ._errors import DeviceError, FileError, InputError, LowbeamError, LowbeamWarning, SolverError
from ._results import Influence, Results
from ._run import influence, influences, run

__version__: str = _core.VERSION

__all__ = [
    "BeamModel",
    "Case",
    "Device",
    "DeviceError",
    "FileError",
    "Grid",
    "Influence",
    "InputError",
    "LowbeamError",
    "LowbeamWarning",
    "Results",
    "SolverError",
    "devices",
    "influence",
    "influences",
    "run",
]
