//! The sections on a run's comparison with its reference dose.

use super::chart::{Line, Style};
use super::difference::{curves, figure_table};
use super::histograms::{self, dose_text, ink};
use super::html::{self, escape};
use super::map::Map;
use super::slice::focus_mm;
use crate::analysis::{Comparison, StructureComparison, maximum};

pub struct CheckReport<'a> {
    /// What the reference was read from.
    pub source: String,
    /// What both doses are, such as "Physical dose to water, one fraction".
    pub label: String,
    pub unit: String,
    pub comparison: &'a Comparison,
    /// In the order of the run's structures.
    pub structures: &'a [Option<StructureComparison>],
    /// What was converted or assumed.
    pub notes: &'a [String],
    /// Each limit in words, and whether it is met.
    pub limits: Vec<(String, bool)>,
}

impl<'a> CheckReport<'a> {
    pub(super) fn tiles(&self) -> Vec<(&'static str, String)> {
        let (gamma, missed) = (&self.comparison.gamma, self.limits.iter().filter(|(_, met)| !met).count());
        let mut tiles = Vec::new();
        tiles.extend((gamma.voxels > 0).then(|| ("Gamma pass rate", format!("{:.2} %", gamma.pass_percent))));
        tiles.extend(match (missed, self.limits.len()) {
            (_, 0) => None,
            (0, _) => Some(("Limits", "all met".into())),
            (_, count) => Some(("Limits", format!("{missed} of {count} missed"))),
        });
        tiles
    }

    pub(super) fn maps(&self) -> [Map<'a>; 4] {
        let [ours, theirs, difference, gamma] = Map::of_comparison(self.comparison, "Compared", ["Dose", &self.unit]);
        [
            ours.described(format!("{}: lowbeam's dose as it is compared with the reference.", self.label)),
            theirs.described(format!("{}: the reference.", self.label)),
            difference,
            gamma,
        ]
    }

    pub(super) fn overview(&self) -> String {
        let limit = |(text, met): &(String, bool)| {
            let verdict = if *met { "<b class=\"met\">met</b>" } else { "<b class=\"missed\">missed</b>" };
            vec![verdict.to_owned(), escape(text)]
        };
        let mut body = html::list(self.notes);
        if !self.limits.is_empty() {
            body += &format!("<h3>Limits</h3>{}", html::table("facts", &[], self.limits.iter().map(limit)));
        }
        body += &format!("<h3>Figures</h3>{}", figure_table(self.comparison));
        html::section(
            "Check against the reference",
            &format!("{}. The reference is {}.", self.label, self.source),
            &body,
        )
    }

    pub(super) fn curves_section(&self) -> String {
        let Comparison { grid, values: [_, theirs], .. } = self.comparison;
        let focus_mm @ [x, y, z] = focus_mm(grid, theirs, maximum(theirs));
        let caption = format!("{}. The lines along x, y and z meet at ({x:.1}, {y:.1}, {z:.1}) mm.", self.label);
        html::section(
            "Curves against the reference",
            &caption,
            &curves(self.comparison, ["Dose", &self.unit], focus_mm),
        )
    }

    pub(super) fn structures_section(&self) -> String {
        let compared = || self.structures.iter().enumerate().filter_map(|(index, one)| Some((index, one.as_ref()?)));
        let Some(highest_gy) = compared().flat_map(|(_, one)| &one.dvhs).map(|dvh| dvh.max_gy).reduce(f64::max) else {
            return String::new();
        };
        let lines = |(index, one): (usize, &StructureComparison)| {
            let [ours, theirs] = one.dvhs.each_ref().map(|dvh| histograms::curve(dvh, Some(index), highest_gy));
            [ours, Line { name: String::new(), style: Style::Dashed, ..theirs }]
        };
        let chart = histograms::chart(&self.unit, &compared().flat_map(lines).collect::<Vec<_>>());
        let row = |(_, one): (usize, &StructureComparison)| {
            let [ours, theirs] = one.dvhs.each_ref().map(|dvh| dvh.figures_gy().map(|gy| dose_text(gy, highest_gy)));
            let cell = |i: usize| {
                format!("{:+.2} %<br><small>{} / {}</small>", one.differences_percent[i], ours[i], theirs[i])
            };
            let (dvh, pass) =
                (&one.dvhs[0], one.gamma_pass_percent.map_or("–".into(), |percent| format!("{percent:.1} %")));
            [html::key(&dvh.name, &ink(dvh), false), html::number(dvh.volume_cm3), pass]
                .into_iter()
                .chain((0..5).map(cell))
                .collect()
        };
        let headings = ["Structure", "Volume (cm³)", "Gamma pass", "Mean", "D98", "D95", "D50", "D2"];
        let caption = format!(
            "{}, over the part of each structure that both grids cover. Solid lines are lowbeam's and dotted ones the \
             reference's. The table has lowbeam's figure less the reference's, in percent of the reference's maximum, \
             and under it the two in {}.",
            self.label, self.unit
        );
        let table = html::table("numbers scroll", &headings, compared().map(row));
        html::section("Structures against the reference", &caption, &(chart + &table))
    }
}
