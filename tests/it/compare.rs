//! `lowbeam compare` on what `lowbeam run` writes.

use std::fs;

use serde_json::Value;

use crate::support::{Scratch, assert_has, source};

fn compare(scratch: &Scratch, arguments: &str) -> Value {
    serde_json::from_str(&scratch.succeed(&format!("compare {arguments} --json"))).unwrap()
}

/// Runs a case of the assets by the depth method, and holds it to limits against one of its references.
pub fn assert_matches(name: &str, reference: &str, nuclear: bool, limits: &[(&str, f64)]) {
    let scratch = Scratch::with_case(&fs::read_to_string(source(&format!("assets/cases/{name}.toml"))).unwrap());
    scratch.write("reference.mha", fs::read(source(&format!("assets/reference/{name}{reference}.mha"))).unwrap());
    scratch.run(&format!("--out o --set solver.method=depth --set physics.nuclear={nuclear}"));
    let found = compare(&scratch, "o reference.mha --page page.html");
    for &(figure, limit) in limits {
        assert!(found[figure].as_f64().unwrap().abs() <= limit, "{name}: {found}");
    }
    assert_has(&scratch.text("page.html"), "Gamma histogram");
}

#[test]
fn runs_match_their_geant4_references() {
    let names = ["water-30", "tissue-90", "two-beams-50", "oblique-100", "bone-air-110", "air-gap-130"];
    for name in names.into_iter().chain(["lung-edge-100", "lung-insert-80", "water-160", "water-220"]) {
        assert_matches(name, "", false, &[("energy", 0.3), ("p95", 2.0), ("max", 8.0), ("depth", 2.5)]);
    }
}

#[test]
fn runs_with_nuclear_interactions_match_their_mcsquare_references() {
    for name in ["tissue-90", "bone-air-110", "water-160"] {
        assert_matches(name, ".mcsquare-nuclear", true, &[("energy", 1.0), ("p95", 2.5), ("depth", 3.0)]);
    }
}

#[test]
fn every_dose_file_of_a_run_is_understood() {
    let scratch = Scratch::with_case(&fs::read_to_string(source("assets/cases/water-30.toml")).unwrap());
    scratch.run("--out o --set output.rbe=1.1 --set output.formats=[\"npy\",\"mha\",\"nifti\",\"dicom\"]");
    let doses: Vec<_> = scratch.list("o").into_iter().filter(|name| name.starts_with("dose")).collect();
    assert_eq!(doses.len(), 8, "{doses:?}");
    for name in doses {
        // A copy elsewhere has only its own header to go by, and an array has none.
        scratch.write(&name, fs::read(scratch.path(&format!("o/{name}"))).unwrap());
        for path in [format!("o/{name}")].into_iter().chain((!name.ends_with(".npy")).then(|| name.clone())) {
            let found = compare(&scratch, &format!("o {path}"));
            assert!(found["quantity"] == "dose" && found["max"].as_f64().unwrap() < 0.01, "{path}: {found}");
        }
    }
    assert_has(&scratch.fail("compare o/energy.npy o/dose.mha"), "one quantity");
}
