"""lowbeam as a dose and beamlet calculator of OpenTPS. The names are in OpenTPS's style."""

from __future__ import annotations

import copy
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from opentps.core.data import SparseBeamlets
from opentps.core.data.images import DoseImage, LETImage
from opentps.core.processing.doseCalculation.abstractDoseCalculator import AbstractDoseCalculator
from opentps.core.processing.doseCalculation.abstractDoseInfluenceCalculator import (
    AbstractDoseInfluenceCalculator,
)
from opentps.core.processing.imageProcessing.resampler3D import resampleImage3D
from scipy.sparse import csc_array, csc_matrix

from . import _core
from ._beam_model import BeamModel
from ._case import Case, Grid
from ._devices import DeviceChoice
from ._errors import InputError, LowbeamWarning
from ._host_grid import HostGrid
from ._results import Influence, Results
from ._run import influences, run

__all__ = ["LowbeamDoseCalculator"]

#: lowbeam meets a table of stopping powers at this energy.
_CALIBRATION_MEV = 100.0
#: The CT numbers at which the calibration is read, unless the CT has others.
_AIR_HU, _BONE_HU = -1024, 1500
#: The rows of OpenTPS's matrices run backwards along y and x.
_REVERSED_AXES = (1, 2)
#: Materials of range shifters that both programs know by these names.
_PLASTICS = ("pmma", "lexan", "polycarbonate", "water")


class LowbeamDoseCalculator(AbstractDoseCalculator, AbstractDoseInfluenceCalculator):  # type: ignore[misc]
    """Takes the place of `MCsquareDoseCalculator`. Set `ctCalibration` and `beamModel`, a BDL.

    Doses are physical doses to water. Where `scoringOrigin`, `scoringVoxelSpacing` or
    `scoringGridSize` is None, it is that of the plan's design, or else of the CT. Outside
    `overwriteOutsideROI` the CT is taken as air. `keys` are those of a case file.
    """

    ctCalibration: Any = None
    beamModel: Any = None
    scoringOrigin: Any = None
    scoringVoxelSpacing: Any = None
    scoringGridSize: Any = None
    overwriteOutsideROI: Any = None

    def __init__(
        self,
        ctCalibration: Any = None,
        beamModel: Any = None,
        *,
        device: DeviceChoice = "auto",
        cutoff: float = _core.DEFAULT_CUTOFF,
        keys: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.ctCalibration, self.beamModel = ctCalibration, beamModel
        self.device, self.cutoff, self.keys = device, cutoff, keys or {}

    def computeDose(self, ct: Any, plan: Any, roi: Any = None) -> Any:
        """The dose of all fractions in Gy. As with MCsquare, `roi` does not limit it."""
        return self._dose(ct, plan, *self._run(ct, plan, with_let=False))

    def computeDoseAndLET(self, ct: Any, plan: Any, roi: Any = None) -> tuple[Any, Any]:
        """That dose, and the LETd in water in keV/µm."""
        host, results = self._run(ct, plan, with_let=True)
        return self._dose(ct, plan, host, results), _image(LETImage, host, results["letd_water"])

    def computeBeamlets(self, ct: Any, plan: Any, roi: Any = None) -> Any:
        """Gy per MU, for each of `plan.spotMUs`. `roi`, masks or contours, limits the rows."""
        host, (influence,) = self._influences(ct, plan, roi)
        return self._beamlets(plan, host, influence.matrix)

    def computeBeamletsAndLETDose(self, ct: Any, plan: Any, roi: Any = None) -> tuple[Any, Any]:
        """Those beamlets, and the same times their LETd in water in keV/µm."""
        host, (influence,) = self._influences(ct, plan, roi, let_dose=True)
        dose, let_dose = (
            self._beamlets(plan, host, m) for m in (influence.matrix, influence.let_dose)
        )
        return dose, let_dose

    def computeRobustScenarioBeamlets(
        self, ct: Any, plan: Any, roi: Any = None, storePath: str | None = None
    ) -> tuple[Any, list[Any]]:
        """The nominal beamlets, and those of the scenarios of `plan.planDesign.robustness`."""
        robustness = plan.planDesign.robustness
        host, matrices = self._influences(ct, plan, roi, _scenarios(robustness))
        beamlets = [self._beamlets(plan, host, influence.matrix) for influence in matrices]
        robustness.numScenarios = len(beamlets) - 1
        if storePath is not None:
            for number, stored in enumerate(beamlets):
                stored.storeOnFS(f"{storePath}/BeamletMatrix_{plan.seriesInstanceUID}_{number}.blm")
        return beamlets[0], beamlets[1:]

    def _run(self, ct: Any, plan: Any, with_let: bool) -> tuple[HostGrid, Results]:
        wanted = {"output": {"dose_to_water": True, "letd": with_let}}
        host = self._host(ct, plan, plan.spotMUs, wanted)
        return host, run(host.case, device=self.device)

    def _dose(self, ct: Any, plan: Any, host: HostGrid, results: Results) -> Any:
        dose = _image(DoseImage, host, results["dose_water"] * plan.numberOfFractionsPlanned)
        dose.patient = ct.patient
        return dose

    def _influences(
        self, ct: Any, plan: Any, roi: Any, scenarios: Sequence[Any] = (), let_dose: bool = False
    ) -> tuple[HostGrid, list[Influence]]:
        host = self._host(ct, plan, 1.0, {"robustness.scenario": list(scenarios) or None})
        listed = [] if roi is None else roi if isinstance(roi, Sequence) else [roi]
        masks = [_mask(each, host.grid) for each in listed] or [np.ones(host.grid.shape, bool)]
        return host, influences(
            host.case,
            cutoff=self.cutoff,
            scenarios=range(len(scenarios) + 1),
            let_dose=let_dose,
            dose_to_water=True,
            rows=host.from_host(np.any(masks, axis=0)),
            device=self.device,
        )

    def _beamlets(self, plan: Any, host: HostGrid, matrix: csc_array) -> Any:
        beamlets = SparseBeamlets()
        # The case gives every spot one MU.
        moved = host.matrix(matrix, host.case.spots["protons"], _REVERSED_AXES)
        beamlets.setUnitaryBeamlets(csc_matrix(moved))
        beamlets.doseOrigin, beamlets.doseSpacing = host.grid.origin_mm, host.grid.spacing_mm
        beamlets.doseGridSize = host.grid.shape[::-1]
        # `toDoseImage` needs these, and OpenTPS has no setter for them.
        beamlets._weights = plan.spotMUs
        return beamlets

    def _host(self, ct: Any, plan: Any, mu: Any, keys: dict[str, Any]) -> HostGrid:
        if self.ctCalibration is None or self.beamModel is None:
            raise InputError("set the calculator's ctCalibration and beamModel first")
        _warn_of_set_up(ct, plan)
        case = _with_plan(self._patient(ct), plan, self.beamModel, mu)
        own = (self.scoringGridSize, self.scoringVoxelSpacing, self.scoringOrigin)
        design, given = plan.planDesign, (ct.gridSize, ct.spacing, ct.origin)
        if design is not None and design.ct is not None:
            given = (design.scoringGridSize, design.scoringVoxelSpacing, design.scoringOrigin)
        grid = _grid(*(b if a is None else a for a, b in zip(own, given, strict=True)))
        return HostGrid(case.with_keys(self.keys).with_keys(keys), grid)

    def _patient(self, ct: Any) -> Case:
        if np.any(ct.angles):
            raise InputError("the CT is turned against the patient's axes; resample it first")
        hu = ct.imageArray.T
        if self.overwriteOutsideROI is not None:
            inside = _mask(self.overwriteOutsideROI, _grid(ct.gridSize, ct.spacing, ct.origin))
            hu = np.where(inside, hu, _AIR_HU)
        listed = np.arange(min(np.floor(hu.min()), _AIR_HU), max(hu.max(), _BONE_HU) + 1.0)
        ratios = self.ctCalibration.convertHU2RSP(listed[None], _CALIBRATION_MEV)[0]
        case = Case().with_ct(hu, ct.spacing, ct.origin)
        return case.with_calibration(listed, np.maximum(ratios, 0), "stopping-power")


def _grid(size: Any, spacing: Any, origin: Any) -> Grid:
    spacing_mm = np.broadcast_to(np.asarray(spacing, float), 3).tolist()
    return Grid(tuple(int(n) for n in size)[::-1], tuple(spacing_mm), tuple(map(float, origin)))


def _image(kind: Any, host: HostGrid, values: NDArray[Any]) -> Any:
    grid, array = host.grid, np.ascontiguousarray(host.to_host(values).T)
    return kind(imageArray=array, origin=grid.origin_mm, spacing=grid.spacing_mm)


def _mask(roi: Any, grid: Grid) -> NDArray[np.bool_]:
    """Of a contour or a mask, as OpenTPS's objectives will see it."""
    place = {"origin": grid.origin_mm, "gridSize": grid.shape[::-1], "spacing": grid.spacing_mm}
    arrays = {name: np.array(values) for name, values in place.items()}
    is_contour = hasattr(roi, "getBinaryMask")
    mask = roi.getBinaryMask(**arrays) if is_contour else resampleImage3D(roi, **arrays)
    return np.asarray(mask.imageArray, bool).T


def _warn_of_set_up(ct: Any, plan: Any) -> None:
    """OpenTPS reads these from DICOM files, but places its spots without them."""
    messages = []
    if (position := getattr(ct, "patientPosition", "")) not in ("", None, "HFS"):
        messages.append(f"the patient lies {position}, but OpenTPS's angles are those of HFS")
    for beam in plan:
        if getattr(beam, "patientSupportAngle", 0) % 360 and not beam.couchAngle:
            messages.append(
                f"beam {beam.name!r} has a patientSupportAngle of {beam.patientSupportAngle:g}°, "
                "which is not applied; copy it to the beam's couchAngle"
            )
    for message in messages:
        warnings.warn(message, LowbeamWarning, stacklevel=5)


def _with_plan(case: Case, plan: Any, bdl: Any, mu: Any) -> Case:
    if plan.radiationType.upper() != "PROTON" or plan.scanMode != "MODULATED":
        raise InputError("lowbeam takes plans of scanned proton spots")
    if plan.numberOfSpots == 0:
        raise InputError("the plan has no spots")
    shifters: list[dict[str, Any]] = []
    layers = []
    for number, beam in enumerate(plan):
        for layer in beam:
            shifter = _shifter(beam, layer, bdl, shifters)
            layers.append(
                {
                    "beam": number,
                    "energy_mev": layer.nominalEnergy,
                    "gantry_deg": beam.gantryAngle,
                    "couch_deg": beam.couchAngle,
                    "isocenter_mm": beam.isocenterPosition,
                    "range_shifter": shifter,
                    "range_shifter_distance_mm": (
                        layer.rangeShifterSettings.isocenterToRangeShifterDistance if shifter else 0
                    ),
                }
            )
    places = [layer.spotXY for beam in plan for layer in beam]
    counts, (x_mm, y_mm) = [len(xy) for xy in places], np.concatenate(places).T
    spots: dict[str, Any] = {
        name: np.repeat([layer[name] for layer in layers], counts, axis=0) for name in layers[0]
    }
    # A BDL with range shifters can only be written along with MCsquare's list of materials.
    plain = copy.copy(bdl)
    plain.rangeShifters = []
    case = case.with_spots(
        BeamModel(plain.mcsquareFormatted()), x_mm=x_mm, y_mm=y_mm, mu=mu, **spots
    )
    return case.with_keys({"plan.range_shifter": shifters})


def _shifter(beam: Any, layer: Any, bdl: Any, known: list[dict[str, Any]]) -> str:
    """The ID of a layer's range shifter among `known`, to which it is added; "" if it has none."""
    listed = beam.rangeShifter if isinstance(beam.rangeShifter, list) else [beam.rangeShifter]
    shifters, setting = [each for each in listed if each is not None], layer.rangeShifterSettings
    if not shifters or str(setting.rangeShifterSetting).upper() == "OUT":
        return ""
    if len(shifters) > 1:
        raise InputError(f"beam {beam.name!r} has several range shifters; keep one")
    # The machine's own description goes before the beam's, and the layer's thickness before both.
    shifter = next((each for each in bdl.rangeShifters if each.ID == shifters[0].ID), shifters[0])
    water_mm = setting.rangeShifterWaterEquivalentThickness
    water_mm = float(shifter.WET if water_mm is None else water_mm)
    if water_mm == 0:
        return ""
    keys = {
        "id": f"{shifter.ID or 'shifter'} of {water_mm:g} mm",
        "material": next(
            (name for name in _PLASTICS if name in shifter.material.name.lower()), None
        ),
        "water_equivalent_mm": water_mm,
    }
    if keys not in known:
        known.append(keys)
    return str(keys["id"])


def _scenarios(robustness: Any) -> list[dict[str, Any]]:
    """OpenTPS's reduced set without the nominal scenario: a shift along one axis, at each range."""
    strategy, strategies = robustness.selectionStrategy, robustness.Strategies
    if strategy == strategies.DISABLED:
        return []
    if strategy != strategies.REDUCED_SET:
        raise InputError(f"the scenarios of {strategy} are not supported; select REDUCED_SET")
    if np.any(robustness.setupRandomError):
        message = "random set-up errors are not applied; set robustness.setupRandomError to zeros"
        warnings.warn(message, LowbeamWarning, stacklevel=3)
    along = [shift for shift in np.diag(robustness.setupSystematicError) if shift.any()]
    shifts = [np.zeros(3), *(sign * shift for shift in along for sign in (1, -1))]
    percent = robustness.rangeSystematicError
    pairs = itertools.product([0, percent, -percent] if percent else [0], shifts)
    return [{"shift_mm": shift, "range_percent": longer} for longer, shift in pairs][1:]
