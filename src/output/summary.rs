//! `summary.json`.

use serde_json::{Map, Value, json};

use super::{Results, files};
use crate::case::Setup;

const NOTICE: &str = "Research software, not a medical device. Not for clinical use.";

pub fn of_run(results: &Results) -> Value {
    let (setup, solution) = (&results.setup, &results.solution);
    let chosen: Map<_, _> = solution.chosen.iter().map(|(key, value)| (key.clone(), json!(value))).collect();
    let factors = solution.factors.as_ref().map(|factors| {
        json!({ "energy_mev": factors.energy_mev, "angular_order": factors.angular_order, "grid": factors.grid })
    });
    let own = json!({
        "device": results.device,
        "seconds": results.seconds,
        "mean_rank": solution.mean_rank(),
        "max_rank": solution.ranks.iter().max(),
        "energy_in_mev": solution.balance.in_mev,
        "energy_deposited_mev": solution.balance.deposited_mev,
        "energy_escaped_mev": solution.balance.escaped_mev,
        "solver": chosen,
        "factors": factors,
        "warnings": results.warnings,
        "files": files::names(setup),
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
    summary["case"] = json!(setup.spec);
    drop_nulls(&mut summary);
    summary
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
