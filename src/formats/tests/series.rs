//! CT series, and the medium and structures on them.

pub mod compressed;
pub mod enhanced;
mod oblique;

use std::f64::consts::PI;
use std::fs;

use dicom_core::value::PixelFragmentSequence;
use dicom_dictionary_std::tags;

use super::*;
use crate::formats::{Calibration, Ct, CtOptions, Override, Region, ct::code, dicom};
use crate::physics::{WATER, schneider};

const EVEN_MM: [f64; 5] = [0.0, 2.0, 4.0, 6.0, 8.0];

/// A CT number that tells where it is.
fn number_at([x, y, z]: [f64; 3]) -> f64 {
    7.0 * x + 40.0 * y + 100.0 * z - 900.0
}

/// Four columns 1 mm apart and three rows 2 mm apart, along these directions, in 12 signed bits.
fn slice(index: usize, z_mm: f64, [along_row, along_column]: [[f64; 2]; 2]) -> (Object, Vec<u16>) {
    let mut object = open("dicom/ct-01.dcm");
    let ([a, b], [c, d]) = (along_row, along_column);
    for (tag, value) in [
        (tags::SOP_INSTANCE_UID, format!("1.2.{index}")),
        (tags::INSTANCE_NUMBER, (100 - index).to_string()),
        (tags::IMAGE_POSITION_PATIENT, format!("5\\-3\\{z_mm}")),
        (tags::IMAGE_ORIENTATION_PATIENT, format!("{a}\\{b}\\0\\{c}\\{d}\\0")),
        (tags::PIXEL_SPACING, "2\\1".into()),
        (tags::RESCALE_INTERCEPT, "10".into()),
    ] {
        set(&mut object, tag, value);
    }
    for (tag, value) in [(tags::COLUMNS, 4_u16), (tags::ROWS, 3), (tags::PIXEL_REPRESENTATION, 1)] {
        set(&mut object, tag, value);
    }
    let pixel = |i: i32| {
        let (column, row) = (f64::from(i % 4), f64::from(i / 4) * 2.0);
        (number_at([5.0 + column * a + row * c, -3.0 + column * b + row * d, z_mm]) - 10.0) as i16 as u16 & 0xFFF
    };
    let pixels: Vec<u16> = (0..12).map(pixel).collect();
    object.put(DataElement::new(tags::PIXEL_DATA, VR::OW, PrimitiveValue::U16(pixels.clone().into())));
    (object, pixels)
}

/// Lossless JPEG with the first predictor and a five-bit code for each length of difference.
fn jpeg(pixels: &[u16], columns: usize) -> Vec<u8> {
    let mut bits = String::new();
    for (i, &pixel) in pixels.iter().enumerate() {
        let before = if i == 0 { 0x800 } else { pixels[i - if i % columns == 0 { columns } else { 1 }] };
        let difference = i32::from(pixel) - i32::from(before);
        let length = (32 - difference.abs().leading_zeros()) as usize;
        bits += &format!("{length:05b}");
        bits += &format!("{:032b}", difference - i32::from(difference < 0))[32 - length..];
    }
    bits += &"1".repeat(bits.len().next_multiple_of(8) - bits.len());
    let bytes = (0..bits.len()).step_by(8).map(|i| u8::from_str_radix(&bits[i..i + 8], 2).unwrap());
    let mut file =
        vec![0xFF, 0xD8, 0xFF, 0xC3, 0, 11, 12, 0, (pixels.len() / columns) as u8, 0, columns as u8, 1, 1, 0x11, 0];
    file.extend([0xFF, 0xC4, 0, 36, 0, 0, 0, 0, 0, 17].into_iter().chain([0; 11]).chain(0..17));
    file.extend([0xFF, 0xDA, 0, 8, 1, 1, 0, 1, 0, 0]);
    file.extend(bytes.flat_map(|byte| if byte == 0xFF { vec![byte, 0] } else { vec![byte] }).chain([0xFF, 0xD9]));
    file.resize(file.len().next_multiple_of(2), 0);
    file
}

pub fn write_series(folder: &Path, slices_mm: &[f64], syntax: &str, directions: [[f64; 2]; 2]) {
    for (index, &z_mm) in slices_mm.iter().enumerate() {
        let (mut object, pixels) = slice(index, z_mm, directions);
        if syntax == uids::JPEG_LOSSLESS_SV1 {
            let jpeg = jpeg(&pixels, 4);
            let fragments = PixelFragmentSequence::new(Vec::new(), vec![jpeg[..20].to_vec(), jpeg[20..].to_vec()]);
            object.put(DataElement::new(tags::PIXEL_DATA, VR::OB, fragments));
        }
        save(object, &folder.join(format!("{}", index * 7 % 11)), syntax);
    }
}

pub const SUPINE: [[f64; 2]; 2] = [[1.0, 0.0], [0.0, 1.0]];

fn read(folder: &Path) -> Result<Ct> {
    crate::formats::read_ct(folder, &CtOptions::default(), &mut Vec::new())
}

/// Reads a series whose slices went through `change`.
fn changed(slices_mm: &[f64], change: impl Fn(usize, &mut Object)) -> Result<Ct> {
    changed_noting(slices_mm, &mut Vec::new(), change)
}

fn changed_noting(slices_mm: &[f64], warnings: &mut Vec<String>, change: impl Fn(usize, &mut Object)) -> Result<Ct> {
    let folder = tempfile::tempdir().unwrap();
    for (index, &z_mm) in slices_mm.iter().enumerate() {
        let mut object = slice(index, z_mm, SUPINE).0;
        change(index, &mut object);
        save(object, &folder.path().join(index.to_string()), uids::EXPLICIT_VR_LITTLE_ENDIAN);
    }
    crate::formats::read_ct(folder.path(), &CtOptions::default(), warnings)
}

#[test]
fn every_syntax_and_orientation_puts_each_number_in_its_place() {
    let (prone, feet_first, on_side) =
        ([[-1.0, 0.0], [0.0, -1.0]], [[-1.0, 0.0], [0.0, 1.0]], [[0.0, -1.0], [1.0, 0.0]]);
    let big_endian = "1.2.840.10008.1.2.2";
    for syntax in
        [uids::IMPLICIT_VR_LITTLE_ENDIAN, uids::EXPLICIT_VR_LITTLE_ENDIAN, big_endian, uids::JPEG_LOSSLESS_SV1]
    {
        for directions in [SUPINE, prone, feet_first, on_side] {
            let folder = tempfile::tempdir().unwrap();
            write_series(folder.path(), &EVEN_MM, syntax, directions);
            let ct = read(folder.path()).unwrap();
            let expected = (0..60).map(|i| code(number_at(ct.grid.centre_mm(ct.grid.voxel(i)))));
            assert_eq!(ct.codes, expected.collect::<Vec<_>>(), "{syntax} {directions:?}");
        }
    }
}

#[test]
fn litter_copies_and_scouts_are_passed_over_and_a_series_can_be_picked() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    write_series(folder.path(), &EVEN_MM, uids::IMPLICIT_VR_LITTLE_ENDIAN, SUPINE);
    fs::create_dir(path("more")).unwrap();
    fs::copy(path("0"), path("more/copy")).unwrap();
    fs::write(path("notes.txt"), "text").unwrap();
    fs::write(path("._0"), &fs::read(path("0")).unwrap()[..200]).unwrap();
    let mut scout = slice(9, 1.0, SUPINE).0;
    set(&mut scout, tags::IMAGE_TYPE, "ORIGINAL\\PRIMARY\\LOCALIZER");
    save(scout, &path("scout"), uids::IMPLICIT_VR_LITTLE_ENDIAN);
    assert_eq!(read(folder.path()).unwrap().grid.shape, [4, 3, 5]);

    for index in 0..2 {
        let mut other = slice(20 + index, index as f64, SUPINE).0;
        set(&mut other, tags::SERIES_INSTANCE_UID, "1.9");
        set(&mut other, tags::SERIES_DESCRIPTION, "Thin");
        save(other, &path(&format!("more/{index}")), uids::IMPLICIT_VR_LITTLE_ENDIAN);
    }
    assert_refused(read(folder.path()), "set ct.series to the UID, number or description of one:\n");
    for name in ["thin", "1.9"] {
        let options = CtOptions { series: Some(name.into()), ..CtOptions::default() };
        assert_eq!(crate::formats::read_ct(folder.path(), &options, &mut Vec::new()).unwrap().grid.shape, [4, 3, 2]);
    }
}

#[test]
fn faulty_series_are_refused_by_name() {
    for (tag, value, cause) in [
        (tags::IMAGE_ORIENTATION_PATIENT, "1\\0\\0\\0\\0.9962\\0.0872", "not parallel"),
        (tags::IMAGE_POSITION_PATIENT, "5\\-3\\2", "both at z = 2"),
        (tags::IMAGE_POSITION_PATIENT, "", "ImagePositionPatient (0020,0032) is missing"),
        (tags::PIXEL_SPACING, "2\\1.1", "pixel spacing"),
        (tags::RESCALE_TYPE, "ED", "Hounsfield"),
        (tags::RESCALE_SLOPE, "", "RescaleSlope"),
        (tags::FRAME_OF_REFERENCE_UID, "1.5", "FrameOfReferenceUID"),
        (tags::NUMBER_OF_FRAMES, "2", "one file a slice"),
    ] {
        assert_refused(
            changed(&EVEN_MM, |index, object| {
                if index == 2 {
                    set(object, tag, value)
                }
            }),
            cause,
        );
    }
    for (size, cause) in [(u16::MAX, "past the limit"), (5000, "holds 24 bytes")] {
        let enlarge =
            |_, object: &mut Object| [tags::ROWS, tags::COLUMNS].into_iter().for_each(|tag| set(object, tag, size));
        assert_refused(changed(&EVEN_MM, enlarge), cause);
    }
    for slices_mm in
        [&[0.0, 2.0, 3.0, 4.0][..], &[0.0, 1.0, 3.0], &[0.0, 1.0, 3.0, 5.0, 6.0, 7.0], &[0.0, 1.0, 2.0, 9.0, 10.0]]
    {
        assert_refused(changed(slices_mm, |_, _| {}), "slices are missing between");
    }
    // Every other slice is gone over a long stretch, which only their numbers show.
    let thinned = [0.0, 1.0, 2.0, 4.0, 6.0, 8.0, 9.0, 10.0];
    assert_refused(
        changed(&thinned, |i, object| set(object, tags::INSTANCE_NUMBER, thinned[i].to_string())),
        "missing",
    );
    assert_refused(changed(&[0.0], |_, _| {}), "only one slice");
}

#[test]
fn jpeg_that_would_be_misread_is_refused() {
    let (object, pixels) = slice(0, 0.0, SUPINE);
    let plain = jpeg(&pixels, 4);
    let with_restarts = [&plain[..2], &[0xFF, 0xDD, 0, 4, 0, 12], &plain[2..]].concat();
    let mut with_point_transform = plain.clone();
    with_point_transform[62] = 1;
    for frame in [with_restarts, with_point_transform] {
        let (folder, mut object) = (tempfile::tempdir().unwrap(), object.clone());
        write_series(folder.path(), &EVEN_MM, uids::JPEG_LOSSLESS_SV1, SUPINE);
        object.put(DataElement::new(tags::PIXEL_DATA, VR::OB, PixelFragmentSequence::new(Vec::new(), vec![frame])));
        save(object, &folder.path().join("0"), uids::JPEG_LOSSLESS_SV1);
        assert_refused(read(folder.path()), "loss or restart markers");
    }
}

#[test]
fn uneven_slices_keep_the_mass_of_each_column() {
    let (slices_mm, thicknesses_mm) = ([0.0, 3.0, 6.0, 9.0, 10.3, 11.6, 12.9], [3.0, 3.0, 3.0, 2.15, 1.3, 1.3, 1.3]);
    // Air against bone: the mean CT number would have quite another density.
    let number = |slice: usize, pixel: usize| [-990_i16, 1500, 40][(slice + pixel) % 3];
    let ct = changed(&slices_mm, |slice, object| {
        let pixels = (0..12).map(|pixel| (number(slice, pixel) - 10) as u16).collect();
        object.put(DataElement::new(tags::PIXEL_DATA, VR::OW, PrimitiveValue::U16(pixels)));
    });
    let medium = ct.unwrap().into_medium(&Calibration::schneider(), &[], &mut Vec::new()).unwrap();
    assert_near(&[medium.grid.min_mm()[2], medium.grid.max_mm()[2]], &[-1.5, 13.55], 1e-9);
    for pixel in 0..12 {
        let densities =
            medium.voxels[pixel..].iter().step_by(12).map(|&i| medium.materials[usize::from(i)].density_g_cm3);
        let expected: f64 = (0..7).map(|i| thicknesses_mm[i] * schneider::density_g_cm3(number(i, pixel).into())).sum();
        assert_near(&[densities.sum::<f64>() * medium.grid.spacing_mm[2] / expected], &[1.0], 5e-4);
    }
}

#[test]
fn padding_is_air_whatever_its_number_and_tissue_of_that_number_stays() {
    // The intercept is 10.
    for (value, limit, edge, inner, inner_after) in [
        (-2000, None, -2000, -2000, -1000.0),
        (-2000, Some(-1500), -1700, -1400, -1390.0),
        (2000, None, 2000, 2000, 2010.0),
        (0, Some(5), 4, 4, 14.0),
    ] {
        let ct = changed(&EVEN_MM, |_, object| {
            let pixels = [edge, edge, 7, edge, 7, inner, 7, 7, edge, edge, edge, edge].map(|pixel: i16| pixel as u16);
            object.put(DataElement::new(tags::PIXEL_DATA, VR::OW, PrimitiveValue::U16(pixels[..].into())));
            for (tag, value) in
                [(tags::PIXEL_PADDING_VALUE, Some::<i16>(value)), (tags::PIXEL_PADDING_RANGE_LIMIT, limit)]
            {
                value.map(|value| object.put(DataElement::new(tag, VR::SS, PrimitiveValue::from(value))));
            }
        });
        assert_eq!(ct.unwrap().codes[..6], [-1000.0, -1000.0, 17.0, -1000.0, 17.0, inner_after].map(code), "{value}");
    }
}

#[test]
fn what_bears_on_dose_and_is_not_applied_is_reported_once() {
    for (tag, value, is_reported) in [
        (tags::CONTRAST_BOLUS_AGENT, "Iohexol", true),
        (tags::CONTRAST_BOLUS_AGENT, "none", false),
        (tags::LOSSY_IMAGE_COMPRESSION, "01", true),
        (tags::LOSSY_IMAGE_COMPRESSION, "00", false),
        (tags::GANTRY_DETECTOR_TILT, "12", true),
        (tags::GANTRY_DETECTOR_TILT, "0", false),
        (tags::MULTIENERGY_CT_ACQUISITION, "YES", true),
        (tags::BURNED_IN_ANNOTATION, "YES", true),
        (tags::IMAGE_TYPE, "DERIVED\\SECONDARY\\AXIAL\\MIP", true),
        (tags::IMAGE_TYPE, "DERIVED\\SECONDARY\\AXIAL\\MEAN", false),
        (tags::VOLUME_BASED_CALCULATION_TECHNIQUE, "MIN_IP", true),
        (tags::VOLUMETRIC_PROPERTIES, "DISTORTED", true),
        (tags::SYNTHETIC_DATA, "YES", true),
    ] {
        let mut warnings = Vec::new();
        changed_noting(&EVEN_MM, &mut warnings, |_, object| set(object, tag, value)).unwrap();
        assert_eq!(warnings.len(), usize::from(is_reported), "{tag} {value}");
        assert!(warnings.iter().all(|warning| warning.contains(&tag.to_string())));
    }
}

#[test]
fn numbers_outside_the_calibration_are_clamped_and_counted() {
    let (ct, warnings) = (changed(&EVEN_MM, |_, _| {}).unwrap(), &mut Vec::new());
    let below = ct.codes.iter().filter(|&&voxel| voxel < code(-500.0)).count();
    let medium = ct.into_medium(&Calibration::parse("-500 0.5\n1000 2\n").unwrap(), &[], warnings).unwrap();
    assert_eq!(medium.materials[usize::from(medium.voxels[0])].density_g_cm3, 0.5);
    assert_eq!(*warnings, [format!("{below} voxels have CT numbers below the calibration and were clamped to -500")]);
}

#[test]
fn the_synthetic_target_is_outlined_where_the_ct_shows_it_and_can_be_overridden() {
    let (ct, warnings) = (read(&patient("dicom")).unwrap(), &mut Vec::new());
    let structures =
        dicom::read_structures(&patient("dicom/structures.dcm"), None, ct.identity.as_ref(), warnings).unwrap();
    assert_eq!(structures.iter().map(|s| s.name.as_str()).collect::<Vec<_>>(), ["Body", "Target", "Brainstem"]);
    let volume_mm3 = f64::from(structures[1].coverage(&ct.grid).iter().sum::<f32>()) * ct.grid.voxel_volume_mm3();
    assert_near(&[volume_mm3 / (4.0 / 3.0 * PI * 16_f64.powi(3))], &[1.0], 0.01);

    let overrides = [(0, 1.5), (1, 3.0)].map(|(i, density_g_cm3)| Override {
        region: Region::Inside(&structures[i]),
        composition: WATER,
        density_g_cm3,
    });
    let medium = ct.clone().into_medium(&Calibration::schneider(), &overrides, warnings).unwrap();
    let is_replaced = |i: usize| medium.materials[usize::from(medium.voxels[i])].density_g_cm3 == 3.0;
    let differing = (0..ct.codes.len()).filter(|&i| is_replaced(i) != (ct.codes[i] == code(55.0))).count();
    assert!(differing < 40 && warnings.is_empty(), "{differing} of about 1430 voxels; {warnings:?}");

    let elsewhere = changed(&EVEN_MM, |_, object| set(object, tags::FRAME_OF_REFERENCE_UID, "1.5")).unwrap().identity;
    let found = dicom::read_structures(&patient("dicom/structures.dcm"), None, elsewhere.as_ref(), &mut Vec::new());
    assert_refused(found, "another frame of reference");
    assert_eq!(dicom::find_structures(&patient("dicom"), None, elsewhere.as_ref(), &mut Vec::new()).unwrap(), None);
    let short = changed(&EVEN_MM, |_, _| {}).unwrap().identity;
    dicom::read_structures(&patient("dicom/structures.dcm"), None, short.as_ref(), warnings).unwrap();
    assert!(warnings.concat().contains("slices may be missing"), "{warnings:?}");
}
