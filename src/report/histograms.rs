//! Dose-volume histograms, with their bands over scenarios.

use super::chart::{Chart, Line, Style};
use super::{RunReport, colour, html};
use crate::analysis::{Dvh, dvh_band};

const STEPS: usize = 300;

pub fn section(report: &RunReport) -> String {
    let (dvhs, scenarios, unit) = (report.dvhs, report.scenario_dvhs, report.dose_unit);
    if dvhs.is_empty() {
        return String::new();
    }
    let highest_gy = dvhs.iter().chain(scenarios.iter().flatten()).map(|dvh| dvh.max_gy).fold(0.0, f64::max);
    let (mut bands, mut curves) = (Vec::new(), Vec::new());
    // Structures beside the grid have no histogram; the others keep their order.
    let mut structures = report.structures.iter().enumerate();
    for (index, dvh) in dvhs.iter().enumerate() {
        let structure = structures.find(|(_, structure)| structure.name == dvh.name).map(|(place, _)| place);
        if !scenarios.is_empty() {
            let edge = |side: usize| {
                let band = move |gy: f64| Some([gy, dvh_band(scenarios, index, |d| d.volume_percent(gy))?[side]]);
                doses(highest_gy).filter_map(band)
            };
            let points = edge(0).chain(edge(1).rev()).collect();
            bands.push(Line { colour: ink(dvh), points, style: Style::Shaded, structure, ..Line::default() });
        }
        curves.push(curve(dvh, structure, highest_gy));
    }
    bands.append(&mut curves);

    let figures: [fn(&Dvh) -> f64; 4] = [|d| d.mean_gy, |d| d.dose_gy(98.0), |d| d.dose_gy(50.0), |d| d.dose_gy(2.0)];
    let dose = |gy: f64| dose_text(gy, highest_gy);
    let row = |(index, dvh): (usize, &Dvh)| {
        let doses = figures.map(|figure| match dvh_band(scenarios, index, figure) {
            Some([low, high]) => format!("{} <small>({} to {})</small>", dose(figure(dvh)), dose(low), dose(high)),
            None => dose(figure(dvh)),
        });
        [html::key(&dvh.name, &ink(dvh), false), html::number(dvh.volume_cm3)].into_iter().chain(doses).collect()
    };
    let [mean, d98, d50, d2] = ["Mean", "D98", "D50", "D2"].map(|name| format!("{name} ({unit})"));
    let headings = ["Structure", "Volume (cm³)", &mean, &d98, &d50, &d2];
    let table = html::table("numbers scroll", &headings, dvhs.iter().enumerate().map(row));
    let mut caption = format!("{}.", report.dose_label);
    if !scenarios.is_empty() {
        caption += &format!(" Lines are the nominal dose; bands and brackets span the {} scenarios.", scenarios.len());
    }
    html::section("Dose-volume histograms", &caption, &(chart(unit, &bands) + &table))
}

fn doses(highest_gy: f64) -> impl DoubleEndedIterator<Item = f64> {
    (0..=STEPS).map(move |step| 1.02 * highest_gy * step as f64 / STEPS as f64)
}

pub fn curve(dvh: &Dvh, structure: Option<usize>, highest_gy: f64) -> Line {
    let points = doses(highest_gy).map(|gy| [gy, dvh.volume_percent(gy)]).collect();
    Line { name: dvh.name.clone(), colour: ink(dvh), points, style: Style::Solid, structure }
}

pub fn chart(unit: &str, lines: &[Line]) -> String {
    Chart { heading: "", x: ["Dose", unit], y: ["Volume", "%"], size: [1030.0, 320.0] }.draw(lines)
}

/// All doses of a table get the same decimals, so that a column can be read at a glance.
pub fn dose_text(gy: f64, highest_gy: f64) -> String {
    if highest_gy > 0.1 { format!("{gy:.3}") } else { html::number(gy) }
}

/// The structure's colour, darkened if it would be lost on white.
pub fn ink(dvh: &Dvh) -> String {
    let [red, green, blue] = dvh.colour.map(f64::from);
    let factor = (170.0 / (0.21 * red + 0.72 * green + 0.07 * blue)).min(1.0);
    colour::css([red, green, blue].map(|channel| (factor * channel) as u8))
}
