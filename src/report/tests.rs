use serde_json::json;

use super::*;
use crate::analysis::{self, Comparison, Criteria, DepthAxis, Options};
use crate::formats::plan::Deviations;
use crate::model::*;
use crate::physics::WATER;

const HOSTILE: &str = "<script>\"'&";

fn problem(grid: Grid) -> Problem {
    let axes = [[1.0, 0.0, 0.0], [0.0, 0.8, -0.6], [0.0, 0.6, 0.8]];
    let (name, source_distance_mm) = (HOSTILE.to_owned(), [f64::INFINITY; 2]);
    let materials = [1.0, 0.3].map(|density_g_cm3| Material { composition: 0, density_g_cm3 }).to_vec();
    let voxels = (0..grid.voxel_count()).map(|i| u16::from(i % 7 == 3)).collect();
    Problem {
        medium: Medium { grid, compositions: vec![WATER], materials, voxels },
        fields: vec![Field { name, origin_mm: [0.0; 3], axes, source_distance_mm, ..Field::default() }],
        physics: Physics { scattering: Scattering::Boltzmann, nuclear: false },
        settings: Settings::default(),
        dose_grid: grid,
        wanted: Wanted::default(),
    }
}

fn comparison(grid: Grid, dose: &[f32]) -> Comparison {
    let criteria = Criteria { dose_percent: 2.0, distance_mm: 2.0, threshold_percent: 10.0, local: false };
    let reference = Volume { grid, values: vec![analysis::maximum(dose).max(1e-12); grid.voxel_count()] };
    let options = Options { criteria, depth: DepthAxis::Z, mask: None };
    analysis::compare(&Volume { grid, values: dose.to_vec() }, reference, &options).unwrap()
}

/// Every section, with the hostile text wherever a user's text can go.
fn full_page(grid: Grid, dose: &[f32], patient: bool) -> String {
    let mut solution = Solution::empty(grid, &Wanted::default());
    (solution.energy_mev, solution.ranks, solution.march) = (dose.to_vec(), vec![3], vec![0.0]);
    solution.chosen.push((HOSTILE.to_owned(), 1.0));
    let (angular_basis, singular_values) = (vec![0.5; 4], vec![0.0]);
    solution.factors = Some(Factors {
        energy_mev: 9.0,
        grid,
        angular_order: 1,
        spatial_basis: vec![],
        singular_values,
        angular_basis,
    });
    let contours = vec![Contour { z_mm: 0.0, points_mm: vec![[-50.0, -50.0], [50.0, -50.0], [0.0, 50.0]] }];
    let structures = [Structure::new(HOSTILE, contours, 100.0)];
    let dvhs = analysis::dvhs(&structures, &grid, dose, &mut Vec::new());
    let (comparison, volume) = (&comparison(grid, dose), Volume { grid, values: dose.to_vec() });
    let check = CheckReport {
        source: HOSTILE.into(),
        label: HOSTILE.into(),
        unit: HOSTILE.into(),
        comparison,
        structures: &analysis::compare_structures(&structures, [&volume; 2], comparison),
        notes: &[HOSTILE.to_owned()],
        limits: vec![(HOSTILE.into(), false)],
    };
    let delivered =
        Deviations { unit: HOSTILE, delivered_meterset: 7.5, largest_shift_mm: 1.234, ..Deviations::default() };
    run_page(&RunReport {
        rbe: Some(dose),
        rbe_label: HOSTILE,
        check: Some(check),
        deviations: &[delivered],
        title: HOSTILE,
        problem: &problem(grid),
        solution: &solution,
        dose,
        dose_label: HOSTILE,
        dose_unit: HOSTILE,
        letd: Some(dose),
        letd_label: HOSTILE,
        patient,
        structures: &structures,
        dvhs: &dvhs,
        scenario_dvhs: std::slice::from_ref(&dvhs),
        device: HOSTILE,
        seconds: 0.0,
        warnings: &[HOSTILE.to_owned()],
        settings: &json!({ HOSTILE: [{ HOSTILE: HOSTILE }] }),
    })
}

#[track_caller]
fn assert_sound(page: &str) {
    // The viewer's script is the same in every page, and its data holds no text but base64.
    let page = page.replacen(&format!("<script>\n{}</script>", include_str!("viewer/viewer.js")), "", 1);
    let (before, rest) = page.split_once("<script type=\"application/json\" id=\"volumes\">").unwrap();
    let (data, after) = rest.split_once("</script>").unwrap();
    assert!(!data.contains(['<', '&']) && serde_json::from_str::<serde_json::Value>(data).is_ok());
    let page = format!("{before}{after}");
    // Any letters can turn up in an image's base64.
    let text: String =
        page.split("href=\"data:").map(|part| part.split_once('"').map_or(part, |(_, rest)| rest)).collect();
    for banned in ["<script", "\"'&", "NaN", "inf", "href=", "src=", "url("] {
        assert!(!text.contains(banned), "the page holds {banned}");
    }
    assert!(text.contains("&lt;script&gt;&quot;&#39;&amp;") && text.contains("not a medical device"));
}

#[test]
fn pages_are_self_contained_and_sound_for_any_grid_and_dose() {
    let mut random = fastrand::Rng::with_seed(1);
    for trial in 0..24 {
        let shape = [(); 3].map(|()| [1, 2, 9][random.usize(..3)]);
        let grid = Grid::from_corner([-3.0; 3], [(); 3].map(|()| 0.1 + 3.0 * random.f64()), shape);
        let size = [0.0, 1e-12, 1.0, 1e9][trial % 4];
        let dose: Vec<f32> = (0..grid.voxel_count()).map(|_| size * random.f32()).collect();
        let page = full_page(grid, &dose, trial % 3 == 0);
        assert_sound(&page);
        for heading in [
            "Warnings",
            "Dose-volume histograms",
            "LETd",
            "Angular modes",
            "Energy balance",
            "RBE",
            "1 of 1 missed",
            "Delivered against planned",
            "<td>1.23<br>",
        ] {
            assert!(page.contains(heading), "{heading} is missing");
        }

        let texts = [HOSTILE.to_owned()];
        assert_sound(&difference_page(&DifferenceReport {
            descriptions: [HOSTILE; 2],
            quantity: [HOSTILE; 2],
            comparison: &comparison(grid, &dose),
            notes: &texts,
            warnings: &texts,
        }));
    }
}

#[test]
fn a_contour_lies_where_its_level_is() {
    let grid = Grid::from_corner([-20.0; 3], [1.0, 2.0, 0.5], [40, 20, 80]);
    for view in slice::View::all([0.2; 3], [grid.min_mm(), grid.max_mm()], true) {
        let [right, up, _] = view.axes;
        let radius = |i: usize| {
            let point = grid.centre_mm(grid.voxel(i));
            (point[right] - 3.0).hypot(point[up] + 5.0) as f32
        };
        let path = view.slice(&grid, radius).contour(10.0);
        let numbers: Vec<f64> = path.split(['M', ' ']).filter_map(|number| number.parse().ok()).collect();
        let ([x, y], pixels_per_mm) = (view.frame.pixel([3.0, -5.0]), view.frame.size[0] / 40.0);
        assert!(numbers.len() > 100);
        assert!(numbers.chunks(2).all(|p| ((p[0] - x).hypot(p[1] - y) / pixels_per_mm - 10.0).abs() < 0.1));
    }
}

#[test]
fn gamma_is_blue_up_to_one_and_red_beyond() {
    let colours = colour::Scale::new(colour::PASS_FAIL, "", "", [0.0, analysis::GAMMA_LIMIT]).colours();
    for (i, &[red, _, blue]) in colours.iter().enumerate() {
        let (gamma, redness) =
            (analysis::GAMMA_LIMIT * i as f64 / (colours.len() - 1) as f64, i32::from(red) - i32::from(blue));
        assert!(if gamma <= 1.0 { redness < -40 } else { redness > 100 }, "{gamma}: {redness}");
    }
}

#[test]
fn numbers_keep_four_digits() {
    let found = [0.0, 1.23456, -0.012346, 123456.0, 2.5e-9, 5.2e10].map(html::number);
    assert_eq!(found, ["0", "1.235", "-0.01235", "123456", "2.500×10⁻⁹", "5.200×10¹⁰"]);
}
