"""A treatment record that pydicom wrote, from its file to the summary and the report."""

import copy
import json
import subprocess

import numpy as np
import pydicom
import pytest
from pydicom import Dataset, uid

SHIFT_MM = (1.5, -2.0)


def session(beam, meterset, points):
    """The record of a beam that got as far as `points`, with all its spots shifted."""
    scale = meterset / beam.FinalCumulativeMetersetWeight
    item = Dataset()
    item.ReferencedBeamNumber, item.CurrentFractionNumber = beam.BeamNumber, 3
    item.TreatmentTerminationStatus = "OPERATOR"
    item.IonControlPointDeliverySequence = copy.deepcopy(points)
    for point in item.IonControlPointDeliverySequence:
        point.ReferencedControlPointIndex = point.ControlPointIndex
        point.DeliveredMeterset = round(scale * point.CumulativeMetersetWeight, 6)
        weights = np.atleast_1d(point.ScanSpotMetersetWeights)
        del point.ControlPointIndex, point.CumulativeMetersetWeight, point.ScanSpotMetersetWeights
        point.ScanSpotMetersetsDelivered = (scale * weights).tolist()
        positions = np.reshape(point.ScanSpotPositionMap, (-1, 2)) + SHIFT_MM
        point.ScanSpotPositionMap = positions.ravel().tolist()
    item.DeliveredPrimaryMeterset = item.IonControlPointDeliverySequence[-1].DeliveredMeterset
    return item


def test_an_interrupted_beam_is_reported(binary, root, tmp_path):
    plan = pydicom.dcmread(root / "assets/patient/dicom/plan.dcm")
    beam = plan.IonBeamSequence[0]
    meterset = plan.FractionGroupSequence[0].ReferencedBeamSequence[0].BeamMeterset
    item = session(beam, meterset, beam.IonControlPointSequence[:4])
    record, reference = Dataset(), Dataset()
    record.SOPClassUID, record.SOPInstanceUID = uid.RTIonBeamsTreatmentRecordStorage, "2.25.1"
    reference.ReferencedSOPInstanceUID = plan.SOPInstanceUID
    record.ReferencedRTPlanSequence, record.TreatmentSessionIonBeamSequence = [reference], [item]
    record.save_as(tmp_path / "record.dcm", implicit_vr=True, enforce_file_format=True)

    command = [binary, "run", root / "assets/patient/case.toml", "--out", tmp_path / "out"]
    command += ["--device", "cpu", "--set", "solver.accuracy=fast"]
    subprocess.run([*command, "--set", f"plan.delivered='{tmp_path}/record.dcm'"], check=True)
    first, second = json.loads((tmp_path / "out/summary.json").read_text())["delivered"]
    assert first["delivered_meterset"] == pytest.approx(item.DeliveredPrimaryMeterset, rel=1e-5)
    assert first["mean_shift_mm"] == pytest.approx(SHIFT_MM, abs=1e-4)
    assert first["interruptions"] == 1
    assert second["missed_spots"] == second["planned_spots"] > 0
    assert "2.50" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
