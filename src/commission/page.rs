//! `report.html`: the model across energy, and every measurement beside its simulation.

use super::model::axis_name;
use super::{Fit, Quantity, by_energy, depth, optics};
use crate::report::chart::{Chart, Line, Style, THIRD};
use crate::report::html::{self, escape, number};

const ENERGY: [&str; 2] = ["Nominal energy", "MeV"];
const DEPTH: [&str; 2] = ["Depth in water", "mm"];
const UPSTREAM: [&str; 2] = ["Upstream of the isocentre", "mm"];

pub fn page(fit: &Fit) -> String {
    let title = fit.machine.name.as_ref().map_or("Beam model".into(), |name| format!("Beam model of {name}"));
    let parts = [
        html::tiles(&fit.headlines()),
        html::list_section("warnings", "Assumed", &fit.remarks.assumed),
        html::list_section("warnings", "Outliers", &fit.remarks.outliers),
        html::list_section("warnings", "Warnings", &fit.remarks.warnings),
        model_section(fit),
        depth_section(fit),
        spot_section(fit),
        output_section(fit),
    ];
    html::page(&title, &parts)
}

fn dots(name: &str, colour: usize, points: Vec<[f64; 2]>) -> Line {
    Line { style: Style::Dots, ..Line::new(if points.is_empty() { "" } else { name }, colour, points) }
}

fn chart(heading: &str, x: [&str; 2], y: [&str; 2], lines: &[Line]) -> String {
    Chart { heading, x, y, size: THIRD }.draw(lines)
}

fn model_section(fit: &Fit) -> String {
    let (model, rows) = (&fit.model, fit.model.rows());
    let trend = |heading: &str, y: [&str; 2], quantities: &[(Quantity, &str)]| {
        let lines = quantities.iter().enumerate().flat_map(|(colour, &(quantity, name))| {
            let curve = rows.iter().map(|row| [row.nominal_mev, model.value(quantity, row.nominal_mev)]).collect();
            [Line::new(name, colour, curve), dots("", colour, model.measured(quantity))]
        });
        chart(heading, ENERGY, y, &lines.collect::<Vec<_>>())
    };
    let along =
        |quantity: fn(usize, usize) -> Quantity, gaussian| [(quantity(gaussian, 0), "x"), (quantity(gaussian, 1), "y")];
    let mut charts = vec![
        trend("Mean energy", ["Mean less nominal", "MeV"], &[(Quantity::Energy, "")]),
        trend("Energy spread", ["Sigma", "% of nominal"], &[(Quantity::Spread, "")]),
        trend("Output", ["Protons per MU", ""], &[(Quantity::Protons, "")]),
    ];
    let has_second = rows.iter().any(|row| row.weight2 > 0.0);
    for (gaussian, name) in ["Spot", "Second Gaussian"].into_iter().enumerate().take(1 + usize::from(has_second)) {
        charts.extend([
            trend(&format!("{name}: size"), ["Sigma", "mm"], &along(Quantity::Size, gaussian)),
            trend(&format!("{name}: growth"), ["Sigma per distance", "rad"], &along(Quantity::Growth, gaussian)),
            trend(&format!("{name}: angles at a point"), ["Sigma", "rad"], &along(Quantity::Angle, gaussian)),
        ]);
    }
    if has_second {
        charts.push(trend("Second Gaussian: weight", ["Share of the protons", ""], &[(Quantity::Weight2, "")]));
    }
    let caption = "Lines are the model. Dots are what each energy's own measurements gave, before smoothing; a chart \
                   without dots is assumed. Spots are described at the isocentre.";
    html::section("The model", caption, &html::row(&charts))
}

fn depth_section(fit: &Fit) -> String {
    if fit.depth_doses.is_empty() {
        return String::new();
    }
    let headings = [
        "Curve",
        "Nominal, MeV",
        "Mean, MeV",
        "Spread, %",
        "R80, mm",
        "Model's R80 less that, mm",
        "rms, %",
        "Worst, %",
    ];
    let rows = fit.depth_doses.iter().map(|curve| {
        let (row, measured) = (curve.row, curve.measured);
        let figures = [row.mean_mev, row.spread_percent, measured.r80_mm, curve.r80_error_mm()];
        let figures = figures.into_iter().chain([curve.rms_percent(), curve.worst_percent()]);
        let names = [escape(&measured.name), row.nominal_mev.to_string()];
        names.into_iter().chain(figures.map(|figure| format!("{figure:.2}"))).collect()
    });
    let tank = fit.machine.depth_tank;
    let caption = format!(
        "Simulated with the finished model, for a chamber {} mm across and a water surface {} mm upstream of the \
         isocentre. Depths include the chamber's window. Each simulation is scaled to its measurement; residuals are \
         model less measurement, in percent of the measured peak.",
        tank.chamber_diameter_mm, tank.surface_upstream_mm
    );
    let curves: String = fit.depth_doses.iter().map(depth_charts).collect();
    html::section("Depth doses", &caption, &(html::table("numbers scroll", &headings, rows) + &curves))
}

fn depth_charts(curve: &depth::Compared) -> String {
    let (measured, sigma_mm) = (curve.measured, depth::Ranges::of(&curve.row).variance_mm2.sqrt());
    let between = |heading: &str, from_mm: f64| {
        let shown = from_mm..measured.r80_mm + 5.0 * sigma_mm;
        let part = |points: &[[f64; 2]]| points.iter().filter(|point| shown.contains(&point[0])).copied().collect();
        let lines = [
            dots("measured", 0, part(&measured.points)),
            Line::new("model", 1, part(&curve.simulated)),
            dots("left out", 3, part(&measured.spikes)),
        ];
        chart(heading, DEPTH, ["Dose", "% of the peak"], &lines)
    };
    html::row(&[
        between(&format!("{} MeV: {}", measured.nominal_mev, measured.name), 0.0),
        between("Its peak", measured.r80_mm - super::tuning::PEAK_SIGMAS * sigma_mm),
        chart("Residual", DEPTH, ["Model less measured", "%"], &[Line::new("", 2, curve.residuals())]),
    ])
}

fn spot_section(fit: &Fit) -> String {
    if fit.spot_sizes.is_empty() {
        return String::new();
    }
    let points = |sizes: &optics::Compared, value: &dyn Fn(&optics::Plane) -> f64| -> Vec<[f64; 2]> {
        sizes.planes.iter().map(|plane| [plane.upstream_mm, value(plane)]).collect()
    };
    let energy = |all: &[optics::Compared]| {
        let (mut sizes, mut residuals) = (Vec::new(), Vec::new());
        for (colour, one) in all.iter().enumerate() {
            let name = axis_name(one.gaussian, one.axis);
            sizes.push(Line::new(&name, colour, points(one, &|plane| plane.model_mm)));
            sizes.push(dots("", colour, points(one, &|plane| plane.measured_mm)));
            residuals.push(dots("", colour, points(one, &|plane| plane.model_mm - plane.measured_mm)));
        }
        chart(&format!("{} MeV", all[0].nominal_mev), UPSTREAM, ["Sigma", "mm"], &sizes)
            + &chart("Residual", UPSTREAM, ["Model less measured", "mm"], &residuals)
    };
    let rows: String = by_energy(&fit.spot_sizes, |sizes| sizes.nominal_mev)
        .into_iter()
        .map(|all| html::row(&[energy(all)]))
        .collect();
    html::section("Spot sizes in air", "Dots are measured, and lines are the model in the same planes.", &rows)
}

fn output_section(fit: &Fit) -> String {
    if fit.outputs.is_empty() {
        return String::new();
    }
    let headings = ["Nominal, MeV", "Depth, mm", "Spots", "Measured, Gy", "Model, Gy", "Residual, %", "Protons per MU"];
    let rows = fit.outputs.iter().map(|output| {
        let measured = output.measured;
        vec![
            measured.nominal_mev.to_string(),
            measured.depth_mm.to_string(),
            format!("{0} × {0}, {1} mm apart", measured.spots_across, measured.spacing_mm),
            number(measured.dose_gy),
            number(output.simulated_gy),
            format!("{:+.2}", output.error_percent()),
            number(fit.model.value(Quantity::Protons, measured.nominal_mev)),
        ]
    });
    let diameter_mm = fit.machine.output_tank.chamber_diameter_mm;
    let caption = format!("The physical dose in water on the axis, in a chamber {diameter_mm} mm across.");
    html::section("Output", &caption, &html::table("numbers scroll", &headings, rows))
}
