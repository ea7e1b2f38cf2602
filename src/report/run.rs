//! The page of one run.

use serde_json::Value;

use super::chart::LINE_COLOURS;
use super::html::{self, escape, number};
use super::views::Anatomy;
use super::{CheckReport, curves, delivered, histograms, modes};
use crate::analysis::Dvh;
use crate::formats::plan::Deviations;
use crate::model::{Balance, Problem, Solution, Structure};

/// Of a longer list in the settings, such as a thousand beams, only the start is shown.
const MAX_LISTED: usize = 8;

/// What the page shows. Its text is escaped here, but must already be free of patients' names and IDs.
pub struct RunReport<'a> {
    pub title: &'a str,
    pub problem: &'a Problem,
    pub solution: &'a Solution,
    /// On the solution's grid.
    pub dose: &'a [f32],
    /// Such as "Physical dose to medium, one fraction".
    pub dose_label: &'a str,
    pub dose_unit: &'a str,
    /// In keV/µm, on the solution's grid.
    pub letd: Option<&'a [f32]>,
    pub letd_label: &'a str,
    /// A variable RBE, on the solution's grid.
    pub rbe: Option<&'a [f32]>,
    pub rbe_label: &'a str,
    /// Whether the medium is a CT, to be shown in anatomical views.
    pub patient: bool,
    pub structures: &'a [Structure],
    pub dvhs: &'a [Dvh],
    /// For each scenario, histograms in the order of `dvhs`.
    pub scenario_dvhs: &'a [Vec<Dvh>],
    pub check: Option<CheckReport<'a>>,
    /// Of each beam, if the dose is that of treatment records.
    pub deviations: &'a [Deviations],
    pub device: &'a str,
    pub seconds: f64,
    pub warnings: &'a [String],
    /// The resolved case.
    pub settings: &'a Value,
}

pub fn run_page(report: &RunReport) -> String {
    let (scene, solution) = (Anatomy::new(report), report.solution);
    let spots = || report.problem.fields.iter().flat_map(|field| &field.spots);
    let ([nx, ny, nz], [dx, dy, dz]) = (solution.grid.shape, solution.grid.spacing_mm.map(|mm| mm as f32));
    let mut tiles = vec![
        ("Maximum dose", format!("{} {}", number(scene.peak_dose.into()), report.dose_unit)),
        ("Protons", number(spots().map(|spot| spot.protons).sum())),
        ("Fields, spots", format!("{}, {}", report.problem.fields.len(), spots().count())),
        ("Time", format!("{:.*} s", if report.seconds < 1.0 { 3 } else { 1 }, report.seconds)),
    ];
    if !solution.ranks.is_empty() {
        tiles.push(("Mean rank", format!("{:.1}", solution.mean_rank())));
    }
    let check = report.check.as_ref();
    tiles.extend(check.into_iter().flat_map(CheckReport::tiles));
    let solve = html::row(&[curves::rank_chart(report), balance(&solution.balance)]);
    let parts = [
        html::paragraph(&format!("{nx} × {ny} × {nz} voxels of {dx} × {dy} × {dz} mm. Device: {}.", report.device)),
        html::tiles(&tiles),
        html::list_section("warnings", "Warnings", report.warnings),
        check.map(CheckReport::overview).unwrap_or_default(),
        delivered::section(report.deviations),
        scene.sections(),
        histograms::section(report),
        check.map(|check| check.structures_section() + &check.curves_section()).unwrap_or_default(),
        curves::profiles_section(report, &scene),
        html::section("The solve", if report.warnings.is_empty() { "It raised no warnings." } else { "" }, &solve),
        solution.factors.as_ref().map(modes::section).unwrap_or_default(),
        settings(report),
    ];
    html::page(report.title, &parts)
}

fn balance(&Balance { in_mev, deposited_mev, escaped_mev }: &Balance) -> String {
    let percent = |mev: f64| if in_mev > 0.0 { 100.0 * mev / in_mev } else { 0.0 };
    let parts = [("Deposited", deposited_mev, LINE_COLOURS[0]), ("Escaped", escaped_mev, LINE_COLOURS[4])];
    let bar = parts.map(|(_, mev, colour)| format!("<i style=\"width:{:.2}%;background:{colour}\"></i>", percent(mev)));
    let rows = [("Brought in".to_owned(), in_mev)]
        .into_iter()
        .chain(parts.map(|(name, mev, colour)| (html::key(name, colour, false), mev)))
        .chain([("Unaccounted for".to_owned(), in_mev - deposited_mev - escaped_mev)])
        .map(|(name, mev)| vec![name, number(mev), format!("{:.3}", percent(mev)).replace("-0.000", "0.000")]);
    format!(
        "<div class=\"balance\"><h3>Energy balance</h3><div class=\"bar\">{}</div>{}{}</div>",
        bar.concat(),
        html::table("numbers", &["", "MeV", "%"], rows),
        html::paragraph("Escaped energy left the medium or missed it, stayed in a range shifter, or went to neutrals."),
    )
}

fn settings(report: &RunReport) -> String {
    let mut rows = Vec::new();
    flatten("", report.settings, &mut rows);
    let chosen = report.solution.chosen.iter();
    rows.extend(chosen.map(|(key, value)| [format!("chosen by the solver: {key}"), (*value as f32).to_string()]));
    let rows = rows.iter().map(|row| row.iter().map(|text| escape(text)).collect());
    html::section("Settings", "", &html::table("columns", &[], rows))
}

/// Adds a row of dotted key and value for everything that is set.
fn flatten(key: &str, value: &Value, rows: &mut Vec<[String; 2]>) {
    match value {
        Value::Null => {}
        Value::Array(items) if items.is_empty() => {}
        Value::Object(table) if !key.ends_with("mass_fractions") => {
            let dot = if key.is_empty() { "" } else { "." };
            table.iter().for_each(|(name, value)| flatten(&format!("{key}{dot}{name}"), value, rows));
        }
        Value::Array(items) if items[0].is_object() => {
            items.iter().take(MAX_LISTED).enumerate().for_each(|(i, item)| flatten(&format!("{key}[{i}]"), item, rows));
            if items.len() > MAX_LISTED {
                rows.push([key.to_owned(), format!("{} more, in summary.json", items.len() - MAX_LISTED)]);
            }
        }
        _ => rows.push([key.to_owned(), plain(value)]),
    }
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        Value::Object(table) => {
            table.iter().map(|(key, v)| format!("{key} {}", plain(v))).collect::<Vec<_>>().join(", ")
        }
        _ => value.to_string(),
    }
}
