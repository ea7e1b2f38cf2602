//! `report.html`.

use super::quantity::Quantity;
use super::results::Results;
use super::summary;
use crate::report::{RunReport, run_page};

pub fn of_run(results: &Results) -> String {
    let setup = &results.setup;
    let weighted = !setup.rbe.is_physical();
    let kind = if weighted { "RBE-weighted" } else { "Physical" };
    let letd = setup.problem.wanted.letd.then(|| results.values(Quantity::Letd));
    let rbe = setup.rbe.is_variable().then(|| results.values(Quantity::Rbe));
    run_page(&RunReport {
        // The name of a file or folder is often the patient's, so it does not serve as a title.
        title: match (&setup.spec.plan, &setup.spec.ct) {
            (Some(_), Some(_)) => "Plan on a CT",
            (Some(_), None) => "Plan on a phantom",
            (None, Some(_)) => "Beams on a CT",
            (None, None) => "Beams on a phantom",
        },
        problem: &setup.problem,
        solution: &results.solution,
        dose: &results.scenario_dose(0),
        dose_label: &format!("{kind} dose to medium{}", if setup.spec.plan.is_some() { ", one fraction" } else { "" }),
        dose_unit: &setup.rbe.unit(),
        letd: letd.as_deref(),
        letd_label: "Dose-averaged LET in the medium",
        rbe: rbe.as_deref(),
        rbe_label: &format!("The RBE by {}", setup.rbe_description()),
        patient: setup.spec.ct.is_some(),
        structures: &setup.patient.structures,
        dvhs: &results.dvhs[0],
        scenario_dvhs: if setup.has_scenarios() { &results.dvhs } else { &[] },
        check: results.check.as_ref().zip(setup.reference.as_ref()).map(|(check, reference)| check.page(reference)),
        deviations: setup.patient.plan.as_ref().map_or(&[], |plan| &plan.deviations),
        device: &results.device,
        seconds: results.seconds,
        warnings: &results.warnings,
        settings: &summary::of_run(results)["case"],
    })
}
