//! A run's depth and lateral curves, and its rank along the march.

use super::RunReport;
use super::chart::{Chart, HALF, Line, Style, THIRD};
use super::html;
use super::slice::AXIS_NAMES;
use super::views::{Anatomy, LET_SHOWN};
use crate::analysis::{DepthAxis, interpolate, summed_along};
use crate::model::{Grid, Method};

/// Samples on each side of the point that a line runs through, at most.
const MAX_SAMPLES: f64 = 1000.0;
/// The rank is drawn for this many solves.
const MAX_SOLVES: usize = 24;

pub fn profiles_section(report: &RunReport, scene: &Anatomy) -> String {
    let Some(field) = report.problem.fields.first() else { return String::new() };
    let (grid, [first, second, beam]) = (&report.solution.grid, field.axes);
    let along = |values: &[f32], direction| profile(grid, values, scene.focus_mm, direction);
    let dose = ["Dose", report.dose_unit];

    let mut depth_dose = along(report.dose, beam);
    let entry_mm = depth_dose.first().map_or(0.0, |point| point[0]) - step_mm(grid, beam) / 2.0;
    depth_dose.iter_mut().for_each(|point| point[0] -= entry_mm);
    let depth = ["Depth from the edge of the grid", "mm"];
    let size = if report.letd.is_some() { HALF } else { THIRD };
    let mut charts = vec![Chart { heading: "Along the beam", x: depth, y: dose, size }.draw(&[Line::new(
        "",
        0,
        depth_dose.clone(),
    )])];

    let lateral = [first, second].into_iter().enumerate().map(|(index, direction)| Line {
        style: if index == 0 { Style::Solid } else { Style::Dashed },
        ..Line::new(&format!("along {}", direction_name(direction)), index, trimmed(along(report.dose, direction)))
    });
    let across = Chart { heading: "Across the beam", x: ["Distance from the point", "mm"], y: dose, size };
    charts.push(across.draw(&lateral.collect::<Vec<_>>()));

    let axis = DepthAxis::nearest(beam).axis;
    let layers = |energy_mev: &[f32]| {
        let per_mm = summed_along(grid, energy_mev, axis).into_iter().map(|sum| sum / grid.spacing_mm[axis]);
        per_mm.enumerate().map(|(i, value)| [grid.centre_mm([i; 3])[axis], value]).collect()
    };
    let mut lines = vec![Line::new("", 0, layers(&report.solution.energy_mev))];
    if let Some(uncollided_mev) = &report.solution.uncollided_mev {
        lines[0].name = "all protons".to_owned();
        lines.push(Line::new("uncollided", 1, layers(uncollided_mev)));
    }
    let summed = Chart { heading: "Summed laterally", x: [AXIS_NAMES[axis], "mm"], y: ["Energy", "MeV/mm"], size };
    charts.push(summed.draw(&lines));

    if let Some(letd) = report.letd {
        let floor = f64::from(LET_SHOWN * scene.peak_dose);
        let last = depth_dose.iter().rposition(|point| point[1] > floor).map_or(0, |last| last + 1);
        let points = along(letd, beam).into_iter().take(last).map(|[at_mm, letd]| [at_mm - entry_mm, letd]).collect();
        let chart = Chart { heading: "LET along the beam", x: depth, y: ["LETd", "keV/µm"], size };
        charts.push(chart.draw(&[Line::new("", 3, points)]));
    }
    let [x, y, z] = scene.focus_mm;
    let caption = format!(
        "Lines through the point ({x:.1}, {y:.1}, {z:.1}) mm, along and across the {}beam, which travels along {}.",
        if report.problem.fields.len() > 1 { "first " } else { "" },
        direction_name(beam),
    );
    html::section("Depth and lateral curves", &caption, &html::row(&charts))
}

/// The distance along a unit vector that crosses one voxel.
fn step_mm(grid: &Grid, direction: [f64; 3]) -> f64 {
    (0..3).map(|a| grid.spacing_mm[a] / direction[a].abs()).fold(f64::INFINITY, f64::min)
}

/// The distance from `point_mm` and the value, at each step along the line that is inside the grid.
fn profile(grid: &Grid, values: &[f32], point_mm: [f64; 3], direction: [f64; 3]) -> Vec<[f64; 2]> {
    let longest = grid.shape.into_iter().max().unwrap_or(1) as f64;
    let step_mm = step_mm(grid, direction) * (longest / MAX_SAMPLES).ceil();
    let sample = |i: i32| {
        let distance_mm = f64::from(i) * step_mm;
        Some([distance_mm, interpolate(grid, values, [0, 1, 2].map(|a| point_mm[a] + distance_mm * direction[a]))?])
    };
    let count = longest.min(MAX_SAMPLES) as i32;
    (-count..=count).filter_map(sample).collect()
}

/// Without the long empty ends.
fn trimmed(points: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let floor = 1e-3 * points.iter().map(|point| point[1]).fold(0.0, f64::max);
    let first = points.iter().position(|point| point[1] > floor).unwrap_or(0).saturating_sub(3);
    let end = points.iter().rposition(|point| point[1] > floor).map_or(points.len(), |last| last + 4);
    points.into_iter().take(end).skip(first).collect()
}

fn direction_name(direction @ [x, y, z]: [f64; 3]) -> String {
    let nearest = DepthAxis::nearest(direction);
    if direction[nearest.axis].abs() > 0.9999 { nearest.to_string() } else { format!("({x:.2}, {y:.2}, {z:.2})") }
}

/// Nothing for a method that has no rank.
pub fn rank_chart(report: &RunReport) -> String {
    let (solution, in_depth) = (report.solution, report.problem.settings.method == Method::Depth);
    let steps: Vec<[f64; 2]> =
        solution.march.iter().zip(&solution.ranks).map(|(&at, &rank)| [at.into(), rank.into()]).collect();
    // Depth rises and energy falls within a solve, so a turn starts the next one.
    let solves: Vec<_> = steps.chunk_by(|a, b| if in_depth { b[0] >= a[0] } else { b[0] <= a[0] }).collect();
    let line = |(index, solve): (usize, &&[[f64; 2]])| {
        let name = if (2..=5).contains(&solves.len()) { format!("solve {}", index + 1) } else { String::new() };
        Line::new(&name, index, solve.to_vec())
    };
    let x = if in_depth { ["Depth along the beam", "mm"] } else { ["Energy", "MeV"] };
    let chart = Chart { heading: "Rank along the march", x, y: ["Rank", "basis vectors"], size: HALF };
    chart.draw(&solves.iter().take(MAX_SOLVES).enumerate().map(line).collect::<Vec<_>>())
}
