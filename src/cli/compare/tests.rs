use clap::Parser;
use tempfile::TempDir;

use super::*;
use crate::formats::dicom::dose::meaning::Meaning;
use crate::formats::dicom::{self, DoseLabel};
use crate::formats::{metaimage, nifti, npy};
use crate::model::Grid;

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    args: Args,
}

const GRID: Grid = Grid { shape: [4, 6, 10], spacing_mm: [2.0; 3], origin_mm: [-3.0, 11.0, 1.0] };
/// MeV a voxel for each Gy.
const MEV_PER_GRAY: f32 = 5e7;

/// A Bragg curve of sorts along z.
fn dose(factor: f32) -> Vec<f32> {
    let curve = [1.0, 1.0, 1.1, 1.2, 1.4, 2.0, 1.0, 0.1, 0.0, 0.0];
    (0..GRID.voxel_count()).map(|i| factor * curve[GRID.voxel(i)[2]]).collect()
}

/// A result folder `run` of a plan in five fractions, and the same dose in other forms.
fn files() -> TempDir {
    let folder = TempDir::new().unwrap();
    let path = |name: &str| folder.path().join(name);
    std::fs::create_dir(path("run")).unwrap();
    let summary = json!({
        "format_version": 1,
        "grid": GRID,
        "files": ["dose.npy", "energy.npy"],
        "arrays": { "dose": "physical dose to medium, Gy", "energy": "deposited energy, MeV" },
        "fractions": 5,
        "fields": [{ "direction": [0, 0, 1] }],
    });
    std::fs::write(path("run/summary.json"), summary.to_string()).unwrap();
    for (name, factor) in [("run/dose", 1.0), ("run/energy", MEV_PER_GRAY), ("gray", 1.0), ("mev", MEV_PER_GRAY)] {
        npy::write(&path(&format!("{name}.npy")), &[10, 6, 4], &dose(factor)).unwrap();
    }
    let fine: Vec<f32> = dose(MEV_PER_GRAY / 2.0).into_iter().flat_map(|half| [half; 2]).collect();
    npy::write(&path("fine.npy"), &[10, 6, 8], &fine).unwrap();
    npy::write(&path("turned.npy"), &[4, 6, 10], &dose(1.0)).unwrap();
    npy::write(&path("flat.npy"), &[240], &dose(1.0)).unwrap();
    npy::write(&path("nan.npy"), &[10, 6, 4], &dose(f32::NAN)).unwrap();
    nifti::write(&path("rbe.nii.gz"), &GRID, &dose(1.1), "dose to medium, Gy(RBE 1.1)").unwrap();
    for (name, factor, label) in [
        ("bare", 5.5, ""),
        ("course", 5.0, "physical dose to medium, Gy, all fractions"),
        ("water", 1.0, "physical dose to water, Gy"),
        ("let", 1.0, "dose-averaged LET in the medium, keV/um"),
    ] {
        metaimage::write(&path(&format!("{name}.mha")), &GRID, &dose(factor), label).unwrap();
    }
    let label = DoseLabel { image: None, plan: None, beam_number: None, fractions: None, effective: true, comment: "" };
    dicom::write_dose(&path("rbe.dcm"), &GRID, &dose(1.1), &label).unwrap();
    folder
}

/// The first two words are files in `folder`.
fn compare(folder: &TempDir, line: &str) -> Result<Value> {
    let word = |(i, word): (usize, &str)| if i < 2 { folder.path().join(word) } else { word.into() };
    let words = ["compare".into()].into_iter().chain(line.split(' ').enumerate().map(word)).chain(["--json".into()]);
    let line = Line::try_parse_from(words).map_err(|usage| Error::input(usage.to_string()))?;
    Ok(serde_json::from_str(&output(&line.args)?).unwrap())
}

#[test]
fn the_same_dose_in_any_form_agrees_and_each_conversion_is_told() {
    let folder = files();
    for (line, quantity, remark) in [
        ("run run", "energy", "[][]"),
        ("run mev.npy", "energy", "taken as energy"),
        ("fine.npy run", "energy", "taken to fill"),
        ("run gray.npy", "dose", "taken as dose"),
        ("fine.npy mev.npy --size-mm 8 12 20", "energy", "taken as energy"),
        ("fine.npy mev.npy", "energy", "give --size-mm"),
        ("run rbe.nii.gz", "dose", "multiplied by an RBE of 1.1"),
        ("rbe.dcm run/dose.npy", "dose", "divided by an RBE of 1.1"),
        ("run course.mha", "dose", "multiplied by 5"),
        ("course.mha rbe.dcm --fractions 5", "dose", "divided by 5"),
        ("run bare.mha --scale 5.5", "dose", "multiplied by 5.5"),
        ("run water.mha", "dose", "water and the medium differ"),
    ] {
        let found = compare(&folder, line).unwrap();
        assert!(found["max"].as_f64().unwrap() < 0.01 && found["gamma"]["pass_percent"] == 100.0, "{line}: {found}");
        assert_eq!(found["quantity"], quantity, "{line}");
        assert!(format!("{}{}", found["notes"], found["warnings"]).contains(remark), "{line}: {found}");
    }
}

#[test]
fn unlike_or_unusable_input_is_refused_with_its_cause() {
    let folder = files();
    for (line, cause) in [
        ("run/energy.npy rbe.dcm", "holds deposited energy"),
        ("let.mha water.mha", "holds LETd"),
        ("run let.mha", "no letd.npy"),
        ("run run --fractions 2", "--scale"),
        ("run turned.npy", "(nz, ny, nx)"),
        ("run flat.npy", "[240]"),
        ("run nan.npy", "nan.npy"),
        (". run", "no summary.json"),
        ("run absent.mha", "absent.mha"),
        ("run run --shift-mm 0 -50 0", "share no whole voxel"),
        ("run run --distance-mm nan", "a number from"),
        ("run run --page dose.npy", ".html"),
    ] {
        let message = compare(&folder, line).unwrap_err().to_string();
        assert!(message.contains(cause), "{line}: {message}");
    }
}

#[test]
fn an_unexplained_factor_gets_a_warning() {
    let found = compare(&files(), "run bare.mha").unwrap();
    assert!(found["warnings"].to_string().contains("0.182 times"), "{found}");
}

#[test]
fn a_shift_shows_in_the_range() {
    let found = compare(&files(), "run run --shift-mm 0 0 2").unwrap();
    assert!((found["range_difference_mm"].as_f64().unwrap() - 2.0).abs() < 1e-6, "{found}");
}

#[test]
fn the_summation_type_says_how_many_fractions() {
    let volume = crate::Volume { grid: GRID, values: Vec::new() };
    for (summation, all, beam) in [
        ("PLAN", Some(true), false),
        ("BEAM", Some(true), true),
        ("FRACTION_SESSION", Some(false), false),
        ("BEAM_SESSION", Some(false), true),
        ("OTHER", None, false),
    ] {
        let meaning = Meaning::of_rt_dose(&dicom::Dose {
            volume: volume.clone(),
            effective: false,
            in_gray: true,
            summation: summation.into(),
            frame_of_reference: None,
            comment: None,
            to_water: None,
        });
        assert_eq!((meaning.all_fractions, meaning.one_beam), (all, beam), "{summation}");
    }
}
