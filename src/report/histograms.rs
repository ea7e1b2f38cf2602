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
    let top = 1.02 * dvhs.iter().chain(scenarios.iter().flatten()).map(|dvh| dvh.max_gy).fold(0.0, f64::max);
    let doses = || (0..=STEPS).map(|step| top * step as f64 / STEPS as f64);
    let (mut bands, mut curves) = (Vec::new(), Vec::new());
    for (index, dvh) in dvhs.iter().enumerate() {
        let band = |dose: f64, side: usize| Some([dose, dvh_band(scenarios, index, |d| d.volume_percent(dose))?[side]]);
        let outline = doses().filter_map(|dose| band(dose, 0)).chain(doses().rev().filter_map(|dose| band(dose, 1)));
        if !scenarios.is_empty() {
            bands.push(Line { colour: ink(dvh), points: outline.collect(), style: Style::Shaded, ..Line::default() });
        }
        let points = doses().map(|dose| [dose, dvh.volume_percent(dose)]).collect();
        curves.push(Line { name: dvh.name.clone(), colour: ink(dvh), points, style: Style::Solid });
    }
    bands.append(&mut curves);
    let chart = Chart { heading: "", x: ["Dose", unit], y: ["Volume", "%"], size: [1030.0, 320.0] };

    let figures: [fn(&Dvh) -> f64; 4] = [|d| d.mean_gy, |d| d.dose_gy(98.0), |d| d.dose_gy(50.0), |d| d.dose_gy(2.0)];
    // All doses get the same decimals, so that a column can be read at a glance.
    let dose = |value: f64| if top > 0.1 { format!("{value:.3}") } else { html::number(value) };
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
    html::section("Dose-volume histograms", &caption, &(chart.draw(&bands) + &table))
}

/// The structure's colour, darkened if it would be lost on white.
fn ink(dvh: &Dvh) -> String {
    let [red, green, blue] = dvh.colour.map(f64::from);
    let factor = (170.0 / (0.21 * red + 0.72 * green + 0.07 * blue)).min(1.0);
    colour::css([red, green, blue].map(|channel| (factor * channel) as u8))
}
