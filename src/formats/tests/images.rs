//! MetaImage, NIfTI, NRRD and RT Dose.

use std::fs;

use dicom_dictionary_std::tags;

use super::*;
use crate::formats::{CtOptions, dicom, metaimage, nifti, npy, read_ct, read_label, read_volume};
use crate::model::{Grid, Volume};

/// What RT Dose rounds the ramp by.
const HALF_STEP: f64 = 0.51 * 59.0 / 65535.0;

pub fn ramp() -> Volume {
    let grid = Grid { shape: [4, 3, 5], spacing_mm: [1.0, 2.5, 3.0], origin_mm: [-10.5, 20.0, 7.0] };
    Volume { grid, values: (0..60).map(|i| i as f32).collect() }
}

/// Writes the ramp in each format, and returns the files.
pub fn write_all(folder: &Path) -> [PathBuf; 4] {
    let (Volume { grid, values }, paths) =
        (ramp(), ["a.mha", "a.nii", "a.nii.gz", "a.dcm"].map(|name| folder.join(name)));
    metaimage::write(&paths[0], &grid, &values, "LET,\nkeV/µm").unwrap();
    nifti::write(&paths[1], &grid, &values, "LET,\nkeV/µm").unwrap();
    nifti::write(&paths[2], &grid, &values, "LET,\nkeV/µm").unwrap();
    dicom::write_dose(&paths[3], &grid, &values, &dicom::DoseLabel::default()).unwrap();
    paths
}

#[track_caller]
fn assert_is_ramp(volume: Volume) {
    let wide = |values: &[f32]| values.iter().map(|&value| value.into()).collect::<Vec<f64>>();
    assert_eq!(volume.grid, ramp().grid);
    assert_near(&wide(&volume.values), &wide(&ramp().values), HALF_STEP);
}

#[test]
fn what_is_written_reads_back() {
    let folder = tempfile::tempdir().unwrap();
    let paths = write_all(folder.path());
    paths.iter().for_each(|path| assert_is_ramp(read_volume(path).unwrap()));
    paths[..3].iter().for_each(|path| assert_eq!(read_label(path).unwrap(), "LET, keV/um"));

    let mut without_sform = fs::read(&paths[1]).unwrap();
    without_sform[254] = 0;
    without_sform[280..328].fill(0);
    fs::write(&paths[1], without_sform).unwrap();
    assert_is_ramp(read_volume(&paths[1]).unwrap());
}

#[test]
fn detached_headers_with_turned_axes_give_the_same_volume() {
    let folder = tempfile::tempdir().unwrap();
    // The first index runs against y, and the second along x.
    let turned = (0..60_i16).map(|i| i / 12 * 12 + (2 - i % 3) * 4 + i / 3 % 4);
    fs::write(folder.path().join("v.raw"), turned.flat_map(i16::to_be_bytes).collect::<Vec<_>>()).unwrap();
    for header in [
        "NDims = 3\r\nDimSize = 3 4 5\r\nElementSpacing = 2.5 1 3\r\nPosition = -10.5 25 7\r\nElementType = MET_SHORT\r\n\
         TransformMatrix = 0 -1 0 1 0 0 0 0 1\r\nElementByteOrderMSB = True\r\nElementDataFile = v.raw",
        "NRRD0004\n# a remark\ntype: short\ndimension: 3\nspace: right-anterior-superior\nsizes: 3 4 5\nendian: big\n\
         space directions: (0,2.5,0) (-1,0,0) (0,0,3)\nencoding: raw\nspace origin: (10.5,-25,7)\ndata file: v.raw\n",
    ] {
        fs::write(folder.path().join("header"), header).unwrap();
        assert_is_ramp(read_volume(&folder.path().join("header")).unwrap());
    }
}

#[test]
fn a_nifti_is_placed_by_the_scanners_form() {
    let folder = tempfile::tempdir().unwrap();
    let path = &write_all(folder.path())[1];
    let mut bytes = fs::read(path).unwrap();
    bytes[292..296].copy_from_slice(&30.5_f32.to_le_bytes());
    for (qform_code, sform_code, x_mm) in [(1, 1, -30.5), (1, 2, -10.5), (1, 4, -10.5), (0, 4, -30.5)] {
        (bytes[252], bytes[254]) = (qform_code, sform_code);
        fs::write(path, &bytes).unwrap();
        let mut warnings = Vec::new();
        assert_eq!(read_ct(path, &CtOptions::default(), &mut warnings).unwrap().grid.origin_mm[0], x_mm);
        assert_eq!(warnings.len(), usize::from(qform_code));
    }
}

#[test]
fn headers_without_a_matrix_say_where_the_axes_end_and_how_values_scale() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("v.raw"), (0..60).collect::<Vec<u8>>()).unwrap();
    fs::write(folder.path().join("w.raw"), (0..60).map(|i| 2 * i + 8).collect::<Vec<u8>>()).unwrap();
    let nrrd = |axes: &str| {
        format!("NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4 3 5\nencoding: raw\n{axes}\ndata file: v.raw\n")
    };
    for header in [
        nrrd("spacings: 1 2.5 3\naxis mins: -11 18.75 5.5"),
        nrrd("spacings: 1 2.5 3\naxismins: -10.5 18.75 7\ncenters: node cell node"),
        nrrd("axis mins: -11 20 5.5\naxis maxs: -7 25 20.5\ncenterings: cell node cell"),
        "NDims = 3\nDimSize = 4 3 5\nElementSpacing = 1 2.5 3\nOffset = -10.5 20 7\nElementType = MET_UCHAR\n\
         ElementToIntensityFunctionSlope = 0.5\nElementToIntensityFunctionOffset = -4\nElementDataFile = w.raw"
            .into(),
    ] {
        fs::write(folder.path().join("header"), header).unwrap();
        assert_is_ramp(read_volume(&folder.path().join("header")).unwrap());
    }
}

#[test]
fn frame_offsets_may_be_absolute_falling_or_uneven() {
    let folder = tempfile::tempdir().unwrap();
    let path = &write_all(folder.path())[3];
    let original = dicom_object::open_file(path).unwrap().into_inner();
    let with = |offsets: &str| {
        let mut object = original.clone();
        set(&mut object, tags::GRID_FRAME_OFFSET_VECTOR, offsets);
        save(object, path, uids::EXPLICIT_VR_LITTLE_ENDIAN);
        read_volume(path)
    };
    assert_is_ramp(with("7\\10\\13\\16\\19").unwrap());
    for (offsets, first_mm, column) in [
        ("0\\-3\\-6\\-9\\-12", -5.0, &[48.0, 36.0, 24.0, 12.0, 0.0][..]),
        ("0\\3\\9\\12\\15", 7.0, &[0.0, 12.0, 18.0, 24.0, 36.0, 48.0]),
    ] {
        let Volume { grid, values } = with(offsets).unwrap();
        assert_eq!((grid.origin_mm[2], grid.spacing_mm[2]), (first_mm, 3.0));
        assert_near(&values.iter().step_by(12).map(|&value| value.into()).collect::<Vec<_>>(), column, HALF_STEP);
    }
    assert_refused(with("1\\2\\3\\4\\5"), "starts neither");
    assert_refused(with("0\\3"), "2 values for 5 frames");
}

#[test]
fn a_dose_says_what_it_is_the_dose_of() {
    let folder = tempfile::tempdir().unwrap();
    let (path, Volume { grid, values }) = (folder.path().join("dose.dcm"), ramp());
    let plan = read_plan(&patient("dicom"), &mut Vec::new()).unwrap().identity;
    let text = |object: &Object, tag| Some(object.get(tag)?.to_str().unwrap().into_owned());
    let (source, mut instances) = (open("dicom/plan.dcm"), std::collections::HashSet::new());
    for (beam_number, fractions, summation) in
        [(None, 1, "PLAN"), (None, 9, "FRACTION_SESSION"), (Some(2), 1, "BEAM"), (Some(2), 9, "BEAM_SESSION")]
    {
        let label = dicom::DoseLabel {
            plan: plan.as_ref(),
            beam_number,
            fractions: Some(fractions),
            effective: true,
            ..Default::default()
        };
        dicom::write_dose(&path, &grid, &values, &label).unwrap();
        let (dose, written) = (dicom::read_dose(&path).unwrap(), dicom_object::open_file(&path).unwrap());
        assert!(dose.effective && dose.in_gray && dose.summation == summation);
        let referred =
            written.value_at((tags::REFERENCED_RT_PLAN_SEQUENCE, tags::REFERENCED_SOP_INSTANCE_UID)).unwrap();
        assert_eq!(Some(referred.to_str().unwrap().into_owned()), text(&source, tags::SOP_INSTANCE_UID));
        for tag in [tags::PATIENT_NAME, tags::PATIENT_ID, tags::STUDY_INSTANCE_UID, tags::FRAME_OF_REFERENCE_UID] {
            assert_eq!(text(&written, tag), text(&source, tag));
        }
        assert!(instances.insert(text(&written, tags::SOP_INSTANCE_UID)));
    }
}

#[test]
fn an_array_is_a_ct_once_it_has_a_voxel_size() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ct.npy");
    npy::write(&path, &[5, 3, 4], &ramp().values).unwrap();
    assert_refused(read_ct(&path, &CtOptions::default(), &mut Vec::new()), "ct.voxel_mm");
    let options = CtOptions { npy_spacing_mm: Some([1.0, 2.5, 3.0]), ..CtOptions::default() };
    let grid = read_ct(&path, &options, &mut Vec::new()).unwrap().grid;
    assert_eq!((grid.min_mm(), grid.max_mm()), ([0.0; 3], [4.0, 7.5, 15.0]));
}
