"""Write the synthetic patient: a CT, a structure set, a two-field proton plan and a beam model.

    python assets/patient/make_patient.py [FOLDER]

Needs numpy, scipy and pydicom. It uses nothing of lowbeam, so the files also test lowbeam's
readers, and the spot weights come from an analytic pencil beam that tests its dose.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, FileMetaDataset, uid
from scipy import ndimage, optimize

Array = NDArray[np.float64]

SHAPE = np.array([80, 96, 42])
SPACING_MM = np.array([2.0, 2.0, 3.0])
ORIGIN_MM = -(SHAPE - 1) * SPACING_MM / 2
HEAD_MM = np.array([70.0, 86.0, 60.0])
TARGET_MM = np.array([12.0, -8.0, 4.5])
TARGET_RADIUS_MM = 16.0
MARGIN_MM = 4.0
DOSE_GY = 2.0 / 1.1
FRACTIONS = 10

NOZZLE_MM = 450.0
SOURCES_MM = np.array([1900.0, 2300.0])
SHIFTER_WATER_MM = 40.0
SHIFTER_DISTANCE_MM = 140.0
DIVERGENCE_RAD = 0.003


@dataclass(frozen=True)
class Beam:
    name: str
    gantry_deg: float
    couch_deg: float
    has_shifter: bool

    def axes(self) -> Array:
        """Rows: the gantry's X and Y and the direction of travel, head first and supine."""
        g, c = np.radians([self.gantry_deg, self.couch_deg])
        return np.array(
            [
                [np.cos(g) * np.cos(c), np.sin(g), -np.cos(g) * np.sin(c)],
                [np.sin(c), 0.0, np.cos(c)],
                [-np.sin(g) * np.cos(c), np.cos(g), np.sin(g) * np.sin(c)],
            ]
        )


BEAMS = [Beam("Left", 90.0, 0.0, True), Beam("Right anterior", 320.0, 15.0, False)]


def voxel_centres() -> Array:
    """Shape (nx, ny, nz, 3)."""
    return np.asarray(ORIGIN_MM + SPACING_MM * np.moveaxis(np.indices(tuple(SHAPE)), 0, -1))


def ct_numbers() -> Array:
    """Scalp, skull and brain, with an air sinus at the edge of the second beam."""
    centres = voxel_centres()
    numbers = np.full(tuple(SHAPE), -1000.0)
    for centre, radii, number in [
        ((0, 0, 0), HEAD_MM, 20),
        ((0, 0, 0), HEAD_MM - 4, 900),
        ((0, 0, 0), HEAD_MM - 10, 35),
        ((-6, -58, -4), (17, 13, 15), 500),
        ((-6, -58, -4), (14, 10, 12), -1000),
        (TARGET_MM, (TARGET_RADIUS_MM,) * 3, 55),
    ]:
        numbers[np.linalg.norm((centres - np.array(centre)) / np.array(radii), axis=-1) < 1] = (
            number
        )
    return numbers


def sigma_mm(energy_mev: float) -> float:
    return 1.5 + 200.0 / energy_mev


def protons_per_mu(energy_mev: float) -> float:
    return 1e8 * float((energy_mev / 100.0) ** 0.7)


def beam_model() -> str:
    """An invented machine, as an MCsquare beam data library."""
    columns = ["NominalEnergy", "MeanEnergy", "EnergySpread", "ProtonsMU"]
    for n in (1, 2):
        optics = ("SpotSize", "Divergence", "Correlation")
        columns += [f"Weight{n}", *(f"{name}{n}{axis}" for axis in "xy" for name in optics)]
    rows = []
    for energy in range(60, 231, 10):
        core, halo = [sigma_mm(energy), DIVERGENCE_RAD, 0], [2.5 * sigma_mm(energy), 0.008, 0]
        row = [energy, energy, 1.0, protons_per_mu(energy), 0.96, *core * 2, 0.04, *halo * 2]
        rows.append("\t".join(f"{value:.5g}" for value in row))
    blocks = [
        "--UPenn beam model (double gaussian)--\n# An invented machine for lowbeam's examples.",
        f"Nozzle exit to Isocenter distance\n{NOZZLE_MM}",
        f"SMX to Isocenter distance\n{SOURCES_MM[0]}",
        f"SMY to Isocenter distance\n{SOURCES_MM[1]}",
        "Range Shifter parameters\nRS_ID = RS40\nRS_type = binary\nRS_material = 66\n"
        f"RS_density = 1.20\nRS_WET = {SHIFTER_WATER_MM}",
        f"Beam parameters\n{len(rows)} energies",
        "\n".join(["\t".join(columns), *rows]),
    ]
    return "\n\n".join(blocks) + "\n"


def depth_dose(range_mm: float, depth_mm: Array) -> Array:
    """MeV/mm a proton in water: Bortfeld's model (Med. Phys. 24, 2024), smoothed numerically."""
    step_mm = 0.1
    edges = np.arange(-20.0, range_mm + 30.0, step_mm)
    left_mm = np.maximum(range_mm - edges, 0.0)
    energy = (left_mm / 0.022) ** (1 / 1.77)
    fluence = (1 + 0.0012 * left_mm) / (1 + 0.0012 * range_mm)
    dose = (-np.diff(energy) * fluence[1:] - 0.6 * np.diff(fluence) * energy[1:]) / step_mm
    width_mm = np.hypot(0.12 * (range_mm / 10) ** 0.935, 0.0177 * range_mm)
    smooth = ndimage.gaussian_filter1d(dose, width_mm / step_mm)
    return np.asarray(np.interp(depth_mm, edges[1:] - step_mm / 2, smooth))


def water_depth_mm(stopping: Array, points: Array, direction: Array) -> Array:
    """From outside the CT to each point."""
    path = points[:, None] - np.arange(0.25, 160.0, 0.5)[:, None] * direction
    indices = np.moveaxis((path - ORIGIN_MM) / SPACING_MM, -1, 0)
    return np.asarray(0.5 * ndimage.map_coordinates(stopping, indices, order=1).sum(axis=1))


def spots(beam: Beam, numbers: Array) -> Array:
    """Rows of energy, x, y and MU that give the target and its margin this beam's share, evenly."""
    stopping = np.interp(numbers, [-1000, 20, 35, 55, 500, 900], [0, 1.03, 1.04, 1.06, 1.28, 1.48])
    axes, radius_mm = beam.axes(), TARGET_RADIUS_MM + MARGIN_MM
    before_mm = 0.4 + SHIFTER_WATER_MM * beam.has_shifter
    points = voxel_centres().reshape(-1, 3)
    points = points[np.linalg.norm(points - TARGET_MM, axis=1) < radius_mm][::3]
    depths_mm = before_mm + water_depth_mm(stopping, points, axes[2])
    across_mm = (points - TARGET_MM) @ axes[:2].T

    found, columns = [], []
    for x, y in 7.5 * (np.indices((7, 7)).reshape(2, -1).T - 3):
        if np.hypot(x, y) > radius_mm + 5:
            continue
        half_mm = np.sqrt((radius_mm + 5) ** 2 - x * x - y * y)
        ends = TARGET_MM + np.array([[x, y, -half_mm], [x, y, half_mm]]) @ axes
        near_mm, far_mm = before_mm + water_depth_mm(stopping, ends, axes[2])
        for range_mm in 4.0 * np.arange(np.ceil(near_mm / 4), np.floor(far_mm / 4) + 1):
            energy = round(float((range_mm / 0.022) ** (1 / 1.77)), 1)
            variance = sigma_mm(energy) ** 2 + (DIVERGENCE_RAD * NOZZLE_MM) ** 2
            variance += (0.022 * range_mm) ** 2 + beam.has_shifter * (2.0 * 220 / energy) ** 2
            profile = np.exp(-((across_mm - (x, y)) ** 2).sum(axis=1) / (2 * variance))
            mev_mm3 = depth_dose(range_mm, depths_mm) * profile / (2 * np.pi * variance)
            columns.append(1.602e-7 * protons_per_mu(energy) * mev_mm3)
            found.append((energy, x, y))
    # A small penalty on large weights shares the dose among neighbouring spots.
    matrix = np.vstack([np.array(columns).T, 0.01 * np.eye(len(found))])
    wanted = np.r_[np.full(len(points), DOSE_GY / len(BEAMS)), np.zeros(len(found))]
    weights, _ = optimize.nnls(matrix, wanted, maxiter=100 * len(found))
    return np.asarray(np.c_[found, weights.round(3)][weights > 0.005])


def item(**elements: Any) -> Dataset:
    dataset = Dataset()
    for keyword, value in elements.items():
        setattr(dataset, keyword, value)
    return dataset


def make_uid(name: str) -> uid.UID:
    """The same on every run."""
    return uid.generate_uid(entropy_srcs=["lowbeam synthetic patient", name])


def instance(sop_class: str, modality: str, name: str, **elements: Any) -> Dataset:
    dataset = item(
        SOPClassUID=sop_class,
        SOPInstanceUID=make_uid(name),
        Modality=modality,
        Manufacturer="lowbeam",
        PatientName="Synthetic^Head",
        PatientID="SYNTHETIC-0001",
        PatientBirthDate="",
        PatientSex="O",
        StudyInstanceUID=make_uid("study"),
        StudyID="1",
        StudyDate="20000101",
        StudyTime="120000",
        AccessionNumber="",
        ReferringPhysicianName="",
        OperatorsName="",
        SeriesInstanceUID=make_uid(f"{modality} series"),
        SeriesNumber=1 + ["CT", "RTSTRUCT", "RTPLAN"].index(modality),
        FrameOfReferenceUID=make_uid("frame"),
        PositionReferenceIndicator="",
        **elements,
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return dataset


def ct_slice(numbers: Array, index: int) -> Dataset:
    dataset = instance(
        uid.CTImageStorage,
        "CT",
        f"slice {index}",
        ImageType=["DERIVED", "SECONDARY", "AXIAL"],
        InstanceNumber=index + 1,
        PatientPosition="HFS",
        ImagePositionPatient=list(ORIGIN_MM + SPACING_MM * (0, 0, index)),
        ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
        PixelSpacing=[SPACING_MM[1], SPACING_MM[0]],
        SliceThickness=SPACING_MM[2],
        RescaleIntercept=-1024,
        RescaleSlope=1,
        KVP="",
        AcquisitionNumber="",
    )
    pixels = (numbers[:, :, index].T + 1024).astype(np.uint16)
    dataset.set_pixel_data(pixels, "MONOCHROME2", 12, generate_instance_uid=False)
    dataset.compress(uid.RLELossless, encoding_plugin="pydicom", generate_instance_uid=False)
    return dataset


def contours(centre: Array, radii: Array) -> list[Dataset]:
    """An ellipsoid, cut by each slice."""
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    found = []
    for z in ORIGIN_MM[2] + SPACING_MM[2] * np.arange(SHAPE[2]):
        squared = 1 - ((z - centre[2]) / radii[2]) ** 2
        if squared > 0:
            points = np.c_[centre[:2] + np.sqrt(squared) * radii[:2] * circle, [z] * len(circle)]
            found.append(
                item(
                    ContourGeometricType="CLOSED_PLANAR",
                    NumberOfContourPoints=len(points),
                    ContourData=list(points.round(2).ravel()),
                )
            )
    return found


def structure_set() -> Dataset:
    dataset = instance(
        uid.RTStructureSetStorage,
        "RTSTRUCT",
        "structures",
        StructureSetLabel="Synthetic",
        StructureSetDate="",
        StructureSetTime="",
        StructureSetROISequence=[],
        ROIContourSequence=[],
        RTROIObservationsSequence=[],
    )
    regions = [
        ("Body", "EXTERNAL", [0, 170, 90], np.zeros(3), HEAD_MM),
        ("Target", "CTV", [230, 40, 40], TARGET_MM, np.full(3, TARGET_RADIUS_MM)),
        ("Brainstem", "ORGAN", [60, 140, 255], np.array([0.0, 28, -12]), np.array([11.0, 11, 30])),
    ]
    for number, (name, kind, colour, centre, radii) in enumerate(regions, start=1):
        dataset.StructureSetROISequence.append(
            item(
                ROINumber=number,
                ROIName=name,
                ReferencedFrameOfReferenceUID=make_uid("frame"),
                ROIGenerationAlgorithm="AUTOMATIC",
            )
        )
        outlines = contours(centre, radii)
        dataset.ROIContourSequence.append(
            item(ReferencedROINumber=number, ROIDisplayColor=colour, ContourSequence=outlines)
        )
        dataset.RTROIObservationsSequence.append(
            item(
                ObservationNumber=number,
                ReferencedROINumber=number,
                RTROIInterpretedType=kind,
                ROIInterpreter="",
            )
        )
    return dataset


def control_points(rows: Array) -> list[Dataset]:
    """A pair for each energy, falling. The weights add up to 100, so they are not MU."""
    points: list[Dataset] = []
    total = 0.0
    for energy in np.unique(rows[:, 0])[::-1]:
        layer = rows[rows[:, 0] == energy]
        for weights in (100 * layer[:, 3] / rows[:, 3].sum(), np.zeros(len(layer))):
            points.append(
                item(
                    ControlPointIndex=len(points),
                    NominalBeamEnergy=energy,
                    CumulativeMetersetWeight=round(total, 6),
                    ScanSpotTuneID="1",
                    NumberOfScanSpotPositions=len(layer),
                    ScanSpotPositionMap=list(layer[:, 1:3].ravel()),
                    ScanSpotMetersetWeights=list(weights),
                    NumberOfPaintings=1,
                )
            )
            total += weights.sum()
    return points


def ion_beam(number: int, beam: Beam, rows: Array) -> Dataset:
    points = control_points(rows)
    points[0].update(
        item(
            GantryAngle=beam.gantry_deg,
            GantryRotationDirection="NONE",
            BeamLimitingDeviceAngle=0,
            BeamLimitingDeviceRotationDirection="NONE",
            PatientSupportAngle=beam.couch_deg,
            PatientSupportRotationDirection="NONE",
            IsocenterPosition=list(TARGET_MM),
            SnoutPosition=SHIFTER_DISTANCE_MM,
        )
    )
    dataset = item(
        BeamNumber=number,
        BeamName=beam.name,
        BeamType="STATIC",
        RadiationType="PROTON",
        ScanMode="MODULATED",
        TreatmentMachineName="Invented",
        TreatmentDeliveryType="TREATMENT",
        PrimaryDosimeterUnit="MU",
        VirtualSourceAxisDistances=list(SOURCES_MM),
        ReferencedPatientSetupNumber=1,
        PatientSupportType="TABLE",
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        NumberOfRangeShifters=int(beam.has_shifter),
        NumberOfLateralSpreadingDevices=0,
        NumberOfRangeModulators=0,
        FinalCumulativeMetersetWeight=100,
        NumberOfControlPoints=len(points),
        IonControlPointSequence=points,
    )
    if beam.has_shifter:
        dataset.RangeShifterSequence = [
            item(RangeShifterNumber=1, RangeShifterID="RS40", RangeShifterType="BINARY")
        ]
        points[0].RangeShifterSettingsSequence = [
            item(
                ReferencedRangeShifterNumber=1,
                RangeShifterSetting="IN",
                IsocenterToRangeShifterDistance=SHIFTER_DISTANCE_MM,
            )
        ]
    return dataset


def plan(beams: list[tuple[Beam, Array]]) -> Dataset:
    numbered = list(enumerate(beams, start=1))
    group = item(
        FractionGroupNumber=1,
        NumberOfFractionsPlanned=FRACTIONS,
        NumberOfBeams=len(beams),
        NumberOfBrachyApplicationSetups=0,
        ReferencedBeamSequence=[
            item(ReferencedBeamNumber=number, BeamMeterset=round(rows[:, 3].sum(), 3))
            for number, (_, rows) in numbered
        ],
    )
    structures = item(
        ReferencedSOPClassUID=uid.RTStructureSetStorage,
        ReferencedSOPInstanceUID=make_uid("structures"),
    )
    return instance(
        uid.RTIonPlanStorage,
        "RTPLAN",
        "plan",
        RTPlanLabel="Two fields",
        RTPlanDate="",
        RTPlanTime="",
        RTPlanGeometry="PATIENT",
        ReferencedStructureSetSequence=[structures],
        PatientSetupSequence=[item(PatientSetupNumber=1, PatientPosition="HFS")],
        FractionGroupSequence=[group],
        IonBeamSequence=[ion_beam(number, beam, rows) for number, (beam, rows) in numbered],
    )


def main(folder: Path) -> None:
    numbers = ct_numbers()
    files = {f"ct-{index + 1:02}": ct_slice(numbers, index) for index in range(SHAPE[2])}
    files["structures"] = structure_set()
    files["plan"] = plan([(beam, spots(beam, numbers)) for beam in BEAMS])
    (folder / "dicom").mkdir(parents=True, exist_ok=True)
    for name, dataset in files.items():
        dataset.save_as(folder / "dicom" / f"{name}.dcm", enforce_file_format=True)
    (folder / "beam-model.txt").write_text(beam_model(), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
