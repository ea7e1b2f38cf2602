//! Rotated and tilted images keep their mass, and keep it where it was.

use nalgebra::{Rotation3, Vector3};

use super::*;
use crate::model::Medium;

const SIZE: usize = 12;
const BONE: i16 = 1200;

/// The mass above that of air, in mg, and its centre.
fn excess(voxels: impl Iterator<Item = (Vector3<f64>, f64)>, voxel_mm3: f64) -> (f64, Vector3<f64>) {
    let masses = voxels.map(|(at_mm, density)| (at_mm, (density - schneider::density_g_cm3(-1000.0)) * voxel_mm3));
    let (mass, moment) = masses.fold((0.0, Vector3::zeros()), |(sum, moment), (at, m)| (sum + m, moment + m * at));
    (mass, moment / mass)
}

/// Bone, in a corner and to the image's edge, then water, then air.
fn number(index: usize) -> i16 {
    match [index % SIZE, index / SIZE % SIZE, index / SIZE / SIZE] {
        [..3, ..5, ..4] => BONE,
        [..11, 1..SIZE, _] => 0,
        _ => -1000,
    }
}

#[track_caller]
fn assert_is_kept(ct: Ct, steps: [Vector3<f64>; 3], origin: Vector3<f64>) {
    let at = |i: usize| {
        origin
            + steps[0] * (i % SIZE) as f64
            + steps[1] * (i / SIZE % SIZE) as f64
            + steps[2] * (i / SIZE / SIZE) as f64
    };
    let before = (0..SIZE.pow(3)).map(|i| (at(i), schneider::density_g_cm3(number(i).into())));
    let (mass, centre) = excess(before, steps[0].cross(&steps[1]).dot(&steps[2]).abs());

    let Medium { grid, materials, voxels, .. } =
        ct.into_medium(&Calibration::schneider(), &[], &mut Vec::new()).unwrap();
    let density = |i: usize| materials[usize::from(voxels[i])].density_g_cm3;
    let after = (0..voxels.len()).map(|i| (grid.centre_mm(grid.voxel(i)).into(), density(i)));
    let (new_mass, new_centre) = excess(after, grid.voxel_volume_mm3());
    assert_near(&[new_mass / mass], &[1.0], 2e-4);
    assert_near(new_centre.as_slice(), centre.as_slice(), 0.01);
    // Even matter stays even: there is no ripple from the two lattices.
    let (inner, water) = (at(6 + 7 * SIZE + 7 * SIZE * SIZE), schneider::density_g_cm3(0.0));
    let is_inner = |&i: &usize| (Vector3::from(grid.centre_mm(grid.voxel(i))) - inner).norm() < 1.3;
    assert!((0..voxels.len()).filter(is_inner).map(density).all(|density| density == water));
}

#[test]
fn a_series_may_be_turned_any_way_or_come_from_a_tilted_gantry() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut turns = vec![[0.0, 0.0, 0.3], [0.0, 0.0, 45.0], [20.0, 0.0, 0.0], [-8.0, 0.0, 180.0], [90.0, 0.0, 90.0]];
    turns.extend((0..8).map(|_| [(); 3].map(|()| 360.0 * random.f64())));
    for (case, [x, y, z]) in turns.into_iter().map(|turn| turn.map(f64::to_radians)).enumerate() {
        let [u, v, normal] = [0, 1, 2].map(|a| Rotation3::from_euler_angles(x, y, z) * Vector3::ith(a, 1.0));
        // Under a tilted gantry, the table still moves along z.
        let (across, origin) = (1.5 * if case < 4 { Vector3::z() } else { normal }, Vector3::new(5.0, -3.0, 40.0));
        let ct = changed(&[0.0; SIZE], |k, object| {
            let text = |numbers: &[f64]| numbers.iter().map(|x| format!("{x:.7}")).collect::<Vec<_>>().join("\\");
            set(object, tags::IMAGE_POSITION_PATIENT, text((origin + across * k as f64).as_slice()));
            set(object, tags::IMAGE_ORIENTATION_PATIENT, text(&[u.as_slice(), v.as_slice()].concat()));
            set(object, tags::PIXEL_SPACING, "1.25\\1");
            [tags::ROWS, tags::COLUMNS].into_iter().for_each(|tag| set(object, tag, SIZE as u16));
            let pixels = (0..SIZE * SIZE).map(|i| (number(k * SIZE * SIZE + i) - 10) as u16).collect();
            object.put(DataElement::new(tags::PIXEL_DATA, VR::OW, PrimitiveValue::U16(pixels)));
        });
        assert_is_kept(ct.unwrap(), [u, 1.25 * v, across], origin);
    }
}

#[test]
fn so_may_an_image_file_be_with_its_slices_falling() {
    let folder = tempfile::tempdir().unwrap();
    let header = "NRRD0004\ntype: short\ndimension: 3\nspace: LPS\nsizes: 12 12 12\nendian: little\nencoding: raw\n\
        space directions: (0.8,0.6,0) (-0.6,0.8,0) (0,0.3,-2)\nspace origin: (1,2,3)\n\n";
    let values = (0..SIZE.pow(3)).flat_map(|i| number(i).to_le_bytes());
    fs::write(folder.path().join("ct"), header.bytes().chain(values).collect::<Vec<_>>()).unwrap();
    let mut warnings = Vec::new();
    let ct = crate::formats::read_ct(&folder.path().join("ct"), &CtOptions::default(), &mut warnings).unwrap();
    assert!(warnings[0].contains("rotated by 36.9°"), "{warnings:?}");
    let steps = [[0.8, 0.6, 0.0], [-0.6, 0.8, 0.0], [0.0, 0.3, -2.0]].map(Vector3::from);
    assert_is_kept(ct, steps, Vector3::new(1.0, 2.0, 3.0));
}
