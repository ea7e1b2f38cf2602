//! A run's dose and LET over its phantom or CT.

use rayon::prelude::*;

use super::RunReport;
use super::axes::stroke;
use super::colour::{self, GREY, PLASMA, Scale, VIRIDIS};
use super::html;
use super::slice::{View, bounds_mm, focus_mm};
use crate::analysis::maximum;
use crate::model::{Medium, Structure};

/// Below these shares of the highest dose, dose and LET are not coloured.
const DOSE_SHOWN: f32 = 0.02;
pub const LET_SHOWN: f32 = 0.1;
const ISODOSE_LEVELS: [f32; 2] = [0.5, 0.9];
/// In a patient, dose in anything lighter is not coloured.
const AIR_G_CM3: f64 = 0.1;
/// Around a patient's dose.
const MARGIN_MM: f64 = 50.0;
/// A phantom of more materials than this gets no lines between them.
const MAX_OUTLINED_MATERIALS: usize = 64;

/// The three planes, with what is drawn under and over any colour wash.
pub struct Anatomy<'a> {
    report: &'a RunReport<'a>,
    pub peak_dose: f32,
    pub focus_mm: [f64; 3],
    views: [View; 3],
    /// For each view, the geometry, then the outlines.
    layers: Vec<[String; 2]>,
    /// Which structures cross a view.
    outlined: Vec<&'a Structure>,
}

impl<'a> Anatomy<'a> {
    pub fn new(report: &'a RunReport<'a>) -> Self {
        let (grid, medium) = (&report.solution.grid, &report.problem.medium);
        let peak_dose = maximum(report.dose);
        let focus_mm = focus_mm(grid, report.dose, peak_dose);
        let bounds = match report.patient {
            true => bounds_mm(grid, |i| report.dose[i] > 0.1 * peak_dose && is_shown(report, i), MARGIN_MM),
            false => [grid.min_mm(), grid.max_mm()],
        };
        let views = View::all(focus_mm, bounds, report.patient);
        let outlines = |structure: &Structure| views.each_ref().map(|view| outline(view, structure, medium));
        let outlines: Vec<[String; 3]> = report.structures.par_iter().map(outlines).collect();
        let layer = |(index, view): (usize, &View)| {
            let mut lines: String = outlines.iter().map(|outline| outline[index].as_str()).collect();
            if has_edges(report) {
                lines += &stroke(&view.slice(&medium.grid, |i| medium.voxels[i].into()).edges(), "#ff9d5c", 1.2, false);
            }
            [geometry(view, medium, report.patient), lines]
        };
        let layers = views.iter().enumerate().map(layer).collect();
        let crossing = report.structures.iter().zip(&outlines).filter(|(_, paths)| paths.iter().any(|p| !p.is_empty()));
        Self {
            report,
            peak_dose,
            focus_mm,
            views,
            layers,
            outlined: crossing.map(|(structure, _)| structure).collect(),
        }
    }

    pub fn dose_section(&self) -> String {
        let report = self.report;
        let scale = Scale::new(VIRIDIS, "Dose", report.dose_unit, [0.0, self.peak_dose.into()]);
        let caption = format!(
            "{}, in planes through the middle of the high dose. White lines are at 50 and 90 % of the maximum. \
             Grey is density, and shows alone where the dose is below 2 %{}.",
            report.dose_label,
            if report.patient {
                " and in air"
            } else if has_edges(report) {
                "; orange lines part materials"
            } else {
                ""
            },
        );
        html::section("Dose", &caption, &self.wash(report.dose, &scale, DOSE_SHOWN))
    }

    pub fn let_section(&self) -> String {
        let Some(letd) = self.report.letd else { return String::new() };
        let shown = letd.iter().zip(self.report.dose).filter(|(_, dose)| **dose > LET_SHOWN * self.peak_dose);
        let top = shown.map(|(&letd, _)| letd).fold(0.0, f32::max);
        let scale = Scale::new(PLASMA, "LETd", "keV/µm", [0.0, top.into()]);
        let caption = format!(
            "{}, where the dose is above 10 % of its maximum. The white lines are those of the dose.",
            self.report.letd_label
        );
        html::section("Dose-averaged LET", &caption, &self.wash(letd, &scale, LET_SHOWN))
    }

    /// `values` in colour wherever the dose is above `dose_share` of its maximum.
    fn wash(&self, values: &[f32], scale: &Scale, dose_share: f32) -> String {
        let (report, grid) = (self.report, &self.report.solution.grid);
        let attributes = if report.patient { "opacity=\".62\"" } else { "opacity=\".92\" class=\"voxels\"" };
        let figure = |(view, [geometry, outlines]): (&View, &[String; 2])| {
            let shown = |i: usize| report.dose[i] > dose_share * self.peak_dose && is_shown(report, i);
            let wash = view.slice(grid, |i| if shown(i) { values[i] } else { f32::NAN }).image(scale, attributes);
            let dose = view.slice(grid, |i| if is_shown(report, i) { report.dose[i] } else { 0.0 });
            let isodoses = ISODOSE_LEVELS.map(|level| dose.contour(level * self.peak_dose)).concat();
            view.figure(&format!("{geometry}{wash}{}{outlines}", stroke(&isodoses, "#fff", 0.8, false)))
        };
        let keys =
            self.outlined.iter().map(|structure| html::key(&structure.name, &colour::css(structure.colour), false));
        html::row(&self.views.iter().zip(&self.layers).map(figure).collect::<Vec<_>>())
            + &scale.bar()
            + &html::legend(keys)
    }
}

fn has_edges(report: &RunReport) -> bool {
    !report.patient && (2..=MAX_OUTLINED_MATERIALS).contains(&report.problem.medium.materials.len())
}

/// False for a voxel of the dose grid whose centre is in a patient's air.
fn is_shown(report: &RunReport, index: usize) -> bool {
    let (grid, medium) = (&report.solution.grid, &report.problem.medium);
    let (point_mm, corner_mm) = (grid.centre_mm(grid.voxel(index)), medium.grid.min_mm());
    let voxel = [0, 1, 2]
        .map(|a| (((point_mm[a] - corner_mm[a]) / medium.grid.spacing_mm[a]) as usize).min(medium.grid.shape[a] - 1));
    !report.patient || density_g_cm3(medium, medium.grid.index(voxel)) > AIR_G_CM3
}

fn density_g_cm3(medium: &Medium, index: usize) -> f64 {
    medium.materials[usize::from(medium.voxels[index])].density_g_cm3
}

fn geometry(view: &View, medium: &Medium, patient: bool) -> String {
    // A patient gets a soft-tissue window on top of the whole range, so that lung, fat, muscle and bone all differ.
    let brightness = |density: f64| match patient {
        true => 0.33 * density + 0.4 * ((density - 0.9) / 0.4).clamp(0.0, 1.0),
        false => 0.04 + 0.26 * density,
    };
    let slice = view.slice(&medium.grid, |i| brightness(density_g_cm3(medium, i)) as f32);
    let image = slice.image(&Scale::new(GREY, "", "", [0.0, 1.0]), if patient { "" } else { "class=\"voxels\"" });
    format!("<rect width=\"100%\" height=\"100%\"/>{image}")
}

/// Empty if the structure does not cross the view.
fn outline(view: &View, structure: &Structure, medium: &Medium) -> String {
    let path: String = if view.axes[2] == 2 {
        let closed = |points_mm: &[[f64; 2]]| view.frame.path(points_mm.iter().copied()) + "z";
        structure.outlines_at(view.at_mm).iter().map(|contour| closed(&contour.points_mm)).collect()
    } else {
        let (layer, _) = view.layer(&medium.grid);
        let coverage = structure.coverage(&layer);
        view.slice(&layer, |i| coverage[i]).contour(0.5)
    };
    if path.is_empty() { path } else { stroke(&path, &colour::css(structure.colour), 1.5, false) }
}
