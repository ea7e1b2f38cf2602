//! Bad input ends in an error that names the file, the key and the remedy.

use lowbeam::{Case, ErrorKind, Job};

use crate::support::{SMALL, Scratch, assert_has, case};

#[test]
fn each_mistake_is_named() {
    let scratch = Scratch::with_case(SMALL);
    let bone = "materials.bone.density_g_cm3=2 materials.bone.mass_fractions";
    let insert = "phantom.box.hu=0 phantom.box.min_mm";
    for (settings, cause) in [
        ("phantom.voxle_mm=1", "phantom.voxle_mm: unknown key; did you mean voxel_mm?"),
        ("solvers.method=depth", "did you mean solver?"),
        ("beam.energy=70", "beam[0].energy: unknown key; did you mean energy_mev?"),
        ("solver.method=dept", "did you mean depth?"),
        ("phantom.material=watre", "did you mean water?"),
        ("beam.energy_mev=high", "beam[0].energy_mev: found string \"high\", expected a number"),
        ("beam.energy_mev=251", "beam[0]: energy_mev is 251, and must be from 10 to 250"),
        ("beam.energy_mev=9", "energy_mev is 9"),
        ("beam.sigma_mm=[3,-1]", "sigma_mm is -1"),
        ("beam.correlation=1.5", "correlation is 1.5"),
        ("beam.direction=[0,0,0]", "direction must not be zero"),
        ("beam.direction=[0,1]", "three numbers"),
        ("beam.direction=[0,0,1,1]", "three numbers"),
        ("beam.protons=0", "no protons"),
        ("beam.position_mm=[40,10,0]", "beam[0] misses"),
        ("beam.position_mm=[12,10,40] beam.direction=[1,1,0]", "beam[0] misses"),
        ("phantom.voxel_mm=0", "phantom.voxel_mm is 0"),
        ("phantom.voxel_mm=7", "not a whole number of voxels"),
        ("phantom.voxel_mm=0.01", "memory"),
        ("output.voxel_mm=0.01", "memory"),
        ("output.uncollided=true", "needs solver.method"),
        ("output.rbe=2", "output.rbe is 2"),
        ("solver.max_rank=-3", "whole number"),
        ("format_version=2", "update lowbeam"),
        ("ct.path=scan", "not both"),
        ("robustness.shift_mm=2", "add preset = 21"),
        ("plan.path=plan.dcm", "the key beam_model is missing"),
        (&format!("{bone}.Ca=0.5"), "materials.bone: mass_fractions sum to 0.5"),
        (&format!("{bone}.Xx=1"), "unknown element"),
        (&format!("{insert}=[5,5,5] phantom.box.max_mm=[9,5,9]"), "phantom.box[0]: max_mm must be above"),
        (&format!("{insert}=[30,0,0] phantom.box.max_mm=[40,5,5]"), "outside the phantom"),
    ] {
        let options: String = settings.split(' ').map(|setting| format!(" --set {setting}")).collect();
        let message = scratch.fail(&format!("run case.toml --device cpu{options}"));
        assert_has(&message, "error: case.toml: ");
        assert_has(&message, cause);
    }
    assert_eq!(scratch.list(""), ["case.toml"]);
}

#[test]
fn files_that_are_no_case_are_named() {
    let scratch = Scratch::with_case(&SMALL.replace("voxel_mm = 2", "voxel_mm = 2,5"));
    assert_has(&scratch.fail("check case.toml"), "case.toml: line 4, \"voxel_mm = 2,5\"");
    assert_has(&scratch.fail("check absent.toml"), "absent.toml");
    assert_has(&scratch.fail("check ."), "--beam-model");
    scratch.write("empty.toml", "");
    assert_has(&scratch.fail("check empty.toml"), "needs a [phantom] or a [ct]");
}

#[test]
fn no_number_may_be_nan_or_infinite() {
    let keys = "phantom.size_mm phantom.voxel_mm phantom.hu beam.energy_mev beam.energy_spread_percent beam.sigma_mm \
        beam.divergence_mrad beam.correlation beam.protons beam.position_mm.1 beam.direction.2 solver.tolerance \
        output.voxel_mm output.rbe robustness.scenario.range_percent";
    for key in keys.split_whitespace() {
        for value in ["nan", "inf", "-inf", "1e300", "-1e300"] {
            let error = Job::new(&case(SMALL, &format!("{key}={value}"))).expect_err(key);
            assert_eq!(error.kind(), ErrorKind::Input);
            assert_has(&error.to_string(), "must be");
        }
    }
}

#[test]
fn mangled_cases_are_refused_or_understood_without_a_panic() {
    let mut random = fastrand::Rng::with_seed(2);
    let pieces = ["[", "]", "=", "\"", "\n", ".", "-", "0", "1", "e", "é", "{}", "[[box]]", "#", ""];
    let mut understood = 0;
    for _ in 0..1500 {
        let mut text = SMALL.to_owned();
        let at = random.usize(..text.len() - 3);
        text.replace_range(at..at + random.usize(..3), random.choice(pieces).unwrap());
        understood += usize::from(Case::from_toml(&text, "").and_then(|case| Job::new(&case)).is_ok());
    }
    assert!((20..700).contains(&understood), "{understood}");
}
