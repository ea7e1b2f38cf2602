"""lowbeam as a dose engine of pyRadPlan. Importing this module registers it as "lowbeam"."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray
from pyRadPlan.core import AlgorithmParameterMetadata, ComputeCancelledError
from pyRadPlan.ct import default_hlut
from pyRadPlan.dose.engines import DoseEngineBase, register_engine
from scipy.sparse import csc_array

from . import _core, _pyradplan_machine
from ._case import Case, Grid
from ._devices import DeviceChoice
from ._errors import InputError
from ._host_grid import HostGrid
from ._run import influence, run

__all__ = ["LowbeamEngine"]

#: The protons of a unit of pyRadPlan's weights.
_PROTONS = 1e6
#: The steps of the progress that pyRadPlan's observers hear of.
_STEPS = 1000
_NO_SETTING = AlgorithmParameterMetadata(configurable=False, kind="data")


class _Spot(NamedTuple):
    """A beamlet with its place in the steering information, which is also its three numbers."""

    numbers: tuple[int, int, int]
    beam: Any
    ray: Any
    beamlet: Any


class LowbeamEngine(DoseEngineBase):  # type: ignore[misc]
    """Transport through the CT. `pln.prop_dose_calc` sets these attributes.

    `hlut`, `ignore_outside_densities` and `calc_let` are those of the pencil beam. Like it, the
    engine gives dose to water unless `dose_to_water` is False. `cutoff` thins out the matrix,
    `lowbeam_device` picks the device, and `keys` are those of a case file.
    """

    short_name = "lowbeam"
    name = "lowbeam low-rank transport"
    possible_radiation_modes = ["protons"]

    hlut: Annotated[NDArray[Any] | None, _NO_SETTING] = None
    ignore_outside_densities: bool = True
    calc_let: bool = True
    dose_to_water: bool = True
    cutoff: float = _core.DEFAULT_CUTOFF
    lowbeam_device: DeviceChoice = "auto"
    keys: Annotated[dict[str, Any] | None, _NO_SETTING] = None

    def assign_properties_from_pln(
        self, pln: Any, warn_when_property_changed: bool = False
    ) -> None:
        """The base class takes the engine's name out of the plan, whose next calculation would
        then go to the pencil beam. This puts it back."""
        chosen = getattr(pln, "prop_dose_calc", None)
        is_named = isinstance(chosen, dict) and "engine" in chosen
        super().assign_properties_from_pln(pln, warn_when_property_changed)
        if is_named:
            pln.prop_dose_calc["engine"] = self.short_name

    def _calc_dose(self, ct: Any, cst: Any, stf: Any) -> Any:
        dij = self._init_dose_calc(ct, cst, stf)
        if self.mult_scen.scen_mask.size > 1 or ct.num_of_ct_scen > 1:
            raise InputError("the engine takes one CT and the nominal scenario")
        spots = [
            _Spot((i, j, k), beam, ray, beamlet)
            for i, beam in enumerate(stf.beams)
            for j, ray in enumerate(beam.rays)
            for k, beamlet in enumerate(ray.beamlets)
        ]
        if self._calc_dose_direct:
            matrices = self._beam_doses(self._patient(ct), spots, len(stf.beams))
            numbers = np.repeat(np.arange(len(stf.beams))[:, None], 3, axis=1)
        else:
            matrices = self._spot_doses(self._patient(ct), spots)
            numbers = np.array([spot.numbers for spot in spots])
        dij["beam_num"][:], dij["ray_num"][:], dij["bixel_num"][:] = numbers.T
        for name, matrix in zip(("physical_dose", "let_dose"), matrices, strict=False):
            dij[name] = np.empty((1, 1, 1), dtype=object)
            dij[name][0, 0, 0] = matrix
        return self._finalize_dose(dij)

    def _spot_doses(self, patient: Case, spots: list[_Spot]) -> list[Any]:
        """The matrix of dose, and that of LETd times dose if it is wanted."""
        host = self._host(patient, spots, _PROTONS)
        with self.progress("Spots", _STEPS) as handle:
            found = influence(
                host.case,
                cutoff=self.cutoff,
                let_dose=self.calc_let,
                dose_to_water=self.dose_to_water,
                rows=host.from_host(self._vdose_grid_mask.reshape(host.grid.shape)),
                device=self.lowbeam_device,
                progress=self._reporter(handle),
            )
        matrices = (matrix for matrix in (found.matrix, found.let_dose) if matrix is not None)
        return [host.matrix(matrix, found.spots["protons"]) for matrix in matrices]

    def _beam_doses(self, patient: Case, spots: list[_Spot], beams: int) -> list[Any]:
        """The same, with one column for each beam at its weights."""
        columns = np.zeros((1 + self.calc_let, self.dose_grid.num_voxels, beams), np.float32)
        wanted = {"output": {"dose_to_water": self.dose_to_water, "letd": self.calc_let}}
        for beam in range(beams):
            own = [spot for spot in spots if spot.numbers[0] == beam]
            protons = np.array([_PROTONS * float(spot.beamlet.weight) for spot in own])
            if not protons.any():
                continue
            host = self._host(patient.with_keys(wanted), own, protons)
            with self.progress(f"Beam {beam + 1}", _STEPS) as handle:
                results = run(
                    host.case, device=self.lowbeam_device, progress=self._reporter(handle)
                )
            dose = results["dose_water" if self.dose_to_water else "dose"]
            arrays = [dose, dose * results["letd_water"]] if self.calc_let else [dose]
            columns[:, :, beam] = [host.to_host(a).ravel() * self._vdose_grid_mask for a in arrays]
        return [csc_array(matrix) for matrix in columns]

    def _reporter(self, handle: Any) -> Callable[[float, int], None]:
        def report(fraction: float, _rank: int) -> None:
            handle.update(round(_STEPS * fraction))
            if not self.checkpoint():
                raise ComputeCancelledError("The dose calculation was cancelled.")

        return report

    def _patient(self, ct: Any) -> Case:
        hlut = np.asarray(default_hlut() if self.hlut is None else self.hlut, float)
        hu, grid = sitk.GetArrayFromImage(ct.cube_hu), _grid(self._ct_grid)
        if self.ignore_outside_densities:
            hu = np.where(self._vct_grid_mask.reshape(hu.shape), hu, hlut[:, 0].min())
        case = Case().with_ct(hu, grid.spacing_mm, grid.origin_mm)
        return case.with_calibration(hlut[:, 0], hlut[:, 1], "stopping-power")

    def _host(self, patient: Case, spots: list[_Spot], protons: Any) -> HostGrid:
        settings = [(spot.beamlet.energy, spot.beamlet.focus_ix) for spot in spots]
        model, nominal_mev = _pyradplan_machine.beam_model(self._machine, settings)
        shifters = [spot.beamlet.range_shifter for spot in spots]
        thicknesses = sorted({float(each.eq_thickness) for each in shifters} - {0.0})
        # Seen from the source, pyRadPlan's x and z are the gantry's X and Y.
        x_mm, _, y_mm = np.array([spot.ray.ray_pos_bev for spot in spots]).T
        case = patient.with_spots(
            model,
            energy_mev=[nominal_mev[setting] for setting in settings],
            x_mm=x_mm,
            y_mm=y_mm,
            protons=protons,
            beam=[spot.numbers[0] for spot in spots],
            gantry_deg=[spot.beam.gantry_angle for spot in spots],
            couch_deg=[spot.beam.couch_angle for spot in spots],
            isocenter_mm=[spot.beam.iso_center for spot in spots],
            range_shifter=[
                f"{float(s.eq_thickness)} mm" if s.eq_thickness else "" for s in shifters
            ],
            range_shifter_distance_mm=[
                self._machine.sad - s.source_rashi_distance for s in shifters
            ],
        )
        plates = [
            {"id": f"{mm} mm", "material": "pmma", "water_equivalent_mm": mm} for mm in thicknesses
        ]
        case = case.with_keys({"plan.range_shifter": plates}).with_keys(self.keys or {})
        return HostGrid(case, _grid(self.dose_grid))


def _grid(grid: Any) -> Grid:
    if not np.allclose(grid.direction, np.eye(3), atol=1e-6):
        raise InputError(
            "the CT or the dose grid is turned against the LPS axes; resample it first"
        )
    spacing_mm, origin_mm = (tuple(map(float, v)) for v in (grid.resolution_vector, grid.origin))
    return Grid(tuple(int(n) for n in grid.dimensions[::-1]), spacing_mm, origin_mm)


register_engine(LowbeamEngine)
