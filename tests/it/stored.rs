//! A case and its result as version 1 of the formats has them. They must keep opening: never write them anew.

use serde_json::Value;

use crate::support::{Scratch, source};

fn stored() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&source("tests/stored/v1"), ".");
    scratch.copy(&source("tests/stored/v1/result"), "result");
    scratch
}

fn assert_keys_remain(old: &Value, new: &Value, path: &str) {
    assert_eq!(std::mem::discriminant(old), std::mem::discriminant(new), "{path}");
    // What the solver chose is its own affair.
    for (key, value) in old.as_object().into_iter().flatten().filter(|_| path != "/solver") {
        assert_keys_remain(value, &new[key], &format!("{path}/{key}"));
    }
}

#[test]
fn the_stored_case_gives_the_same_files_keys_and_energy_in_place_of_its_result() {
    let scratch = stored();
    let (names, summary) = (scratch.list("result"), scratch.json("result/summary.json"));
    let energy = scratch.array("result/energy.npy");
    scratch.run("--out result");
    assert!(names.iter().all(|name| scratch.path("result").join(name).is_file()));
    assert_keys_remain(&summary, &scratch.json("result/summary.json"), "");
    assert!(crate::support::difference(&scratch.array("result/energy.npy"), &energy) < 0.05);
}

#[test]
fn compare_opens_the_stored_result() {
    let scratch = stored();
    for name in ["result", "result/dose.mha", "result/dose.nii.gz", "result/dose.dcm"] {
        let figures: Value = serde_json::from_str(&scratch.succeed(&format!("compare {name} result --json"))).unwrap();
        assert!(figures["max"].as_f64().unwrap() < 0.01, "{name}: {figures}");
    }
}
