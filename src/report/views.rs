//! A run's maps over its phantom or CT.

use rayon::prelude::*;

use super::RunReport;
use super::axes::stroke;
use super::colour::{self, GREY, PLASMA, Scale};
use super::html;
use super::map::{DOSE_KEPT, DOSE_SHOWN, Map};
use super::slice::{View, bounds_mm, focus_mm};
use super::viewer::Viewer;
use crate::analysis::maximum;
use crate::model::{Grid, Medium, Structure};

/// The scales of LET and RBE, and the curve of LET, are for doses above this share of the highest.
pub const LET_SHOWN: f32 = 0.1;
pub const ISODOSE_LEVELS: [f32; 2] = [0.5, 0.9];
/// In a patient, dose in anything lighter is not coloured.
pub const AIR_G_CM3: f64 = 0.1;
/// Around a patient's dose.
const MARGIN_MM: f64 = 50.0;
/// A phantom of more materials than this gets no lines between them.
const MAX_OUTLINED_MATERIALS: usize = 64;
const STILL_GUIDE: &str = "The planes pass through the middle of the high dose. White lines are at 50 and 90 % of a \
                           dose's scale; maps of other quantities have these lines too.";

/// The three planes, with what is drawn under and over any colour wash.
pub struct Anatomy<'a> {
    report: &'a RunReport<'a>,
    pub peak_dose: f32,
    pub focus_mm: [f64; 3],
    bounds_mm: [[f64; 3]; 2],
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
            true => bounds_mm(grid, |i| report.dose[i] > 0.1 * peak_dose && is_shown(report, grid, i), MARGIN_MM),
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
            bounds_mm: bounds,
            views,
            layers,
            outlined: crossing.map(|(structure, _)| structure).collect(),
        }
    }

    /// The viewer, and for each map three planes through the middle of the high dose.
    pub fn sections(&self) -> String {
        let (report, medium) = (self.report, &self.report.problem.medium);
        let maps = &self.maps();
        let greys = Scale::new(GREY, "Density", "g/cm³", [0.0, 1.0]);
        let density = Some(Map::new("Density", medium.grid, greys, |i| density_g_cm3(medium, i) as f32));
        let (views, bounds_mm, patient) = (&self.views, self.bounds_mm, report.patient);
        let viewer = Viewer { views, bounds_mm, patient, density, maps, structures: report.structures };
        let still = |(index, map): (usize, &Map)| {
            let guide = match index {
                0 if has_edges(report) => format!(" {STILL_GUIDE} Orange lines part materials."),
                0 => format!(" {STILL_GUIDE}"),
                _ => String::new(),
            };
            html::section(map.name, &format!("{}{guide}", map.caption), &self.wash(map, map.lined_by(&maps[0])))
        };
        viewer.section() + &html::stills(maps.iter().enumerate().map(still))
    }

    fn maps(&self) -> Vec<Map<'a>> {
        let (report, peak) = (self.report, self.peak_dose);
        let air = if report.patient { " and in air" } else { "" };
        let mut maps = vec![Map {
            absent: format!("< {}", html::number((DOSE_KEPT * peak).into())),
            ..Map::dose("Dose", report.solution.grid, report.dose, ["Dose", report.dose_unit], peak).described(format!(
                "{}. Grey is density, and shows alone where the dose is below 2 %{air}.",
                report.dose_label
            ))
        }];
        maps.extend(report.letd.map(|letd| self.within_dose(["LETd", "keV/µm"], letd, report.letd_label, 0.0)));
        maps.extend(
            report
                .rbe
                .map(|rbe| Map { finest_step: 0.001, ..self.within_dose(["RBE", ""], rbe, report.rbe_label, 1.0) }),
        );
        maps.extend(report.check.iter().flat_map(|check| check.maps()));
        maps
    }

    /// A quantity that means something only where there is dose. Its scale starts at `base`, or at a lower value.
    fn within_dose(&self, [name, unit]: [&'static str; 2], values: &'a [f32], label: &str, base: f32) -> Map<'a> {
        let (dose, peak) = (self.report.dose, self.peak_dose);
        let scaled = values.iter().zip(dose).filter(|(_, dose)| **dose > LET_SHOWN * peak);
        let span = scaled.fold([base; 2], |[low, high], (&value, _)| [low.min(value), high.max(value)]);
        let value = move |i: usize| if dose[i] > DOSE_SHOWN * peak { values[i] } else { f32::NAN };
        Map::new(name, self.report.solution.grid, Scale::new(PLASMA, name, unit, span.map(f64::from)), value).described(
            format!("{label}, where the dose is above 2 % of its maximum. The scale spans its values above 10 %."),
        )
    }

    /// The colours of `map`, under the isodose lines of `dose`.
    fn wash(&self, map: &Map, dose: &Map) -> String {
        let (report, top) = (self.report, dose.scale.axis.span[1] as f32);
        let attributes = if report.patient { "opacity=\".62\"" } else { "opacity=\".92\" class=\"voxels\"" };
        let coloured = |i: usize| {
            let value = (map.value)(i);
            let is_low = map.coloured_from.is_some_and(|from| value < from);
            if is_low || !is_shown(report, &map.grid, i) { f32::NAN } else { value }
        };
        let figure = |(view, [geometry, outlines]): (&View, &[String; 2])| {
            let wash = view.slice(&map.grid, coloured).image(&map.scale, attributes);
            let in_body = |i: usize| if is_shown(report, &dose.grid, i) { (dose.value)(i).max(0.0) } else { 0.0 };
            let plane = view.slice(&dose.grid, in_body);
            let isodoses = ISODOSE_LEVELS.map(|level| plane.contour(level * top)).concat();
            view.figure(&format!("{geometry}{wash}{}{outlines}", stroke(&isodoses, "#fff", 0.8, false)))
        };
        let keys =
            self.outlined.iter().map(|structure| html::key(&structure.name, &colour::css(structure.colour), false));
        html::row(&self.views.iter().zip(&self.layers).map(figure).collect::<Vec<_>>())
            + &map.scale.bar()
            + &html::legend(keys)
    }
}

fn has_edges(report: &RunReport) -> bool {
    !report.patient && (2..=MAX_OUTLINED_MATERIALS).contains(&report.problem.medium.materials.len())
}

/// False for a voxel whose centre is in a patient's air.
fn is_shown(report: &RunReport, grid: &Grid, index: usize) -> bool {
    let medium = &report.problem.medium;
    let (point_mm, corner_mm) = (grid.centre_mm(grid.voxel(index)), medium.grid.min_mm());
    let voxel = [0, 1, 2]
        .map(|a| (((point_mm[a] - corner_mm[a]) / medium.grid.spacing_mm[a]) as usize).min(medium.grid.shape[a] - 1));
    !report.patient || density_g_cm3(medium, medium.grid.index(voxel)) > AIR_G_CM3
}

fn density_g_cm3(medium: &Medium, index: usize) -> f64 {
    medium.materials[usize::from(medium.voxels[index])].density_g_cm3
}

/// From 0 for black to 1 for white. A patient gets a soft-tissue window on top of the whole range, so that lung, fat,
/// muscle and bone all differ.
pub fn brightness(density_g_cm3: f64, patient: bool) -> f64 {
    match patient {
        true => 0.33 * density_g_cm3 + 0.4 * ((density_g_cm3 - 0.9) / 0.4).clamp(0.0, 1.0),
        false => 0.04 + 0.26 * density_g_cm3,
    }
}

fn geometry(view: &View, medium: &Medium, patient: bool) -> String {
    let slice = view.slice(&medium.grid, |i| brightness(density_g_cm3(medium, i), patient) as f32);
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
