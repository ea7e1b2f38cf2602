//! The page of a comparison.

use super::chart::{Chart, Line, Style, THIRD};
use super::html::{self, escape};
use super::map::Map;
use super::slice::{AXIS_NAMES, View, bounds_mm, focus_mm};
use super::viewer::Viewer;
use crate::analysis::{Comparison, GAMMA_LIMIT, Gamma, maximum};

const GAMMA_BINS: usize = 20;
/// Around the part of the reference that is above 1 % of its maximum.
const MARGIN_MM: f64 = 15.0;

pub struct DifferenceReport<'a> {
    /// What the result and the reference are.
    pub descriptions: [&'a str; 2],
    /// The name and unit of the values.
    pub quantity: [&'a str; 2],
    pub comparison: &'a Comparison,
    /// What was converted or assumed.
    pub notes: &'a [String],
    pub warnings: &'a [String],
}

/// The name, value and meaning of each figure.
pub fn figure_rows(comparison: &Comparison) -> Vec<[String; 3]> {
    let (figures, gamma, criteria) = (&comparison.figures, &comparison.gamma, comparison.gamma.criteria);
    let percent = |value: f64| format!("{value:.2} %");
    let range = match (comparison.range_difference_mm(), comparison.ranges_mm) {
        (Some(difference), [Some(ours), Some(theirs)]) => {
            (format!("{difference:+.2} mm"), format!("distal 80 % of that curve: {ours:.2} mm against {theirs:.2} mm"))
        }
        _ => ("none".to_owned(), "a curve does not fall to 80 % within the grid".to_owned()),
    };
    let passing = format!(
        "pass {} %/{} mm, {}, of {} voxels above {} %; mean {:.2}",
        criteria.dose_percent,
        criteria.distance_mm,
        if criteria.local { "local" } else { "global" },
        gamma.voxels,
        criteria.threshold_percent,
        gamma.mean,
    );
    let rows = [
        ("energy", percent(figures.energy), "difference of the totals".to_owned()),
        ("mean", format!("{:+.2} %", figures.mean), "difference of the means above half the maximum".to_owned()),
        ("max", percent(figures.max), "worst voxel, of the reference's maximum".to_owned()),
        ("p95", percent(figures.p95), "95th percentile over voxels above 10 %, of that maximum".to_owned()),
        ("negative", percent(figures.negative), "most negative voxel, of that maximum".to_owned()),
        (
            "depth",
            percent(figures.depth),
            format!("worst point of the laterally summed curve along {}", comparison.depth),
        ),
        ("range", range.0, range.1),
        ("gamma", if gamma.voxels > 0 { percent(gamma.pass_percent) } else { "none".to_owned() }, passing),
    ];
    rows.into_iter().map(|(name, value, meaning)| [name.to_owned(), value, meaning]).collect()
}

pub(super) fn figure_table(comparison: &Comparison) -> String {
    let rows = figure_rows(comparison).into_iter().map(|row| row.iter().map(|text| escape(text)).collect());
    html::table("facts scroll", &[], rows)
}

pub fn difference_page(report: &DifferenceReport) -> String {
    let Comparison { grid, values: [ours, theirs], .. } = report.comparison;
    let peak = maximum(theirs);
    let focus_mm = focus_mm(grid, theirs, peak);
    let bounds_mm = bounds_mm(grid, |i| theirs[i].max(ours[i]) > 0.01 * peak, MARGIN_MM);
    let views = &View::all(focus_mm, bounds_mm, false);
    let maps = &Map::of_comparison(report.comparison, "Result", report.quantity);
    let still = |map: &Map| {
        let figure =
            |view: &View| view.figure(&view.slice(&map.grid, &map.value).image(&map.scale, "class=\"voxels\""));
        html::section(map.name, &map.caption, &(html::row(&views.each_ref().map(figure)) + &map.scale.bar()))
    };
    let parts = [
        html::paragraph(&format!("Result: {}", report.descriptions[0])),
        html::paragraph(&format!("Reference: {}", report.descriptions[1])),
        html::list_section("warnings", "Warnings", report.warnings),
        html::list_section("notes", "Conversions and assumptions", report.notes),
        html::section("Figures", "", &figure_table(report.comparison)),
        html::section("Curves", "", &curves(report.comparison, report.quantity, focus_mm)),
        Viewer { views, bounds_mm, patient: false, density: None, maps, structures: &[] }.section(),
        html::stills(maps.iter().map(still)),
    ];
    html::page("Comparison", &parts)
}

/// `quantity` is the name and unit of the values.
pub(super) fn curves(comparison: &Comparison, quantity: [&str; 2], focus_mm: [f64; 3]) -> String {
    let Comparison { grid, values, depth, depth_curves, gamma, .. } = comparison;
    let draw = |heading: &str, axis: usize, y: [&str; 2], value: &dyn Fn(usize, usize) -> f64| {
        let points = |side| (0..grid.shape[axis]).map(|i| [grid.centre_mm([i; 3])[axis], value(side, i)]).collect();
        let lines =
            [Line::new("result", 0, points(0)), Line { style: Style::Dashed, ..Line::new("reference", 1, points(1)) }];
        Chart { heading, x: [AXIS_NAMES[axis], "mm"], y, size: THIRD }.draw(&lines)
    };
    let top = depth_curves[1].iter().copied().fold(0.0, f64::max) / 100.0;
    let (along, of_maximum) = (depth.axis, "% of the maximum");
    let mut charts = vec![draw("Summed laterally", along, ["Sum", of_maximum], &|side, i| depth_curves[side][i] / top)];
    let gap = |i: usize| [grid.centre_mm([i; 3])[along], (depth_curves[0][i] - depth_curves[1][i]) / top];
    let chart = Chart {
        heading: "Result − reference, summed",
        x: [AXIS_NAMES[along], "mm"],
        y: ["Difference", of_maximum],
        size: THIRD,
    };
    charts.push(chart.draw(&[Line::new("", 2, (0..grid.shape[along]).map(gap).collect())]));
    charts.push(histogram(gamma));
    let focus = [0, 1, 2].map(|a| ((focus_mm[a] - grid.origin_mm[a]) / grid.spacing_mm[a]).round() as usize);
    for axis in 0..3 {
        let value = |side: usize, i: usize| {
            f64::from(values[side][grid.index([0, 1, 2].map(|a| if a == axis { i } else { focus[a] }))])
        };
        charts.push(draw(&format!("Along {}, through the high dose", AXIS_NAMES[axis]), axis, quantity, &value));
    }
    html::row(&charts)
}

fn histogram(gamma: &Gamma) -> String {
    let width = GAMMA_LIMIT / GAMMA_BINS as f64;
    let mut percent = [0.0; GAMMA_BINS];
    for &index in gamma.map.values.iter().filter(|index| !index.is_nan()) {
        percent[((f64::from(index) / width) as usize).min(GAMMA_BINS - 1)] += 100.0 / gamma.voxels as f64;
    }
    let steps =
        percent.iter().enumerate().flat_map(|(bin, &share)| [bin, bin + 1].map(|edge| [edge as f64 * width, share]));
    let outline = Line::new("", 0, [[0.0; 2]].into_iter().chain(steps).chain([[GAMMA_LIMIT, 0.0]]).collect());
    let chart = Chart { heading: "Gamma histogram", x: ["γ", "1 is the limit"], y: ["Voxels", "%"], size: THIRD };
    chart.draw(&[Line { style: Style::Shaded, ..outline.clone() }, outline])
}
