//! `lowbeam commission`: from measurements to a beam model, and from that model back to the measurements.

use std::path::{Path, PathBuf};

use ndarray::{ArrayD, Axis, s};

use crate::support::{Scratch, assert_has, source};

/// The rows of a BDL.
fn rows(library: &str) -> Vec<Vec<f64>> {
    let lines = library.lines().skip_while(|line| !line.starts_with("NominalEnergy")).skip(1);
    lines.map(|line| line.split_whitespace().map(|cell| cell.parse().unwrap()).collect()).collect()
}

/// Of the optics that begin in this column, after `distance_mm`.
fn sigma_mm(row: &[f64], column: usize, distance_mm: f64) -> f64 {
    let (sigma, drift) = (row[column], row[column + 1] * distance_mm);
    (sigma * sigma + 2.0 * row[column + 2] * sigma * drift + drift * drift).sqrt()
}

/// Compares the fit in `out` with the BDL that its measurements were simulated from.
fn assert_finds(scratch: &Scratch, truth: &Path, nozzle_mm: f64, energies: &[f64]) {
    let libraries =
        [scratch.text("out/beam-model.txt"), std::fs::read_to_string(truth).unwrap()].map(|text| rows(&text));
    for &energy in energies {
        let [found, truth] = libraries.each_ref().map(|rows| rows.iter().find(|row| row[0] == energy).unwrap());
        let [mean, spread, weight] = [1, 2, 11].map(|column| found[column] - truth[column]);
        let protons = 100.0 * (found[3] / truth[3] - 1.0);
        let sizes =
            [5, 8, 12, 15].map(|column| sigma_mm(found, column, nozzle_mm) - sigma_mm(truth, column, nozzle_mm));
        let errors =
            format!("{energy} MeV: {mean:+.3} MeV, spread {spread:+.3}, protons {protons:+.2} %, {sizes:+.3?} mm");
        println!("{errors}");
        assert!(mean.abs() < 0.3 && spread.abs() < 0.12 && protons.abs() < 3.0, "{errors}");
        assert!(weight.abs() < 1e-3 && sizes.iter().all(|size| size.abs() < 0.1), "{errors}");
    }
}

/// Its measurements are MCsquare's, in all four formats.
#[test]
fn the_example_gives_back_the_machine_that_it_was_simulated_from() {
    let scratch = Scratch::new();
    scratch.succeed("commission --example machine");
    assert_eq!(
        scratch.list("machine/depth-dose").len(),
        source("assets/machine/depth-dose").read_dir().unwrap().count()
    );
    let named = scratch.text("machine/machine.toml").replace("the example machine", "<b>&");
    scratch.write("machine/machine.toml", named);
    assert_has(&scratch.fail("commission --example machine"), "machine.toml: is in the way");

    let printed = scratch.succeed("commission machine/machine.toml --out out --device cpu");
    assert!(["assumed", "outlier", "warning"].iter().all(|word| !printed.contains(word)), "{printed}");
    assert_eq!(scratch.list("out"), ["beam-model.txt", "report.html", "summary.json"]);
    let energies = [70.0, 80.0, 90.0, 110.0, 130.0, 150.0, 160.0, 190.0, 220.0];
    assert_finds(&scratch, &source("assets/patient/beam-model.txt"), 450.0, &energies);
    let page = scratch.text("out/report.html");
    assert_has(&page, "&lt;b&gt;&amp;");
    assert!(scratch.list("machine/depth-dose").iter().all(|name| page.contains(name)) && !page.contains("NaN"));

    scratch.copy(&source("assets/patient/dicom"), "dicom");
    scratch.succeed("check dicom --beam-model out/beam-model.txt");
    assert_has(&scratch.fail("run dicom --beam-model out/beam-model.txt --out out"), "holds a fitted beam model");
}

const KNOWN: &str = "--UPenn beam model (double gaussian)--\n\
    Nozzle exit to Isocenter distance\n800\nSMX to Isocenter distance\n1500\nSMY to Isocenter distance\n1800\n\
    NominalEnergy MeanEnergy EnergySpread ProtonsMU Weight1 SpotSize1x Divergence1x Correlation1x SpotSize1y \
    Divergence1y Correlation1y\n70 71.2 0.7 5e7 1 3 0.005 0.3 5 0.004 -0.4\n";

/// By `lowbeam run`: the dose, by (z, depth, x), from a square of spots of 2 MU in water that is 120 mm across.
fn measure(scratch: &Scratch, model: &str, upstream_mm: f64, depth_mm: f64, half_spots: i32) -> ArrayD<f32> {
    let line = |x: i32| (-half_spots..=half_spots).map(move |y| format!("70,{},{},2\n", 4 * x, 4 * y));
    let spots: String = (-half_spots..=half_spots).flat_map(line).collect();
    scratch.write("spots.csv", "energy_mev,x_mm,y_mm,mu\n".to_owned() + &spots);
    let case = format!(
        "[phantom]\nsize_mm = [120, {depth_mm}, 120]\nvoxel_mm = [2, 0.2, 2]\nmaterial = 'water'\n\
         [plan]\npath = 'spots.csv'\nbeam_model = '{model}'\nisocenter_mm = [60, {upstream_mm}, 60]\n\
         [output]\nformats = ['npy']\n"
    );
    scratch.write("case.toml", case);
    scratch.run("--out dose");
    scratch.array("dose/dose.npy")
}

/// The depth dose in a chamber 40 mm across, six spot sizes, and the output at 15 mm.
fn measurements(scratch: &Scratch, model: &str) -> (Vec<f32>, [[f32; 2]; 3], f32) {
    let off_axis_mm = |voxel: usize| 2.0 * voxel as f32 - 59.0;
    let mut curve = vec![0.0; 240];
    for (at, dose) in measure(scratch, model, 150.0, 48.0, 0).indexed_iter() {
        curve[at[1]] += if off_axis_mm(at[0]).hypot(off_axis_mm(at[2])) < 20.0 { *dose } else { 0.0 };
    }
    let sizes = [200.0, 0.0, -200.0].map(|upstream_mm| {
        let image = measure(scratch, model, upstream_mm, 0.2, 0).sum_axis(Axis(1));
        // A Gaussian's area over its height, from the two voxels beside the axis.
        [0, 1].map(|summed| {
            let profile = image.sum_axis(Axis(summed));
            let wide = profile.sum() * 4.0 / (profile[29] + profile[30]) / std::f32::consts::TAU.sqrt();
            (wide * wide - 4.0 / 3.0).sqrt()
        })
    });
    (curve, sizes, measure(scratch, model, -100.0, 22.0, 5).slice(s![28..32, 74..76, 28..32]).mean().unwrap())
}

/// Whatever a run does between the nozzle and the water, a fit must allow for.
#[test]
fn a_run_with_the_fitted_model_repeats_the_runs_that_it_was_fitted_to() {
    let scratch = Scratch::new();
    scratch.write("known.txt", KNOWN);
    let (curve, sizes, output_gy) = measurements(&scratch, "known.txt");
    let behind_window =
        curve.iter().skip(10).zip(0..).map(|(dose, i)| format!("{:.1},{dose}\n", 0.1 + 0.2 * f64::from(i)));
    scratch.write("70.csv", behind_window.collect::<String>());
    let lines: String = sizes.iter().zip([200, 0, -200]).map(|([x, y], up)| format!("70,{up},{x},{y}\n")).collect();
    scratch.write("sizes.csv", format!("energy_mev,upstream_mm,sigma_x_mm,sigma_y_mm\n{lines}"));
    scratch.write("output.csv", format!("{OUTPUT}70,15,40,4,2,{output_gy}\n"));
    scratch.write(
        "machine.toml",
        "nozzle_mm = 800\nsource_distance_mm = [1500, 1800]\nspot_size.path = 'sizes.csv'\n\
         depth_dose = { path = '70.csv', chamber_diameter_mm = 40, window_mm = 2, surface_upstream_mm = 150 }\n\
         output = { path = 'output.csv', surface_upstream_mm = -100 }\n",
    );
    scratch.succeed("commission machine.toml --out out --device cpu");

    let row = &rows(&scratch.text("out/beam-model.txt"))[0];
    assert!(
        (row[1] - 71.2).abs() < 0.03 && (row[2] - 0.7).abs() < 0.03 && (row[3] / 5e7 - 1.0).abs() < 0.005,
        "{row:?}"
    );
    let (curve_again, sizes_again, again_gy) = measurements(&scratch, "out/beam-model.txt");
    let curve_error = crate::support::difference(&curve_again, &curve);
    let size_error = crate::support::difference(sizes_again.as_flattened(), sizes.as_flattened());
    assert!(curve_error < 0.01 && size_error < 0.005, "{curve_error}, {sizes:?} and {sizes_again:?}");
    assert!((again_gy / output_gy - 1.0).abs() < 0.005, "{again_gy} against {output_gy}");
}

const OUTPUT: &str = "energy_mev,depth_mm,field_mm,spacing_mm,mu_per_spot,dose_gy\n";

/// A folder with one measurement of each kind.
fn small_set() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("70.csv", std::fs::read(source("assets/machine/depth-dose/70.csv")).unwrap());
    scratch.write("sizes.csv", "energy_mev,fwhm_mm\n70,12\n82,11\n");
    scratch.write("output.csv", format!("{OUTPUT}70,20,20,5,1,0.6\n"));
    scratch
}

#[test]
fn a_partial_set_gives_a_model_and_names_what_was_assumed() {
    let scratch = small_set();
    for (keys, energies, assumed) in [
        ("spot_size.path = 'sizes.csv'", 4, ["no depth dose", "no output", "fewer than three planes", "nozzle_mm is"]),
        ("output.path = 'output.csv'", 1, ["no depth dose", "no spot size", "output.surface", "source_distance_mm"]),
        (
            "depth_dose = { path = '70.csv', window_mm = 4 }\nspot_size.path = 'sizes.csv'",
            4,
            ["no output", "chamber_diameter_mm is 81.6", "at the isocentre", "70 to 70 MeV only"],
        ),
    ] {
        scratch.write("machine.toml", keys);
        let printed = scratch.succeed("commission machine.toml --out out --device cpu --quiet");
        let [library, page, summary] =
            ["beam-model.txt", "report.html", "summary.json"].map(|name| scratch.text(&format!("out/{name}")));
        assert_eq!(rows(&library).len(), energies);
        for text in [printed, library, page, summary] {
            assumed.iter().for_each(|assumption| assert_has(&text, assumption));
        }
    }
}

/// MCsquare gives no dose with a correlation of 0, which a waist at the nozzle has.
#[test]
fn no_correlation_is_written_as_zero() {
    let scratch = Scratch::new();
    scratch.write("sizes.csv", "energy_mev,upstream_mm,sigma_mm\n70,500,12\n70,0,13\n70,-400,15\n");
    scratch.write("machine.toml", "nozzle_mm = 500\nspot_size.path = 'sizes.csv'");
    scratch.succeed("commission machine.toml --out out --device cpu");
    let row = &rows(&scratch.text("out/beam-model.txt"))[0];
    assert!([7, 10, 14, 17].iter().all(|&column| (1e-4..1e-3).contains(&row[column])), "{row:?}");
    assert!((sigma_mm(row, 5, 500.0) - 13.0).abs() < 0.01, "{row:?}");
}

#[test]
fn a_faulty_set_is_refused_with_its_cause_and_writes_nothing() {
    let scratch = small_set();
    let curve = scratch.text("70.csv");
    scratch.write("200.csv", &curve);
    scratch.write("short/70.csv", curve.lines().take(15).collect::<Vec<_>>().join("\n"));
    scratch.write("empty/notes.docx", "PK\0");
    scratch.write("deep.csv", format!("{OUTPUT}70,60,20,5,1,0.6\n"));
    scratch.write("faint.csv", format!("{OUTPUT}70,20,20,5,1e5,1e-5\n"));
    scratch.write("wild.csv", "energy_mev,upstream_mm,sigma_mm\n70,0,1\n70,20,100\n");
    for (keys, cause) in [
        ("nozzle_mm = 500", "names no measurement"),
        ("depth_dose = { path = '70.csv', chamber_diametre_mm = 80 }", "did you mean chamber_diameter_mm"),
        ("depth_dose = { path = '70.csv', chamber_diameter_mm = 8.16 }", "chamber_diameter_mm is 8.16"),
        ("depth_dose = { path = '70.csv', surface_upstream_mm = 600 }", "inside the nozzle"),
        ("depth_dose.path = 'missing'", "missing"),
        ("depth_dose.path = 'empty'", "holds no depth dose"),
        ("depth_dose.path = 'short'", "70.csv: it is no whole Bragg curve"),
        ("depth_dose.path = '200.csv'", "its nominal energy is 200 MeV"),
        ("output.path = 'deep.csv'", "measure it on the plateau"),
        ("output.path = 'faint.csv'", "check its dose and mu_per_spot"),
        ("output.path = 'sizes.csv'", "\"fwhm_mm\" is unknown"),
        ("spot_size.path = 'wild.csv'", "no possible beam at 70 MeV"),
        ("spot_size.path = 'sizes.csv'\nnozzle_mm = nan", "nozzle_mm is NaN"),
        (
            "spot_size.path = 'sizes.csv'\nrange_shifter = { id = 'a#b', water_equivalent_mm = 40 }",
            "range_shifter[0].id",
        ),
    ] {
        scratch.write("machine.toml", keys);
        assert_has(&scratch.fail("commission machine.toml --out out --device cpu"), cause);
        assert!(!scratch.path("out").exists());
    }
}

fn data(path: &str) -> PathBuf {
    Path::new(&std::env::var_os("LOWBEAM_DATA").expect("LOWBEAM_DATA names the folder of public data")).join(path)
}

#[test]
#[ignore = "needs LOWBEAM_DATA"]
fn a_real_model_is_found_from_mcsquare_s_simulation_of_it() {
    let (scratch, machine) = (Scratch::new(), data("measured/simulated-machine/machine.toml"));
    assert!(scratch.command("commission --out out --device cpu").arg(machine).status().unwrap().success());
    assert_finds(&scratch, &data("clinical/beam-models/dcpt-v2.bdl.txt"), 500.0, &[100.0, 140.0, 180.0, 220.0]);
}

#[test]
#[ignore = "needs LOWBEAM_DATA"]
fn a_clinic_s_36_depth_doses_are_fitted() {
    let scratch = Scratch::new();
    scratch.write("machine.toml", format!("depth_dose.path = '{}'", data("measured/uclh-idd/mcc").display()));
    println!("{}", scratch.succeed("commission machine.toml --out out --device cpu"));
    let summary = scratch.json("out/summary.json");
    assert_eq!(summary["depth_doses"].as_array().unwrap().len(), 36);
    for curve in summary["depth_doses"].as_array().unwrap() {
        let [energy_mev, measured, model, rms] =
            ["energy_mev", "measured_r80_mm", "model_r80_mm", "rms_percent"].map(|key| curve[key].as_f64().unwrap());
        // At the highest energy the nuclear model's plateau is too high for any spread to reach 0.7.
        let allowed = if energy_mev > 240.0 { 0.8 } else { 0.7 };
        assert!((model - measured).abs() <= 0.1 && rms <= allowed, "{curve}");
    }
}
