//! Scenarios, influence matrices, and resuming.

use std::fs;
use std::io::Read;

use lowbeam::{Influence, Job};
use ndarray::Array3;

use crate::support::{SIDE_BEAM, SMALL, Scratch, assert_has, case, cpu, difference, go_on, solve};

#[test]
fn a_scenario_equals_the_case_with_that_error_built_in() {
    let errors = "robustness.scenario.shift_mm=[2,-1,0] robustness.scenario.range_percent=10";
    let results = solve(&case(SMALL, errors));
    let thinner =
        "materials.water={density_g_cm3=0.90909091,mean_excitation_ev=78,mass_fractions={H=0.111894,O=0.888106}}";
    let built_in = solve(&case(SMALL, &format!("beam.position_mm=[10,11,0] {thinner}"))).dose();
    assert!(difference(&results.volume("dose_scenario01").unwrap().values, &built_in.values) < 1e-3);
    assert!(difference(&results.dose().values, &solve(&case(SMALL, "")).dose().values) < 1e-6);
    assert!(difference(&results.dose().values, &built_in.values) > 0.2);
}

#[test]
fn the_preset_has_21_distinct_scenarios_with_their_extremes() {
    let scratch = Scratch::with_case(SMALL);
    scratch.run("--out o --set robustness.preset=21 --set robustness.shift_mm=2");
    let listed = scratch.json("o/summary.json")["scenarios"].as_array().unwrap().clone();
    assert_eq!(listed.iter().map(ToString::to_string).collect::<std::collections::HashSet<_>>().len(), 21);
    let doses: Vec<_> = (0..21).map(|i| scratch.array(&format!("o/dose_scenario{i:02}.npy"))).collect();
    assert_eq!(doses[0], scratch.array("o/dose.npy"));
    for (name, pick) in [("min", f32::min as fn(f32, f32) -> f32), ("max", f32::max)] {
        for (voxel, &found) in scratch.array(&format!("o/dose_{name}.npy")).indexed_iter() {
            assert_eq!(Some(found), doses.iter().map(|dose| dose[&voxel]).reduce(pick));
        }
    }
    assert!(!scratch.path("o/pieces").exists());
}

#[test]
fn the_order_and_the_devices_of_pieces_change_nothing() {
    let settings =
        "robustness.scenario.range_percent=3 output.letd=true output.dose_to_water=true output.per_beam=true";
    let job = Job::new(&case(&format!("{SMALL}{SIDE_BEAM}"), settings)).unwrap();
    let (mut here, elsewhere) = (job.dose_pieces(), job.dose_pieces());
    assert_eq!(here.missing(), [0, 1, 2, 3]);
    for index in [3, 1, 1, 0, 0, 2] {
        assert_has(&here.results().unwrap_err().to_string(), "missing");
        here.accept(&elsewhere.compute(index, &cpu(), &go_on).unwrap()).unwrap();
    }
    let (gathered, shared) = (here.results().unwrap(), job.run(&[cpu(), cpu()], &go_on).unwrap());
    for name in gathered.names() {
        assert_eq!(gathered.volume(&name), shared.volume(&name), "{name}");
    }
}

#[test]
fn foreign_and_damaged_pieces_are_refused() {
    let pieces = |settings| Job::new(&case(SMALL, settings)).unwrap().dose_pieces();
    let piece = pieces("").compute(0, &cpu(), &go_on).unwrap();
    for settings in [
        "beam.energy_mev=50.001",
        "beam.protons=2",
        "phantom.hu=0",
        "physics.nuclear=false",
        "solver.accuracy=fine",
        "output.voxel_mm=1",
        "output.letd=true",
        "robustness.scenario.range_percent=1",
    ] {
        assert_has(&pieces(settings).accept(&piece).unwrap_err().to_string(), "other inputs");
    }
    let (mut own, mut random) = (pieces("output.formats=mha"), fastrand::Rng::with_seed(3));
    for _ in 0..200 {
        let (mut flipped, at) = (piece.clone(), random.usize(100..piece.len() - 20));
        flipped[at..at + 2].iter_mut().for_each(|byte| *byte = !*byte);
        assert!(own.accept(&flipped).is_err() && own.accept(&piece[..random.usize(..piece.len())]).is_err());
    }
    own.accept(&piece).unwrap();
    assert!(own.missing().is_empty());
}

#[test]
fn a_run_resumes_from_the_sound_pieces_of_its_own_inputs() {
    let scratch = Scratch::with_case(&format!("{SMALL}{SIDE_BEAM}[[robustness.scenario]]\nshift_mm = [0, 2, 0]"));
    scratch.run("--out whole --pieces kept");
    fs::remove_file(scratch.path("kept/00001.piece")).unwrap();
    scratch.write("kept/00002.piece", &fs::read(scratch.path("kept/00002.piece")).unwrap()[..200]);
    assert_has(&scratch.run("--out resumed --pieces kept"), "Resuming with 2 of 4");
    for name in ["dose.npy", "dose_scenario01.npy"] {
        assert_eq!(scratch.array(&format!("resumed/{name}")), scratch.array(&format!("whole/{name}")));
    }
    assert_has(&scratch.fail("run case.toml --device cpu --pieces kept --set beam.sigma_mm=4"), "other inputs");
    assert_eq!(scratch.list("kept").len(), 4);
}

#[test]
fn the_matrix_times_the_protons_is_the_dose_in_any_scenario() {
    let text = format!("{SMALL}{SIDE_BEAM}{}", SIDE_BEAM.replace("[1, 0, 0]", "[0, 0, 1]").replace("[0, 10", "[8, 10"));
    let job = Job::new(&case(&text, "robustness.scenario.range_percent=-8 solver.accuracy=standard")).unwrap();
    let direct = job.run(&[cpu()], &go_on).unwrap();
    for scenario in 0..2 {
        let mut pieces = job.influence_pieces(1e-4, scenario).unwrap();
        pieces.run(&[cpu()], &go_on).unwrap();
        let (matrix, mut dose) = (pieces.influence().unwrap(), vec![0.0; 1800]);
        for (column, protons) in matrix.column_starts.windows(2).zip([1.0, 2.0, 2.0]) {
            let entries = column[0] as usize..column[1] as usize;
            entries.for_each(|entry| dose[matrix.voxels[entry] as usize] += protons * matrix.dose_gy[entry]);
        }
        let error = difference(&dose, &direct.volume(&format!("dose_scenario0{scenario}")).unwrap().values);
        assert!(error < 0.02, "{error}");
    }
    let coarse = job.influence(0.1, &[cpu()], &go_on).unwrap();
    let first = &coarse.dose_gy[..coarse.column_starts[1] as usize];
    let [least, most] = [f32::min, f32::max].map(|pick| first.iter().copied().reduce(pick).unwrap());
    assert!((0.0999..0.11).contains(&(least / most)));
}

#[test]
fn a_matrix_has_no_warning_that_its_dose_lacks() {
    // Alone, the spot of the shorter range would get finer rows than its field has.
    let text = format!("{SMALL}{}", SIDE_BEAM.replace("[1, 0, 0]", "[0, 0, 1]").replace("[0, 10", "[8, 10"));
    let job = Job::new(&case(&text, "beam.energy_spread_percent=10 beam.1.energy_mev=28")).unwrap();
    let summary = job.influence(0.01, &[cpu()], &go_on).unwrap().summary_json();
    let summary: serde_json::Value = serde_json::from_str(&summary).unwrap();
    assert_eq!(summary["warnings"], serde_json::json!(job.run(&[cpu()], &go_on).unwrap().warnings()));
}

/// Five beams in two directions, in an order that is neither that of their fields nor of their energies.
fn mixed_beams() -> String {
    let front = |energy: &str, x: &str| {
        SIDE_BEAM.replace("[1, 0, 0]", "[0, 0, 1]").replace("[0, 10", &format!("[{x}, 10")).replace("40", energy)
    };
    let bone = "[[phantom.box]]\nmin_mm = [0, 0, 6]\nmax_mm = [24, 20, 10]\nhu = 1200\n";
    [SMALL, &front("35", "8"), SIDE_BEAM, &front("52", "15"), &front("35", "14"), bone].concat()
}
const MIXED_PROTONS: [f32; 5] = [1.0, 2.0, 2.0, 2.0, 2.0];

/// A matrix as `scipy.sparse.load_npz` reads it.
#[derive(Debug, PartialEq)]
struct Sparse {
    starts: Vec<u64>,
    rows: Vec<u32>,
    values: Vec<f32>,
}

impl Sparse {
    fn read(scratch: &Scratch, name: &str) -> Self {
        let mut archive = zip::ZipArchive::new(fs::File::open(scratch.path(name)).unwrap()).unwrap();
        let [starts, rows, values] = ["indptr.npy", "indices.npy", "data.npy"].map(|name| {
            let mut bytes = Vec::new();
            archive.by_name(name).unwrap().read_to_end(&mut bytes).unwrap();
            bytes.split_off(10 + usize::from(bytes[8]))
        });
        fn numbers<T: bytemuck::Pod>(bytes: &[u8]) -> Vec<T> {
            bytes.chunks(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect()
        }
        Self { starts: numbers(&starts), rows: numbers(&rows), values: numbers(&values) }
    }

    fn of(matrix: Influence) -> Self {
        Self { starts: matrix.column_starts, rows: matrix.voxels, values: matrix.dose_gy }
    }

    fn times(&self, protons: &[f32]) -> Vec<f32> {
        let mut product = vec![0.0; 1800];
        for (column, protons) in self.starts.windows(2).zip(protons) {
            let entries = column[0] as usize..column[1] as usize;
            entries.for_each(|entry| product[self.rows[entry] as usize] += protons * self.values[entry]);
        }
        product
    }
}

#[test]
fn columns_keep_the_order_of_the_spots_in_memory_and_on_disk() {
    let scratch = Scratch::with_case(&mixed_beams());
    scratch.succeed("influence case.toml --device cpu --out o");
    assert_eq!(scratch.list("o"), ["influence.npz", "spots.csv", "summary.json"]);
    assert_eq!(scratch.list(""), ["case.toml", "o"]);
    let job = Job::new(&case(&mixed_beams(), "")).unwrap();
    let matrix = Sparse::of(job.influence(Influence::DEFAULT_CUTOFF, &[cpu()], &go_on).unwrap());
    assert_eq!(Sparse::read(&scratch, "o/influence.npz"), matrix);
    for column in 0..5 {
        let protons: [f32; 5] = std::array::from_fn(|other| f32::from(other == column));
        let alone = solve(case(&mixed_beams(), "").set_protons(protons.map(f64::from).into())).dose();
        let error = difference(&matrix.times(&protons), &alone.values);
        assert!(error < 0.1, "column {column}: {error}");
    }
}

#[test]
fn the_matrices_of_let_and_of_dose_to_water_give_those_of_a_run() {
    let scratch = Scratch::with_case(&mixed_beams().replace("fast", "standard"));
    scratch.run("--out run --set output.letd=true --set output.dose_to_water=true");
    scratch.succeed("influence case.toml --device cpu --out o --let-dose --dose-to-water --cutoff 1e-4");
    let [dose, let_dose] =
        ["o/influence.npz", "o/let_dose.npz"].map(|name| Sparse::read(&scratch, name).times(&MIXED_PROTONS));
    let [to_water, to_medium, letd] =
        ["dose_water", "dose", "letd_water"].map(|name| scratch.array(&format!("run/{name}.npy")));
    assert!(difference(&dose, &to_water) < 0.03 && difference(&dose, &to_medium) > 0.04);
    let error = difference(&let_dose, &(letd * to_water));
    assert!(error < 0.04, "{error}");
}

#[test]
fn a_mask_takes_rows_away_and_changes_no_other() {
    let scratch = Scratch::with_case(&mixed_beams());
    let mask = Array3::from_shape_fn((15, 10, 12), |(z, _, x)| f32::from(z > 5 && x < 7));
    ndarray_npy::write_npy(scratch.path("mask.npy"), &mask).unwrap();
    // The same place on a grid of its own: x from 0 to 13 mm overlaps seven voxels, and z starts at 12 mm.
    let header = "NDims = 3\nDimSize = 1 1 2\nElementSpacing = 13 20 18\nOffset = 6.5 10 3\nElementType = MET_UCHAR\n";
    scratch.write("mask.mha", format!("{header}ElementDataFile = LOCAL\n\0\x01"));
    let dose = |options: &str| {
        scratch.succeed(&format!("influence case.toml --device cpu --out o --cutoff 0 {options}"));
        Sparse::read(&scratch, "o/influence.npz").times(&MIXED_PROTONS)
    };
    let expected: Vec<f32> = dose("").iter().zip(&mask).map(|(dose, inside)| dose * inside).collect();
    for name in ["mask.npy", "mask.mha"] {
        let found = dose(&format!("--mask {name}"));
        assert!(difference(&found, &expected) < 1e-3, "{name}");
        assert!(found.iter().zip(&mask).all(|(&dose, &inside)| inside == 1.0 || dose == 0.0));
        assert_eq!(scratch.json("o/summary.json")["influence"]["rows"], 9 * 10 * 7);
    }
}

#[test]
fn one_command_gives_the_matrix_of_every_scenario() {
    let errors = "[[robustness.scenario]]\nshift_mm = [0, 2, 0]\n[[robustness.scenario]]\nrange_percent = 5";
    let scratch = Scratch::with_case(&format!("{SMALL}{SIDE_BEAM}{errors}"));
    let influence = |options: &str| scratch.succeed(&format!("influence case.toml --device cpu --let-dose {options}"));
    assert_has(&influence("--scenario all --out all --pieces kept"), "x 3 scenarios");
    fs::remove_file(scratch.path("kept/00003.piece")).unwrap();
    assert_has(&influence("--scenario all --out all --pieces kept"), "Resuming with 5 of 6");
    for scenario in 0..3 {
        influence(&format!("--scenario {scenario} --out one"));
        for name in ["influence", "let_dose"] {
            let of_all = Sparse::read(&scratch, &format!("all/{name}_scenario0{scenario}.npz"));
            assert_eq!(of_all, Sparse::read(&scratch, &format!("one/{name}.npz")));
        }
    }
    let summary = scratch.json("all/summary.json");
    assert_eq!(summary["influence"]["matrices"][2]["scenario"]["range_percent"], 5.0);
    assert_eq!(summary["files"].as_array().unwrap().len(), scratch.list("all").len());
    for other in ["--scenario all", "--scenario 0,2,1 --let-dose", "--scenario all --let-dose --dose-to-water"] {
        assert_has(&scratch.fail(&format!("influence case.toml --device cpu --pieces kept {other}")), "other inputs");
    }
}

#[test]
fn wrong_choices_for_a_matrix_are_refused_before_any_solve() {
    let scratch = Scratch::with_case(SMALL);
    ndarray_npy::write_npy(scratch.path("empty.npy"), &Array3::<f32>::zeros((15, 10, 12))).unwrap();
    ndarray_npy::write_npy(scratch.path("turned.npy"), &Array3::<f32>::ones((12, 10, 15))).unwrap();
    for (options, cause) in [
        ("--scenario 1", "from 0 to 0"),
        ("--scenario 0,0", "twice"),
        ("--scenario some", "or all"),
        ("--rows Target", "no structures"),
        ("--mask empty.npy", "no voxel"),
        ("--mask turned.npy", "[15, 10, 12]"),
        ("--mask missing.mha", "missing.mha"),
    ] {
        assert_has(&scratch.fail(&format!("influence case.toml --device cpu --out o {options}")), cause);
    }
    assert!(!scratch.path("o").exists());
}

#[test]
fn a_run_takes_an_optimisers_protons_from_a_file() {
    let scratch = Scratch::with_case(&mixed_beams());
    let expected = solve(case(&mixed_beams(), "").set_protons(vec![3.0, 0.0, 1.5, 5.0, 0.0])).dose();
    for text in [
        "3\n0\n1.5\n5e0\n0\n",
        "3,0\n0,0\n1,5\n5,0\n0,0\n",
        "Protons\r\n3\r\n0\r\n1.5\r\n5\r\n0",
        "column;protons\n4;0\n3;5\n2;1,5\n1;0\n0;3\n",
    ] {
        scratch.write("protons.csv", text);
        scratch.run("--out o --protons protons.csv");
        assert!(difference(&scratch.array("o/dose.npy"), &expected.values) < 1e-5, "{text}");
    }
    for (text, cause) in [
        ("1\n2\n", "5 spots"),
        ("1\nmany\n", "one number a line"),
        ("0,3\n1,0\n2,15\n3,5\n4,0\n", "protons.csv"),
        ("1,3\n2,0\n3,15\n4,5\n5,0\n", "a column named protons"),
        ("column,protons\n0,1\n0,1\n", "each spot once"),
        ("1\n2\n-3\n4\n5\n", "protons[2]"),
    ] {
        scratch.write("protons.csv", text);
        assert_has(&scratch.fail("run case.toml --device cpu --protons protons.csv"), cause);
    }
}
