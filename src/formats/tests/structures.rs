//! Structure sets as other programs write them, read through a case on the synthetic patient's CT.

mod overrides;

use std::fs;

use dicom_dictionary_std::tags;
use nalgebra::{Rotation3, Vector3};
use tempfile::TempDir;

use super::*;
use crate::Case;
use crate::case::Setup;
use crate::model::Grid;

fn item(elements: &[(Tag, &str)]) -> Object {
    let mut item = Object::new_empty();
    elements.iter().for_each(|&(tag, value)| set(&mut item, tag, value));
    item
}

fn polygon(kind: &str, corners: impl IntoIterator<Item = [f64; 3]>) -> Object {
    let numbers: Vec<String> = corners.into_iter().flatten().map(|x| format!("{x:.4}")).collect();
    item(&[(tags::CONTOUR_GEOMETRIC_TYPE, kind), (tags::CONTOUR_DATA, &numbers.join("\\"))])
}

fn corners([x0, x1, y0, y1]: [f64; 4], z: f64) -> [[f64; 3]; 4] {
    [[x0, y0, z], [x1, y0, z], [x1, y1, z], [x0, y1, z]]
}

/// A rectangle at each of these heights.
fn prism(kind: &str, rectangle: [f64; 4], heights_mm: &[f64]) -> Vec<Object> {
    heights_mm.iter().map(|&z| polygon(kind, corners(rectangle, z))).collect()
}

const CLOSED: &str = "CLOSED_PLANAR";
const SQUARE: [f64; 4] = [0.0, 20.0, -20.0, 0.0];
/// Five of the CT's slices, which are 3 mm apart.
const SLICES_MM: [f64; 5] = [-1.5, 1.5, 4.5, 7.5, 10.5];

/// A CT, and a structure set to change.
struct Scan {
    folder: TempDir,
    set: Object,
}

impl Scan {
    fn new() -> Self {
        Self::with_slices(|_, _| {})
    }

    /// The twelve slices from z = −16.5 to 16.5 mm.
    fn with_slices(change: impl Fn(usize, &mut Object)) -> Self {
        let (folder, mut set) = (tempfile::tempdir().unwrap(), open("dicom/structures.dcm"));
        for index in 0..12 {
            let mut slice = open(&format!("dicom/ct-{}.dcm", 16 + index));
            change(index, &mut slice);
            save(slice, &folder.path().join(index.to_string()), uids::RLE_LOSSLESS);
        }
        for tag in [tags::STRUCTURE_SET_ROI_SEQUENCE, tags::ROI_CONTOUR_SEQUENCE, tags::RTROI_OBSERVATIONS_SEQUENCE] {
            edit(&mut set, tag, Vec::clear);
        }
        Self { folder, set }
    }

    fn add(&mut self, name: &str, contours: Vec<Object>, mut observation: Object) -> &mut Self {
        let mut number = String::new();
        edit(&mut self.set, tags::STRUCTURE_SET_ROI_SEQUENCE, |rois| {
            number = (rois.len() + 1).to_string();
            rois.push(item(&[(tags::ROI_NUMBER, &number), (tags::ROI_NAME, name)]));
        });
        let mut drawing = item(&[(tags::REFERENCED_ROI_NUMBER, &number)]);
        edit(&mut drawing, tags::CONTOUR_SEQUENCE, |items| *items = contours);
        edit(&mut self.set, tags::ROI_CONTOUR_SEQUENCE, |items| items.push(drawing));
        set(&mut observation, tags::REFERENCED_ROI_NUMBER, number);
        edit(&mut self.set, tags::RTROI_OBSERVATIONS_SEQUENCE, |items| items.push(observation));
        self
    }

    /// `keys` go on from `[ct]`.
    fn resolve(&self, keys: &str) -> Result<Setup> {
        save(self.set.clone(), &self.folder.path().join("set"), uids::IMPLICIT_VR_LITTLE_ENDIAN);
        let beam = "[[beam]]\nenergy_mev = 70\nsigma_mm = 3\nposition_mm = [0, 0, 0]\ndirection = [1, 0, 0]";
        let source = if keys.contains("[plan]") { "" } else { beam };
        Case::from_toml(&format!("[ct]\npath = '.'\n{keys}\n{source}"), self.folder.path())?.resolve()
    }

    /// The volume in cm³ and the centre of a new structure, and all warnings.
    fn measure(&mut self, contours: Vec<Object>) -> (f64, Vector3<f64>, String) {
        let setup = self.add("New", contours, Object::new_empty()).resolve("").unwrap();
        let grid = Grid::from_corner([-40.0; 3], [1.0, 1.0, 0.5], [80, 80, 160]);
        let shares = setup.patient.structures.last().map_or_else(Vec::new, |structure| structure.coverage(&grid));
        let total: f64 = shares.iter().copied().map(f64::from).sum();
        let moments =
            shares.iter().enumerate().map(|(i, &s)| f64::from(s) * Vector3::from(grid.centre_mm(grid.voxel(i))));
        (total / 2000.0, moments.sum::<Vector3<f64>>() / total, setup.warnings.join("\n"))
    }
}

#[test]
fn contours_of_any_type_order_or_rounding_give_the_volume_that_was_drawn() {
    let whole = |kind| prism(kind, SQUARE, &SLICES_MM);
    let beside = |x, heights_mm: [f64; 5]| prism(CLOSED, [x, x + 20.0, -20.0, 0.0], &heights_mm);
    let closed_line = |z| polygon("OPEN_PLANAR", corners(SQUARE, z).into_iter().cycle().take(5));
    let warped = |z: f64| polygon(CLOSED, corners(SQUARE, z).map(|[x, y, z]| [x, y, z + (x + y) / 160.0]));
    let shrinking =
        (0..12).map(|i| polygon(CLOSED, corners([0.0, 20.0 - f64::from(i), -20.0, 0.0], f64::from(i) - 1.0)));
    let clips =
        [(-20.0, -7.5), (0.0, 1.5), (20.0, 10.5)].map(|(x, z)| polygon(CLOSED, corners([x, x + 4.0, 0.0, 4.0], z)));
    let xor = "CLOSEDPLANAR_XOR";
    for (contours, volume_cm3, warning) in [
        (whole("INTERPOLATED_PLANAR"), 6.0, ""),
        (whole(""), 6.0, ""),
        (whole("closed planar"), 6.0, ""),
        (SLICES_MM.map(closed_line).to_vec(), 6.0, ""),
        (SLICES_MM.map(warped).to_vec(), 6.0, ""),
        ([whole(CLOSED), prism(CLOSED, SQUARE, &[4.5, 1.5])].concat(), 6.0, ""),
        ([whole(xor), prism(xor, SQUARE, &[4.5])].concat(), 6.0, ""),
        ([whole(CLOSED), beside(10.0, SLICES_MM)].concat(), 9.0, ""),
        ([whole(xor), prism(xor, [10.0, 30.0, -20.0, 0.0], &SLICES_MM)].concat(), 6.0, ""),
        ([whole(CLOSED), beside(-30.0, SLICES_MM.map(|z| z + 0.05))].concat(), 12.0, ""),
        ([whole(CLOSED), beside(-30.0, SLICES_MM.map(f64::round))].concat(), 12.0, ""),
        (shrinking.collect(), 3.48, ""),
        (clips.to_vec(), 0.144, ""),
        (prism(CLOSED, SQUARE, &[-7.5, -4.5, 4.5]), 3.6, ""),
        (prism(CLOSED, SQUARE, &[-7.5, -1.5, 4.5]), 7.2, "only some of the CT's slices"),
        ([whole(CLOSED), prism("OPEN_PLANAR", SQUARE, &[13.5])].concat(), 6.0, "of type \"OPEN_PLANAR\""),
        (whole("POINT"), 0.0, "no closed contours"),
    ] {
        let (found_cm3, _, warnings) = Scan::new().measure(contours);
        assert_near(&[found_cm3], &[volume_cm3], 1e-3);
        assert!(warnings.contains(warning) && warnings.is_empty() == warning.is_empty(), "{volume_cm3}: {warnings}");
    }
}

#[test]
fn a_contour_is_as_thick_as_its_own_slice() {
    let heights_mm = [-23, -18, -13, -8, -3, -2, -1, 0, 1, 6, 11, 16];
    for (drawn_mm, thickness_mm) in [(&[-1.0][..], 1.0), (&[11.0], 5.0), (&[-2.0, 0.0], 2.0), (&[0.0, 1.0, 6.0], 9.0)] {
        let mut scan = Scan::with_slices(|i, slice| {
            set(slice, tags::IMAGE_POSITION_PATIENT, format!("-79\\-95\\{}", heights_mm[i]));
        });
        assert_near(&[scan.measure(prism(CLOSED, SQUARE, drawn_mm)).0], &[0.4 * thickness_mm], 1e-3);
    }
}

#[test]
fn a_tube_drawn_in_tilted_or_sagittal_planes_keeps_its_volume_and_place() {
    for degrees in [[0.0, 0.0, 30.0], [0.4, 0.0, 0.0], [12.0, -20.0, 5.0], [0.0, 90.0, 0.0], [65.0, 0.0, 20.0]] {
        let [x, y, z] = degrees.map(f64::to_radians);
        let turn = |point: [f64; 3]| <[f64; 3]>::from(Rotation3::from_euler_angles(x, y, z) * Vector3::from(point));
        let mut scan = Scan::with_slices(|i, slice| {
            let text = |numbers: &[f64]| numbers.iter().map(|x| format!("{x:.7}")).collect::<Vec<_>>().join("\\");
            set(slice, tags::IMAGE_POSITION_PATIENT, text(&turn([-79.0, -95.0, 3.0 * i as f64 - 16.5])));
            set(slice, tags::IMAGE_ORIENTATION_PATIENT, text(&[turn([1.0, 0.0, 0.0]), turn([0.0, 1.0, 0.0])].concat()));
        });
        let rings = [SQUARE, [5.0, 15.0, -15.0, -5.0]]
            .map(|ring| SLICES_MM.map(|z| polygon(CLOSED, corners(ring, z).map(turn))));
        let (volume_cm3, centre_mm, warnings) = scan.measure(rings.concat());
        assert_near(&[volume_cm3 / 4.5], &[1.0], 0.02);
        assert_near(centre_mm.as_slice(), &turn([10.0, -10.0, 4.5]), 0.4);
        assert!(!warnings.contains("structure"), "{warnings}");
    }
}

#[test]
fn the_set_drawn_on_the_series_is_picked_and_another_is_warned_of() {
    let name_series = |set: &mut Object, uid: &str| {
        let (mut frame, mut study) = (Object::new_empty(), Object::new_empty());
        edit(&mut study, tags::RT_REFERENCED_SERIES_SEQUENCE, |all| {
            all.push(item(&[(tags::SERIES_INSTANCE_UID, uid)]))
        });
        edit(&mut frame, tags::RT_REFERENCED_STUDY_SEQUENCE, |all| all.push(study));
        edit(set, tags::REFERENCED_FRAME_OF_REFERENCE_SEQUENCE, |all| *all = vec![frame]);
    };
    let (plan, model) = (patient("dicom/plan.dcm"), patient("beam-model.txt"));
    let keys = format!("[plan]\npath = '{}'\nbeam_model = '{}'", plan.display(), model.display());
    let mut scan = Scan::with_slices(|_, slice| set(slice, tags::SERIES_INSTANCE_UID, "1.7"));
    let read = |scan: &Scan| {
        let setup = scan.resolve(&keys).unwrap();
        (setup.patient.structures.len(), setup.warnings.concat())
    };
    name_series(&mut scan.add("Planned", prism(CLOSED, SQUARE, &SLICES_MM), Object::new_empty()).set, "1.8");
    assert!(read(&scan).1.contains("drawn on another series") && !read(&scan).1.contains("plan names"));

    fs::rename(scan.folder.path().join("set"), scan.folder.path().join("planned")).unwrap();
    name_series(&mut scan.add("Phase", prism(CLOSED, SQUARE, &SLICES_MM), Object::new_empty()).set, "1.7");
    set(&mut scan.set, tags::SOP_INSTANCE_UID, "1.9");
    let (count, warnings) = read(&scan);
    assert!(
        count == 2 && warnings.contains("plan names another") && !warnings.contains("another series"),
        "{warnings}"
    );

    fs::remove_file(scan.folder.path().join("planned")).unwrap();
    set(&mut scan.set, tags::SOP_CLASS_UID, uids::RAW_DATA_STORAGE);
    assert!(read(&scan).1.contains("that the plan names was not found"));
}
