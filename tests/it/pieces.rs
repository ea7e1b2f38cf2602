//! Scenarios, influence matrices, and resuming.

use std::fs;

use lowbeam::Job;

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
