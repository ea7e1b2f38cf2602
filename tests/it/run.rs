//! What `run` and `check` give for good input.

use std::fs;

use crate::support::{SIDE_BEAM, SMALL, Scratch, assert_has, difference, source};

#[test]
fn a_run_writes_arrays_in_their_units_and_a_summary_that_agrees() {
    let scratch = Scratch::with_case(SMALL);
    assert_has(&scratch.run("--out o --set beam.protons=1e6 --threads 1"), "cpu: 1 thread");
    assert_eq!(scratch.list("o"), ["dose.npy", "energy.npy", "march.npy", "rank.npy", "report.html", "summary.json"]);
    let (energy, summary) = (scratch.array("o/energy.npy"), scratch.json("o/summary.json"));
    assert_eq!(energy.shape(), [15, 10, 12]);
    // A voxel holds 8 mg of water, and an MeV is 1.602e-13 J.
    assert!(difference(&scratch.array("o/dose.npy"), &(&energy * (1.602_177e-13 / 8e-6))) < 1e-5);
    let number = |key: &str| summary[key].as_f64().unwrap();
    assert!((number("energy_in_mev") / 50e6 - 1.0).abs() < 1e-3);
    assert!((number("energy_deposited_mev") / f64::from(energy.sum()) - 1.0).abs() < 1e-3);
    assert!(number("mean_rank") > 0.0 && number("seconds") > 0.0);
    assert_eq!(summary["format_version"], 1);
    assert_eq!(summary["grid"]["origin_mm"], serde_json::json!([1.0, 1.0, 1.0]));
    assert_eq!(summary["case"]["solver"]["method"], "depth");
    assert_eq!(summary["case"]["physics"]["nuclear"], true);
}

#[test]
fn the_resolved_case_is_a_case_that_gives_the_same_dose() {
    let scratch = Scratch::with_case(&format!("{SMALL}{SIDE_BEAM}"));
    scratch.run("--out a");
    scratch.write("case.toml", toml::to_string(&scratch.json("a/summary.json")["case"]).unwrap());
    scratch.run("--out b");
    assert_eq!(scratch.array("a/dose.npy"), scratch.array("b/dose.npy"));
}

#[test]
fn every_shipped_case_passes_check() {
    let scratch = Scratch::new();
    scratch.copy(&source("assets/cases"), "cases");
    assert!(scratch.list("cases").len() >= 6);
    for name in scratch.list("cases") {
        let paper = fs::read_to_string(scratch.path("cases").join(&name)).unwrap().contains("The paper's");
        let method = if paper { "energy method, paper scheme" } else { "depth method" };
        assert_has(&scratch.succeed(&format!("check cases/{name}")), method);
    }
}

#[test]
fn ordinary_variants_of_a_case_file_mean_the_same() {
    let understood = Scratch::with_case(SMALL).succeed("check case.toml");
    let wide: Vec<u8> = format!("\u{feff}{SMALL}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let pasted = SMALL.replace("= ", "=\u{a0}").replace("\"water\"", "“water”");
    let texts = [pasted, SMALL.replace('\n', "\r\n"), SMALL.to_uppercase(), SMALL.replace("[[beam]]", "[beam]")];
    for bytes in texts.map(String::into_bytes).into_iter().chain([wide]) {
        let scratch = Scratch::new();
        scratch.write("case.toml", bytes);
        assert_eq!(scratch.succeed("check case.toml"), understood);
    }
}

#[test]
fn set_reaches_one_beam_or_all_and_swaps_material_for_hu() {
    let scratch = Scratch::with_case(&format!("{SMALL}{SIDE_BEAM}"));
    let one = scratch.succeed("check case.toml --set beam[1].energy_mev=45 --set phantom.hu=1000");
    for part in ["of 50 MeV", "of 45 MeV", "1.609 g/cm³"] {
        assert_has(&one, part);
    }
    assert_eq!(scratch.succeed("check case.toml --set beam.energy_mev=30").matches("of 30 MeV").count(), 2);
}

#[test]
fn optional_arrays_are_written_and_consistent() {
    let scratch = Scratch::with_case(&format!("{SMALL}{SIDE_BEAM}"));
    let keys = ["per_beam=true", "rbe=1.1", "letd=true", "dose_to_water=true", "formats=mha,nifti,dicom"];
    scratch.run(&format!("--out o --set output.{}", keys.join(" --set output.")));
    let array = |name: &str| scratch.array(&format!("o/{name}.npy"));
    assert!(difference(&array("dose_rbe"), &(array("dose") * 1.1)) < 1e-6);
    assert!(difference(&(array("dose_rbe_beam1") + array("dose_rbe_beam2")), &array("dose_rbe")) < 1e-5);
    // The medium is water.
    assert!(difference(&array("dose_water"), &array("dose")) < 1e-3);
    assert!(difference(&array("letd_water"), &array("letd")) < 1e-3);
    // PSTAR's stopping power at 49 MeV is 1.26 keV/µm; slow secondaries raise the mean.
    assert!((1.2..1.8).contains(&array("letd")[[0, 5, 6]]), "{}", array("letd")[[0, 5, 6]]);
    for name in ["dose.dcm", "dose_rbe.dcm", "dose_rbe_beam2.dcm", "dose.nii.gz", "letd.mha"] {
        assert!(scratch.path("o").join(name).is_file(), "{name}");
    }
}

#[test]
fn the_energy_method_gives_its_parts_and_factors_also_from_kept_pieces() {
    let scratch = Scratch::with_case(SMALL);
    let keys = "--set solver.method=energy --set solver.angular_order=15 --set output.uncollided=true \
        --set output.factors_at_mev=30";
    scratch.run(&format!("{keys} --out first --pieces kept"));
    assert_has(&scratch.run(&format!("{keys} --out o --pieces kept")), "Resuming with 1 of 1");
    let array = |name: &str| scratch.array(&format!("o/{name}.npy"));
    assert!(difference(&(array("energy_uncollided") + array("energy_collided")), &array("energy")) < 1e-5);
    assert!(array("energy_uncollided").sum() > 1.0 && array("energy_collided").sum() > 1.0);
    let rank = array("singular_values").len();
    assert_eq!(array("angular_basis").shape(), [rank, 256]);
    let cells = scratch.json("o/summary.json")["factors"]["grid"]["shape"].clone();
    let [nx, ny, nz]: [usize; 3] = serde_json::from_value(cells).unwrap();
    assert_eq!(array("spatial_basis").shape(), [rank, nz, ny, nx]);
    for name in scratch.list("o") {
        let [first, again] = ["first", "o"].map(|folder| fs::read(scratch.path(folder).join(&name)).unwrap());
        assert!(first == again, "{name}");
    }
}

#[test]
fn the_dose_grid_may_differ_from_the_phantom_and_keeps_the_energy() {
    let scratch = Scratch::with_case(SMALL);
    scratch.run("--out own");
    scratch.run("--out other --set output.voxel_mm=[5,1,7]");
    let (own, other) = (scratch.array("own/energy.npy"), scratch.array("other/energy.npy"));
    assert_eq!(other.shape(), [5, 20, 5]);
    assert!((other.sum() / own.sum() - 1.0).abs() < 0.01);
}

#[test]
fn devices_always_lists_the_cpu() {
    assert!(Scratch::new().succeed("devices").lines().any(|line| line.starts_with("cpu")));
}
