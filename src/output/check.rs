//! The comparison of a run with its reference dose, and the limits on it.

use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::analysis::{self, Comparison, Criteria, DepthAxis, Options, StructureComparison, maximum};
use crate::case::Setup;
use crate::case::setup::rbe::CLINICAL_RBE;
use crate::case::setup::reference::Reference;
use crate::case::spec::Limit;
use crate::model::Volume;
use crate::{Result, report};

/// Lighter voxels are left out: planning systems differ on whether air has a dose.
const AIR_G_CM3: f64 = 0.1;
/// If more of the reference's voxels above the threshold are left out, its coordinates are in doubt.
const LEFT_OUT_SHARE: f64 = 0.5;
/// A mean this close to an RBE or to the number of fractions, as a share, hints at a file that is mislabelled.
const TELLING_RATIO: f64 = 0.035;
/// Steps of the summary's DVHs.
const DVH_STEPS: usize = 100;

#[derive(Debug)]
pub struct Check {
    /// lowbeam's dose, in the reference's terms, against the reference.
    pub comparison: Comparison,
    /// In the order of the patient's structures.
    pub structures: Vec<Option<StructureComparison>>,
    pub notes: Vec<String>,
    pub verdicts: Vec<Verdict>,
}

/// One figure against its limit.
#[derive(Debug, Serialize)]
pub struct Verdict {
    pub structure: Option<String>,
    /// The key of the limit.
    pub figure: String,
    /// `None` if the figure could not be taken, which misses the limit.
    pub value: Option<f64>,
    pub limit: f64,
    pub met: bool,
}

impl Check {
    /// `dose` is physical, and to the reference's material.
    pub fn new(
        setup: &Setup,
        reference: &Reference,
        mut dose: Volume,
        density_g_cm3: &Volume,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        dose.values.iter_mut().for_each(|value| *value *= reference.rbe as f32);
        let keys = &reference.keys;
        let options = Options {
            criteria: Criteria {
                dose_percent: keys.dose_percent,
                distance_mm: keys.distance_mm,
                threshold_percent: keys.threshold_percent,
                local: keys.local,
            },
            depth: setup.problem.fields.first().map_or(DepthAxis::Z, |field| DepthAxis::nearest(field.axes[2])),
            mask: Some((density_g_cm3, AIR_G_CM3)),
        };
        let comparison = analysis::compare(&dose, reference.dose.clone(), &options)?;
        let structures = analysis::compare_structures(&setup.patient.structures, [&dose, &reference.dose], &comparison);
        let mut check = Self { comparison, structures, notes: reference.notes.clone(), verdicts: Vec::new() };
        check.verdicts =
            keys.limit.iter().zip(&reference.limited).flat_map(|(l, &s)| check.judge(setup, l, s)).collect();
        check.tell_left_out(reference, warnings);
        warnings.extend(mislabelled(setup, reference, 1.0 + check.comparison.figures.mean / 100.0));
        Ok(check)
    }

    pub fn pass_percent(&self) -> Option<f64> {
        (self.comparison.gamma.voxels > 0).then_some(self.comparison.gamma.pass_percent)
    }

    fn judge(&self, setup: &Setup, limit: &Limit, structure: Option<usize>) -> Vec<Verdict> {
        let own = structure.map(|index| self.structures[index].as_ref());
        let verdict = |figure: String, value: Option<f64>, limit: f64, met: bool| {
            let structure = structure.map(|index| setup.patient.structures[index].name.clone());
            Verdict { structure, figure, value, limit, met }
        };
        let gamma = limit.gamma_pass_percent.map(|least| {
            let value = own.map_or(self.pass_percent(), |own| own?.gamma_pass_percent);
            verdict("gamma_pass_percent".into(), value, least, value.is_some_and(|value| value >= least))
        });
        let differences = limit.differences_percent().into_iter().enumerate().filter_map(|(i, most)| {
            let value = own.map_or(Some(self.comparison.figures.mean), |own| Some(own?.differences_percent[i]));
            let (figure, most) = (format!("{}_percent", Limit::FIGURES[i]), most?);
            Some(verdict(figure, value, most, value.is_some_and(|value| value.abs() <= most)))
        });
        gamma.into_iter().chain(differences).collect()
    }

    fn tell_left_out(&mut self, reference: &Reference, warnings: &mut Vec<String>) {
        let (gamma, values) = (&self.comparison.gamma, &reference.dose.values);
        let threshold = f64::from(maximum(values)) * gamma.criteria.threshold_percent / 100.0;
        let above =
            || values.iter().zip(&gamma.map.values).filter(|&(&dose, _)| dose > 0.0 && f64::from(dose) >= threshold);
        let share = above().filter(|(_, index)| index.is_nan()).count() as f64 / above().count().max(1) as f64;
        let amount = format!("{:.1} % of the reference's voxels above the threshold", 100.0 * share);
        self.notes.push(format!(
            "Voxels of {AIR_G_CM3} g/cm³ or less, and those outside the CT or phantom, are left out of all but the \
             DVHs: {amount}."
        ));
        if share > LEFT_OUT_SHARE {
            warnings.push(format!("{amount} lie in air or outside the CT or phantom, and are not compared"));
        }
        let outside = self.comparison.outside_percent[0];
        if outside > 1.0 {
            self.notes.push(format!("{outside:.1} % of lowbeam's dose lies outside the reference's grid."));
        }
    }

    pub fn page<'a>(&'a self, reference: &Reference) -> report::CheckReport<'a> {
        report::CheckReport {
            source: reference.source.clone(),
            label: reference.label(),
            unit: reference.unit(),
            comparison: &self.comparison,
            structures: &self.structures,
            notes: &self.notes,
            limits: self.verdicts.iter().map(|verdict| (verdict.to_string(), verdict.met)).collect(),
        }
    }

    /// The `reference` of `summary.json`.
    pub fn summary(&self, reference: &Reference) -> Value {
        let (figures, gamma) = (&self.comparison.figures, &self.comparison.gamma);
        let dvhs = self.structures.iter().flatten().flat_map(|structure| &structure.dvhs);
        let top_gy = dvhs.map(|dvh| dvh.max_gy).reduce(f64::max);
        let doses_gy: Vec<f64> =
            top_gy.iter().flat_map(|top| (0..=DVH_STEPS).map(move |i| top * i as f64 / DVH_STEPS as f64)).collect();
        json!({
            "source": reference.source,
            "unit": reference.unit(),
            "fractions": reference.fractions,
            "rbe": reference.rbe,
            "dose_to": reference.dose_to,
            "shift_mm": reference.shift_mm,
            "notes": self.notes,
            "grid": self.comparison.grid,
            "maximum_gy": maximum(&self.comparison.values[1]),
            "gamma": gamma.summary(),
            "mean_percent": figures.mean,
            "p95_percent": figures.p95,
            "max_percent": figures.max,
            "dvh_dose_gy": doses_gy,
            "structures": self.structures.iter().flatten().map(|one| structure(one, &doses_gy)).collect::<Vec<_>>(),
            "limits": self.verdicts,
        })
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let place = self.structure.as_ref().map_or(String::new(), |name| format!(" of {name}"));
        let (value, bound) = match self.figure.starts_with("gamma") {
            true => (self.value.map(|value| format!("is {value:.2}")), "at least "),
            false => (self.value.map(|value| format!("is {value:+.2}")), "within ±"),
        };
        let value = value.unwrap_or("could not be taken".into());
        write!(f, "{}{place} {value}; the limit is {bound}{}", self.figure, self.limit)
    }
}

fn structure(structure: &StructureComparison, doses_gy: &[f64]) -> Value {
    let named = |values: [f64; 5], unit: &str| -> Map<String, Value> {
        Limit::FIGURES.iter().zip(values).map(|(name, value)| (format!("{name}_{unit}"), json!(value))).collect()
    };
    let [ours, theirs] = structure.dvhs.each_ref().map(|dvh| {
        let curve = doses_gy.iter().map(|&dose_gy| (1e3 * dvh.volume_percent(dose_gy)).round() / 1e3);
        let mut figures = named(dvh.figures_gy(), "gy");
        figures.insert("dvh_volume_percent".into(), curve.collect());
        figures
    });
    json!({
        "name": structure.dvhs[0].name,
        "volume_cm3": structure.dvhs[0].volume_cm3,
        "gamma_pass_percent": structure.gamma_pass_percent,
        "difference": named(structure.differences_percent, "percent"),
        "lowbeam": ours,
        "reference": theirs,
    })
}

/// Some systems export RBE-weighted dose as physical, or one fraction as the plan's dose. The dose is never rescaled
/// to fit, since that would hide the very error that a check is for.
fn mislabelled(setup: &Setup, reference: &Reference, ratio: f64) -> Option<String> {
    let planned = setup.patient.plan.as_ref().and_then(|plan| plan.fractions).unwrap_or(1);
    let other_rbe = if reference.rbe == 1.0 { CLINICAL_RBE } else { 1.0 };
    let other_count = if reference.fractions == 1 { planned } else { 1 };
    let by_rbe = (other_rbe / reference.rbe, format!("reference.rbe = {other_rbe}"));
    let by_count =
        (f64::from(other_count) / f64::from(reference.fractions), format!("reference.fractions = {other_count}"));
    let by_both = (by_rbe.0 * by_count.0, format!("{} and {}", by_rbe.1, by_count.1));
    let mut remedies = [by_rbe, by_count, by_both].into_iter().filter(|(factor, _)| *factor != 1.0);
    let (_, keys) = remedies.find(|(factor, _)| (ratio * factor - 1.0).abs() < TELLING_RATIO)?;
    Some(format!(
        "the dose is {ratio:.3} times the reference in the high region; if the reference's file is mislabelled, \
         set {keys}"
    ))
}
