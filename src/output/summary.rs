//! `summary.json`.

use serde_json::{Map, Value, json};

use super::contents::file_names;
use super::quantity::Quantity;
use super::results::Results;
use crate::case::Setup;

const NOTICE: &str = "Research software, not a medical device. Not for clinical use.";

impl Results {
    /// The text of `summary.json`.
    pub fn summary_json(&self) -> String {
        format!("{:#}\n", of_run(self))
    }
}

pub fn of_run(results: &Results) -> Value {
    let (setup, solution) = (&results.setup, &results.solution);
    let chosen: Map<_, _> = solution.chosen.iter().map(|(key, value)| (key.clone(), json!(value))).collect();
    let factors = solution.factors.as_ref().map(|factors| {
        json!({ "energy_mev": factors.energy_mev, "angular_order": factors.angular_order, "grid": factors.grid })
    });
    let labelled = |quantity: Quantity| (quantity.name(setup), json!(quantity.label(setup)));
    let arrays: Map<_, _> = Quantity::all(setup).into_iter().map(labelled).collect();
    let own = json!({
        "device": results.device,
        "seconds": results.seconds,
        "mean_rank": solution.mean_rank(),
        "max_rank": solution.ranks.iter().max(),
        "energy_in_mev": solution.balance.in_mev,
        "energy_deposited_mev": solution.balance.deposited_mev,
        "energy_escaped_mev": solution.balance.escaped_mev,
        "scenarios": setup.has_scenarios().then_some(&setup.scenarios),
        "reference": results.check.as_ref().zip(setup.reference.as_ref()).map(|(check, reference)| check.summary(reference)),
        "limits_met": results.limits_met(),
        "arrays": arrays,
        "solver": chosen,
        "factors": factors,
        "warnings": results.warnings,
        "files": file_names(setup),
    });
    complete(setup, own)
}

/// Adds what every summary holds.
pub fn complete(setup: &Setup, own: Value) -> Value {
    let mut summary = json!({
        "format_version": 1,
        "program": "lowbeam",
        "version": env!("CARGO_PKG_VERSION"),
        "notice": NOTICE,
        "grid": setup.problem.dose_grid,
    });
    if let (Value::Object(summary), Value::Object(own)) = (&mut summary, own) {
        summary.extend(own);
    }
    summary["fractions"] = json!(setup.patient.plan.as_ref().and_then(|plan| plan.fractions));
    summary["fields"] = (0..setup.beam_count()).map(|index| beam(setup, index)).collect();
    summary["delivered"] =
        json!(setup.patient.plan.as_ref().map(|plan| &plan.deviations).filter(|all| !all.is_empty()));
    summary["protons_replaced"] = json!(setup.reweighted.then_some(true));
    summary["case"] = anonymous_case(setup);
    drop_nulls(&mut summary);
    summary
}

/// The place and direction are those of its first field.
fn beam(setup: &Setup, index: usize) -> Value {
    let fields = &setup.problem.fields[setup.beam_fields(index)];
    let beam = setup.patient.plan.as_ref().map(|plan| &plan.beams[index]);
    let spots = || fields.iter().flat_map(|field| &field.spots);
    json!({
        "number": setup.number_of_beam(index),
        "spots": spots().count(),
        "protons": spots().map(|spot| spot.protons).sum::<f64>(),
        "settings": (fields.len() > 1).then_some(fields.len()),
        "origin_mm": fields.first().map(|field| field.origin_mm),
        "direction": fields.first().map(|field| field.axes[2]),
        "gantry_deg": beam.map(|beam| beam.gantry_deg),
        "couch_deg": beam.map(|beam| beam.couch_deg),
    })
}

/// Folders and files are often named after the patient, so only the machine's files keep their names.
fn anonymous_case(setup: &Setup) -> Value {
    let mut case = json!(setup.spec);
    for key in ["/ct/path", "/ct/series", "/plan/path", "/plan/delivered", "/reference/path", "/structures/path"] {
        if let Some(Value::String(text)) = case.pointer_mut(key) {
            *text = "(not recorded)".into();
        }
    }
    for key in ["/ct/calibration", "/plan/beam_model"] {
        if let Some(Value::String(text)) = case.pointer_mut(key) {
            *text = setup.patient.scrub(text.rsplit(['/', '\\']).next().unwrap_or_default());
        }
    }
    for (list, key) in
        [("/structures/override", "name"), ("/output/tissue", "structure"), ("/reference/limit", "structure")]
    {
        for entry in case.pointer_mut(list).and_then(Value::as_array_mut).into_iter().flatten() {
            if let Some(Value::String(name)) = entry.get_mut(key) {
                *name = setup.patient.scrub(name);
            }
        }
    }
    case
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(entries) => {
            entries.retain(|_, value| !value.is_null());
            entries.values_mut().for_each(drop_nulls);
        }
        Value::Array(entries) => entries.iter_mut().for_each(drop_nulls),
        _ => (),
    }
}
