"""The binary's files, against pydicom, SimpleITK and dciodvfy, and its dose, against IEC 61217."""

import os
import runpy
import shutil
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

ROOT = Path(__file__).parents[2]
PATIENT = ROOT / "assets/patient"
DATA = os.environ.get("LOWBEAM_DATA")
GENERATOR = runpy.run_path(str(PATIENT / "make_patient.py"))
ALL_FORMATS = 'output.formats=["npy", "mha", "nifti", "dicom"]'
IDENTITY = (1, 0, 0, 0, 1, 0, 0, 0, 1)


def run(binary, case, out, *settings):
    arguments = [word for setting in settings for word in ("--set", setting)]
    command = [binary, "run", case, "--out", out, "--device", "cpu", "--quiet", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return out


def weighted_points(path):
    """The voxel centres of an image as SimpleITK places them, and their values."""
    image = sitk.ReadImage(path)
    values = sitk.GetArrayFromImage(image)
    steps = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    indices = np.indices(values.shape).reshape(3, -1)[::-1].T
    return image.GetOrigin() + indices @ steps.T, values.ravel().astype(float)


def assert_conforms(path):
    if not shutil.which("dciodvfy"):
        pytest.skip("dciodvfy, of dicom3tools, is not installed")
    done = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    assert "RTDose" in done.stderr and "Error" not in done.stderr, done.stderr


def assert_rounds_to(stored, dose):
    np.testing.assert_allclose(stored, dose, rtol=0, atol=0.51 * dose.max() / 65535)


def density_of(binary, ct, folder):
    """The density that a run sees in this CT, under a single spot."""
    (folder / "spot.csv").write_text("energy_mev,x_mm,y_mm,mu,patient_position\n70,0,0,1,HFS\n")
    settings = [f"ct.path='{ct}'", f"plan.path='{folder / 'spot.csv'}'", "solver.accuracy=fast"]
    settings += ["plan.isocenter_mm=[0, 0, 0]", "output.voxel_mm=5", "physics.nuclear=false"]
    return sitk.ReadImage(
        run(binary, PATIENT / "case.toml", folder / "out", *settings) / "density.mha"
    )


@pytest.fixture(scope="module")
def results(binary, tmp_path_factory):
    settings = [
        ALL_FORMATS,
        "output.voxel_mm=[2, 3, 2.5]",
        "output.rbe=1.1",
        "output.per_beam=true",
    ]
    return run(binary, PATIENT / "case.toml", tmp_path_factory.mktemp("patient") / "out", *settings)


@pytest.fixture(scope="module")
def ct():
    return sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(PATIENT / "dicom")))


@pytest.fixture(scope="module")
def density(binary, tmp_path_factory):
    return density_of(binary, PATIENT / "dicom", tmp_path_factory.mktemp("density"))


@pytest.mark.parametrize("name", ["dose.mha", "dose.nii.gz", "dose.dcm"])
def test_simpleitk_reads_values_origin_and_orientation(results, ct, name):
    image, dose = sitk.ReadImage(results / name, sitk.sitkFloat64), np.load(results / "dose.npy")
    if name == "dose.dcm":
        step = float(image.GetMetaData("3004|000e"))
        assert_rounds_to(step * sitk.GetArrayFromImage(image), dose)
    else:
        np.testing.assert_array_equal(sitk.GetArrayFromImage(image), dose)
    assert image.GetSpacing() == (2, 3, 2.5) and image.GetDirection() == IDENTITY
    corner = np.array(ct.GetOrigin()) - np.array(ct.GetSpacing()) / 2
    np.testing.assert_allclose(image.GetOrigin(), corner + (1, 1.5, 1.25), atol=1e-5)


def test_the_target_gets_what_an_analytic_pencil_beam_planned(results):
    points, dose = weighted_points(results / "dose_rbe.mha")
    distance = np.linalg.norm(points - GENERATOR["TARGET_MM"], axis=1)
    target = dose[distance < GENERATOR["TARGET_RADIUS_MM"]]
    assert target.mean() == pytest.approx(2.0, rel=0.04)
    assert 1.8 < np.percentile(target, 2) and np.percentile(target, 98) < 2.15


@pytest.mark.parametrize(
    ("name", "kind", "beam"),
    [
        ("dose", "PHYSICAL", None),
        ("dose_rbe", "EFFECTIVE", None),
        ("dose_rbe_beam2", "EFFECTIVE", 2),
    ],
)
def test_pydicom_reads_the_dose_and_what_it_refers_to(results, name, kind, beam):
    dose = pydicom.dcmread(results / f"{name}.dcm")
    plan = pydicom.dcmread(PATIENT / "dicom/plan.dcm")
    values = dose.pixel_array * float(dose.DoseGridScaling)
    assert_rounds_to(values, np.load(results / f"{name}.npy"))
    assert dose.ImagePositionPatient == [-79, -94.5, -61.75] and dose.PixelSpacing == [3, 2]
    assert dose.ImageOrientationPatient == [1, 0, 0, 0, 1, 0]
    assert dose.GridFrameOffsetVector == [2.5 * i for i in range(len(values))]
    for keyword in ("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
        assert dose[keyword].value == plan[keyword].value
    (reference,) = dose.ReferencedRTPlanSequence
    assert reference.ReferencedSOPInstanceUID == plan.SOPInstanceUID
    beams = reference.ReferencedFractionGroupSequence[0].get("ReferencedBeamSequence", [])
    assert [item.ReferencedBeamNumber for item in beams] == ([beam] if beam else [])
    assert dose.DoseUnits == "GY" and dose.DoseType == kind
    assert_conforms(results / f"{name}.dcm")


def test_a_run_without_dicom_input_writes_a_conforming_dose(binary, ct, tmp_path):
    sitk.WriteImage(ct, tmp_path / "ct.mha")
    density_of(binary, tmp_path / "ct.mha", tmp_path)
    assert_conforms(tmp_path / "out/dose.dcm")


@pytest.mark.parametrize(
    ("name", "orientation", "compressed"),
    [
        ("ct.mha", "PIR", True),
        ("ct.mhd", "RAS", False),
        ("ct.nii", "LPS", False),
        ("ct.nii.gz", "ASL", True),
        ("ct.nrrd", "IRP", True),
        ("ct.nhdr", "LAI", False),
    ],
)
def test_a_ct_is_the_same_in_any_format(
    binary, ct, density, tmp_path, name, orientation, compressed
):
    # The head is nearly symmetric, but its sinus and target are off every axis.
    sitk.WriteImage(sitk.DICOMOrient(ct, orientation), tmp_path / name, compressed)
    found = density_of(binary, tmp_path / name, tmp_path)
    assert found.GetOrigin() == density.GetOrigin()
    np.testing.assert_array_equal(sitk.GetArrayFromImage(found), sitk.GetArrayFromImage(density))


@pytest.mark.parametrize("syntax", ["deflated", "jpeg"])
def test_a_series_is_the_same_compressed(binary, density, tmp_path, syntax):
    (tmp_path / "ct").mkdir()
    for source in (PATIENT / "dicom").glob("ct-*.dcm"):
        dataset, path = pydicom.dcmread(source), tmp_path / "ct" / source.name
        dataset.decompress()
        if syntax == "deflated":
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
        else:
            writer = sitk.ImageFileWriter()
            writer.Execute(sitk.GetImageFromArray(dataset.pixel_array), str(path), True, -1)
            writer.SetCompressor("JPEG")
            writer.Execute(sitk.GetImageFromArray(dataset.pixel_array))
            compressed = pydicom.dcmread(path)
            assert compressed.file_meta.TransferSyntaxUID == pydicom.uid.JPEGLosslessSV1
            dataset["PixelData"] = compressed["PixelData"]
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLosslessSV1
        dataset.save_as(path)
    found = density_of(binary, tmp_path / "ct", tmp_path)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(found), sitk.GetArrayFromImage(density))


def in_patient(room, couch_deg, position):
    """From the room's X (right), Y (to the gantry) and Z (up)."""
    couch = np.radians(couch_deg)
    to_gantry_end = room[1] * np.cos(couch) - room[0] * np.sin(couch)
    to_right_side = room[0] * np.cos(couch) + room[1] * np.sin(couch)
    head = 1 if position.startswith("HF") else -1
    face_up = 1 if position.endswith("S") else -1
    return np.array([head * face_up * to_right_side, -face_up * room[2], head * to_gantry_end])


@pytest.mark.parametrize("position", ["HFS", "HFP", "FFS", "FFP"])
@pytest.mark.parametrize(("gantry_deg", "couch_deg"), [(0, 0), (90, 270), (140, 25), (290, 320)])
def test_an_off_axis_spot_lands_where_iec_61217_puts_it(
    binary, tmp_path, position, gantry_deg, couch_deg
):
    beam = GENERATOR["Beam"]("Spot", gantry_deg, couch_deg, False)
    plan = GENERATOR["plan"]([(beam, np.array([[90.0, 24.0, -13.0, 1.0]]))])
    plan.PatientSetupSequence[0].PatientPosition = position
    plan.IonBeamSequence[0].IonControlPointSequence[0].IsocenterPosition = isocentre = [62, 57, 60]
    plan.save_as(tmp_path / "plan.dcm", enforce_file_format=True)
    (tmp_path / "case.toml").write_text(
        '[phantom]\nsize_mm = [120, 120, 120]\nvoxel_mm = 2\nmaterial = "water"\n'
        f"[plan]\npath = 'plan.dcm'\nbeam_model = '{PATIENT / 'beam-model.txt'}'\n"
    )
    out = run(binary, tmp_path / "case.toml", tmp_path / "out", "physics.nuclear=false")
    points, dose = weighted_points(out / "dose.mha")

    gantry = np.radians(gantry_deg)
    to_source = np.array([np.sin(gantry), 0, np.cos(gantry)])
    scan_x, scan_y = np.array([np.cos(gantry), 0, -np.sin(gantry)]), np.array([0, 1, 0])
    crossing = isocentre + in_patient(24 * scan_x - 13 * scan_y, couch_deg, position)
    travel = in_patient(24 / 1900 * scan_x - 13 / 2300 * scan_y - to_source, couch_deg, position)
    travel /= np.linalg.norm(travel)

    # Every ray leaves the same energy, so however slanted the surface, the centroid is on the axis.
    centroid = np.average(points, axis=0, weights=dose)
    assert np.linalg.norm(np.cross(centroid - crossing, travel)) < 0.2
    # The axis enters through the last face that it crosses, and 90 MeV peaks 62 mm further on.
    entry_mm = max(min(-c / t, (120 - c) / t) for c, t in zip(crossing, travel, strict=True))
    top = dose > 0.9 * dose.max()
    peak = np.average(points[top], axis=0, weights=dose[top])
    assert np.linalg.norm(peak - crossing - (entry_mm + 62) * travel) < 2


@pytest.mark.skipif(not DATA, reason="needs the outside data in LOWBEAM_DATA")
def test_each_series_of_an_archive_is_listed_and_read(binary, tmp_path):
    with tarfile.open(Path(DATA) / "clinical/samples/synthetic_lung.tar.bz2") as archive:
        for member in archive:
            if member.isfile():
                path = tmp_path / "ct" / Path(member.name).parent.name / Path(member.name).name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.extractfile(member).read())
    with pytest.raises(AssertionError, match="(?s)3 CT series; set ct.series.*lung-"):
        density_of(binary, tmp_path / "ct", tmp_path)

    for folder in sorted((tmp_path / "ct").iterdir()):
        found = density_of(binary, folder, tmp_path)
        series = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
        assert found.GetOrigin() == series.GetOrigin() and found.GetSize() == series.GetSize()
        numbers, density = sitk.GetArrayFromImage(series), sitk.GetArrayFromImage(found)
        np.testing.assert_array_equal(density < 0.1, numbers < -900)
        np.testing.assert_array_equal(density > 0.9, numbers > -127)
