//! Variable RBE, from the case's keys to the arrays, the DVHs and the RT Dose.

use dicom_dictionary_std::tags;
use lowbeam::{Case, Job};

use crate::support::{SIDE_BEAM, SMALL, Scratch, assert_has, case, difference, quick_patient, solve};

const TISSUES: &str = "[[output.tissue]]\nstructure = 'Body'\nalpha_beta_gy = 3\n\
                       [[output.tissue]]\nstructure = 'target'\nalpha_beta_gy = 10\n";

/// As the papers give it: `d` is the dose of a fraction, `l` the LETd in water and `r` the photons' α/β.
fn formula(model: &str, d: f64, l: f64, r: f64) -> f64 {
    let (a, b): (f64, f64) = match model {
        "mcnamara" => (0.99064 + 0.35605 * l / r, 1.1012 - 0.0038703 * r.sqrt() * l),
        "wedenberg" => (1.0 + 0.434 * l / r, 1.0),
        "carabe" => (0.843 + 0.154 * 2.686 * l / r, 1.09 + 0.006 * 2.686 * l / r),
        _ => return 1.0 + 0.04 * l,
    };
    ((r * r + 4.0 * d * r * a + 4.0 * d * d * b * b).sqrt() - r) / (2.0 * d)
}

#[test]
fn each_model_is_its_formula_in_every_voxel() {
    for (model, r) in [("mcnamara", 2.0), ("wedenberg", 10.0), ("carabe", 3.5), ("linear-let", 2.0)] {
        let parameter =
            if model == "linear-let" { "rbe_slope_um_kev=0.04".into() } else { format!("alpha_beta_gy={r}") };
        // In bone the LET in water differs from the medium's, and some Gy bring the term in d² into play.
        let results =
            solve(&case(SMALL, &format!("phantom.hu=1000 beam.protons=5e8 output.rbe={model} output.{parameter}")));
        assert!(results.warnings().iter().all(|warning| !warning.contains("no effect")));
        let [dose, letd, rbe, weighted] =
            ["dose", "letd_water", "rbe", "dose_rbe"].map(|name| results.volume(name).unwrap().values);
        assert!(dose.iter().any(|&gy| gy > 2.0) && letd.iter().any(|&letd| letd > 8.0));
        assert!(rbe.iter().chain(&weighted).all(|value| value.is_finite()));
        for i in (0..dose.len()).filter(|&i| dose[i] > 1e-6) {
            let expected = formula(model, dose[i].into(), letd[i].into(), r);
            assert!((f64::from(rbe[i]) / expected - 1.0).abs() < 1e-6, "{model}: {} and {expected}", rbe[i]);
            assert!((f64::from(weighted[i] / dose[i]) / expected - 1.0).abs() < 1e-6);
        }
    }
}

#[test]
fn structures_have_their_own_alpha_beta_in_arrays_dvhs_and_rt_dose() {
    let scratch = quick_patient(TISSUES);
    scratch.run("--out o --set output.rbe=McNamara");
    let job = Job::new(&Case::read(scratch.path("case.toml")).unwrap()).unwrap();
    let [body, target] = ["Body", "Target"].map(|name| job.structure(name).unwrap().values);
    let [dose, letd, alpha_beta, weighted] = ["dose", "letd_water", "alpha_beta", "dose_rbe"]
        .map(|name| scratch.array(&format!("o/{name}.npy")).into_raw_vec_and_offset().0);
    let (mut sum, mut volume) = (0.0, 0.0);
    for i in 0..dose.len() {
        let r = [(target[i], 10.0), (body[i], 3.0)].into_iter().find(|(share, _)| *share >= 0.5).map_or(2.0, |t| t.1);
        assert_eq!(f64::from(alpha_beta[i]), r);
        if dose[i] > 1e-6 {
            // The plan has ten fractions, and the dose that enters the model is that of one.
            let expected = f64::from(dose[i]) * formula("mcnamara", dose[i].into(), letd[i].into(), r);
            assert!((f64::from(weighted[i]) / expected - 1.0).abs() < 1e-6);
            (sum, volume) = (sum + f64::from(target[i]) * expected, volume + f64::from(target[i]));
        }
    }
    let table = scratch.text("o/dvh_figures.csv");
    assert_has(&table, "structure,volume_cm3,mean_gy_rbe");
    let row = table.lines().find(|row| row.starts_with("\"Target\"")).unwrap();
    assert!((row.split(',').nth(2).unwrap().parse::<f64>().unwrap() * volume / sum - 1.0).abs() < 1e-5);

    let file = dicom_object::open_file(scratch.path("o/dose_rbe.dcm")).unwrap();
    let text = |tag| file.element(tag).unwrap().to_str().unwrap().into_owned();
    assert_eq!(text(tags::DOSE_TYPE), "EFFECTIVE");
    assert_has(&text(tags::DOSE_COMMENT), "mcnamara");
    let (step_gy, pixels) = (text(tags::DOSE_GRID_SCALING).parse::<f32>().unwrap(), file.element(tags::PIXEL_DATA));
    let pixels = pixels.unwrap().to_multi_int::<u16>().unwrap();
    assert!(difference(&pixels.iter().map(|&pixel| step_gy * f32::from(pixel)).collect::<Vec<_>>(), &weighted) < 1e-5);
    assert_has(&scratch.text("o/report.html"), "mcnamara, with α/β = 2 Gy, 3 Gy in Body, 10 Gy in target");
    // No constant turns it into physical dose.
    assert_has(&scratch.fail("check case.toml --reference o/dose_rbe.dcm"), "variable RBE");
}

#[test]
fn beams_add_up_and_each_scenario_has_its_own_let() {
    let keys = "beam.protons=1e8 output.rbe=wedenberg output.letd=false output.per_beam=true";
    let text = format!("{SMALL}{SIDE_BEAM}");
    let results = solve(&case(&text, &format!("{keys} robustness.scenario.range_percent=10")));
    let [whole, first, second, scenario] = ["dose_rbe", "dose_rbe_beam1", "dose_rbe_beam2", "dose_rbe_scenario01"]
        .map(|name| results.volume(name).unwrap().values);
    assert!(difference(&first.iter().zip(&second).map(|(a, b)| a + b).collect::<Vec<_>>(), &whole) < 1e-5);
    // The same physical dose and LET come from a run in which that scenario is the nominal one.
    let water = "materials.water={density_g_cm3=0.909091,mean_excitation_ev=78,mass_fractions={H=0.111894,O=0.888106}}";
    let alone = solve(&case(&text, &format!("{keys} {water}"))).volume("dose_rbe").unwrap().values;
    assert!(difference(&scenario, &alone) < 0.01, "{}", difference(&scenario, &alone));
}

#[test]
fn bad_keys_are_refused_and_idle_ones_reported() {
    let scratch = Scratch::with_case(SMALL);
    for (settings, expected) in [
        ("rbe=macnamara", "mcnamara, wedenberg, carabe, linear-let"),
        ("rbe=1.2", "1.1 or a model"),
        ("rbe=linear-let", "output.rbe_slope_um_kev"),
        ("rbe=carabe --set output.alpha_beta_gy=0", "output.alpha_beta_gy"),
        ("rbe=carabe --set output.tissue=[{structure='CTV',alpha_beta_gy=3}]", "has no structures"),
    ] {
        assert_has(&scratch.fail(&format!("check case.toml --set output.{settings}")), expected);
    }
    assert_has(&scratch.succeed("check case.toml --set output.alpha_beta_gy=3"), "α/β has no effect");
}
