//! Damaged files give an error or sound data, never a panic. `LOWBEAM_FUZZ_ROUNDS` makes the search longer.

use std::fs;

use fastrand::Rng;

use super::*;
use crate::formats::{Calibration, CtOptions, dicom, npy, read_ct, read_volume, spot_list, text};
use crate::model::Grid;

const WORDS: [&[u8]; 14] = [
    b"\xFF\xFF\xFF\xFF",
    b"\xFF\xFF\xFF\x7F",
    b"\0\0\0\0",
    b"\xFE\xFF\0\xE0",
    b"0",
    b"-",
    b"1e308",
    b"1e-300",
    b"nan",
    b"99999999999",
    b"\n",
    b",",
    b"\"",
    b"\\",
];

fn damaged(original: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.usize(1..4) {
        // Headers are at the front, so the front is hit more often.
        let reach = if random.bool() { bytes.len() } else { bytes.len().min(2000) };
        let (at, word) = (random.usize(..reach), WORDS[random.usize(..WORDS.len())]);
        match random.u8(..8) {
            0 => bytes.truncate(at + 1),
            1 => drop(bytes.splice(at..at, word.iter().copied())),
            2 => drop(bytes.drain(at + 1..bytes.len().min(at + random.usize(2..30)))),
            3 | 4 => bytes[at] = random.u8(..),
            _ => bytes[at..].iter_mut().zip(word).for_each(|(byte, new)| *byte = *new),
        }
    }
    bytes
}

/// Damages the file over and over. Some of its variants must be accepted, and some refused.
fn fuzz(path: &Path, read: impl Fn(&Path) -> Result<()>) {
    let rounds = std::env::var("LOWBEAM_FUZZ_ROUNDS").map_or(400, |rounds| rounds.parse().unwrap());
    let (original, mut random, mut accepted) = (fs::read(path).unwrap(), Rng::with_seed(5), 0);
    read(path).unwrap();
    for _ in 0..rounds {
        fs::write(path, damaged(&original, &mut random)).unwrap();
        accepted += usize::from(read(path).is_ok());
    }
    assert!(accepted > 0 && accepted < rounds, "{}: {accepted} accepted", path.display());
}

pub fn fuzz_copy(bytes: impl AsRef<[u8]>, read: impl Fn(&Path) -> Result<()>) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("file"), bytes).unwrap();
    fuzz(&folder.path().join("file"), read);
}

fn assert_sound(grid: &Grid, count: usize) {
    assert_eq!(grid.voxel_count(), count);
    assert!(grid.spacing_mm.iter().all(|&step| step > 0.0) && grid.max_mm().iter().all(|x| x.is_finite()));
}

fn volume(path: &Path) -> Result<()> {
    let volume = read_volume(path)?;
    assert_sound(&volume.grid, volume.values.len());
    assert!(volume.values.iter().all(|value| value.is_finite()));
    Ok(())
}

fn fields(plan: &crate::formats::plan::Plan, model: &BeamModel) -> Result<()> {
    for field in plan.fields(model, &Delivery::default(), &mut Vec::new())? {
        let optics = field.spots.iter().flat_map(|spot| &spot.profile).flat_map(|gaussian| gaussian.optics);
        assert!(optics.into_iter().all(|optics| optics.covariance().is_finite()));
        assert!(field.energy_mev().is_finite() && field.point_mm([1.0; 2], -100.0).iter().all(|x| x.is_finite()));
    }
    Ok(())
}

#[test]
fn images() {
    let folder = tempfile::tempdir().unwrap();
    images::write_all(folder.path()).iter().for_each(|path| fuzz(path, volume));
    let header = "NRRD0004\ntype: uchar\ndimension: 3\nspace: LPS\nsizes: 4 3 5\nencoding: raw\n\
        space directions: (1,0,0) (0,2,0) (0,0,3)\nspace origin: (1,2,3)\n\n";
    fuzz_copy([header.as_bytes(), &[7; 60]].concat(), volume);
    npy::write(&folder.path().join("a.npy"), &[5, 3, 4], &images::ramp().values).unwrap();
    fuzz(&folder.path().join("a.npy"), |path| npy::read(path).map(drop));
}

#[test]
fn slices() {
    let ct = |path: &Path| {
        let ct = read_ct(path.parent().unwrap(), &CtOptions::default(), &mut Vec::new())?;
        let medium = ct.into_medium(&Calibration::schneider(), &[], &mut Vec::new())?;
        assert_sound(&medium.grid, medium.voxels.len());
        Ok(())
    };
    for syntax in [uids::IMPLICIT_VR_LITTLE_ENDIAN, uids::JPEG_LOSSLESS_SV1] {
        let folder = tempfile::tempdir().unwrap();
        series::write_series(folder.path(), &[0.0, 2.0, 4.0], syntax, series::SUPINE);
        fuzz(&folder.path().join("0"), ct);
    }
    for (syntax, frame) in &series::compressed::LOSSLESS[..2] {
        let folder = tempfile::tempdir().unwrap();
        series::compressed::write(folder.path(), syntax, frame);
        fuzz(&folder.path().join("0"), ct);
    }
    let folder = tempfile::tempdir().unwrap();
    save(series::enhanced::image(&[0, 1, 2]), &folder.path().join("0"), uids::EXPLICIT_VR_LITTLE_ENDIAN);
    fuzz(&folder.path().join("0"), ct);
    let folder = tempfile::tempdir().unwrap();
    for name in ["ct-20.dcm", "ct-21.dcm", "ct-22.dcm"] {
        fs::write(folder.path().join(name), fs::read(patient("dicom").join(name)).unwrap()).unwrap();
    }
    fuzz(&folder.path().join("ct-20.dcm"), ct);
}

#[test]
fn plans_and_structures() {
    let model = BeamModel::read(&patient("beam-model.txt")).unwrap();
    fuzz_copy(fs::read(patient("dicom/plan.dcm")).unwrap(), |path| fields(&read_plan(path, &mut Vec::new())?, &model));
    fuzz_copy(fs::read(patient("dicom/structures.dcm")).unwrap(), |path| {
        for structure in dicom::read_structures(path, None, None, &mut Vec::new())? {
            let coverage = structure.coverage(&Grid::from_corner([-50.0; 3], [20.0; 3], [5; 3]));
            assert!(coverage.iter().all(|share| (0.0..=1.0).contains(share)));
        }
        Ok(())
    });
}

#[test]
fn tables() {
    let spots = "energy_mev,x_mm,y_mm,mu,gantry_deg,isocenter_x_mm,isocenter_y_mm,isocenter_z_mm\n\
        100.25,1.25,2.25,3.25,90.25,0.25,0.25,0.25\n150.25,-1.25,2.25,0.25,10.25,0.25,0.25,0.25\n";
    let (plan, model) = (spot_list::parse(spots).unwrap(), BeamModel::read(&patient("beam-model.txt")).unwrap());
    fuzz_copy(spots, |path| fields(&read_plan(path, &mut Vec::new())?, &model));
    let csv =
        "# BMODPOS 500 mm\n70,71,1.2,2e6,4.4,3.6,0.006,0.005,0.3,0.7\n244,243,0.19,4e6,3.5,2.8,0.003,0.003,-0.3,0.1\n";
    for model in [csv, &text::read(&patient("beam-model.txt")).unwrap()] {
        fuzz_copy(model, |path| fields(&plan, &BeamModel::read(path)?));
    }
    fuzz_copy("hu;density\n-1000;0,001\n0;1\n0;1,05\n3000;2,8\n", |path| {
        let calibration = Calibration::read(path)?;
        assert!((-40..40).all(|i| (1e-5..30.0).contains(&calibration.material(100.0 * f64::from(i)).density_g_cm3)));
        Ok(())
    });
}

#[test]
fn a_file_cut_anywhere_is_refused_or_has_lost_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let cut = folder.path().join("cut");
    for path in images::write_all(folder.path()) {
        let bytes = fs::read(&path).unwrap();
        for length in 0..bytes.len() {
            fs::write(&cut, &bytes[..length]).unwrap();
            assert!(read_volume(&cut).is_err(), "{} cut to {length}", path.display());
        }
    }
    let (bytes, whole) =
        (fs::read(patient("dicom/plan.dcm")).unwrap(), read_plan(&patient("dicom"), &mut Vec::new()).unwrap());
    for length in (0..bytes.len()).step_by(14) {
        fs::write(&cut, &bytes[..length]).unwrap();
        assert!(read_plan(&cut, &mut Vec::new()).ok().is_none_or(|plan| plan.beams == whole.beams), "cut to {length}");
    }
}

#[test]
fn endless_nesting_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let level = b"\x0A\x30\xA2\x03\xFF\xFF\xFF\xFF\xFE\xFF\0\xE0\xFF\xFF\xFF\xFF";
    fs::write(folder.path().join("deep"), [&b"\x08\0\x05\0\x02\0\0\0  "[..], &level.repeat(50_000)].concat()).unwrap();
    assert_refused(read_plan(&folder.path().join("deep"), &mut Vec::new()), "nested too deeply");
}
