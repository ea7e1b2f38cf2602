//! What was understood of a case, in words.

use serde::Serialize;

use crate::case::Setup;
use crate::case::spec::Scenario;
use crate::formats::plan::Deviations;
use crate::model::{Field, Grid, Method};

/// Lines of a label and a text.
pub fn describe(setup: &Setup) -> Vec<(String, String)> {
    let problem = &setup.problem;
    let mut lines = Vec::new();
    let mut add = |label: &str, text: String| lines.push((label.to_owned(), text));
    add(if setup.spec.phantom.is_some() { "Phantom" } else { "CT" }, grid(&problem.medium.grid));
    let densities = span(problem.medium.materials.iter().map(|material| material.density_g_cm3), 4);
    let source = setup.patient.calibrated_in.map_or(String::new(), |of| format!(", by a table of {}", of.name()));
    add("Materials", format!("{}, of {densities} g/cm³{source}", problem.medium.materials.len()));
    for i in 0..setup.beam_count() {
        let beam = setup.patient.plan.as_ref().map(|plan| &plan.beams[i]);
        let angles = beam.map_or(String::new(), |beam| {
            format!(
                "gantry {}°, couch {}°, {}, ",
                rounded(beam.gantry_deg, 2),
                rounded(beam.couch_deg, 2),
                beam.position
            )
        });
        add(&format!("Field {}", setup.number_of_beam(i)), angles + &fields(&problem.fields[setup.beam_fields(i)]));
    }
    for beam in setup.patient.plan.iter().flat_map(|plan| &plan.deviations) {
        add(&format!("Record {}", beam.beam), delivered(beam));
    }
    if let Some(fractions) = setup.patient.plan.as_ref().and_then(|plan| plan.fractions) {
        add("Fractions", format!("{fractions}; the dose is that of one"));
    }
    if !setup.patient.structures.is_empty() {
        let names: Vec<_> = setup.patient.structures.iter().map(|structure| structure.name.as_str()).collect();
        add("Structures", names.join(", ").replace(char::is_control, " "));
    }
    for (i, one) in setup.scenarios.iter().enumerate().filter(|_| setup.has_scenarios()) {
        add(&format!("Scenario {i}"), scenario(one));
    }
    let nuclear = if problem.physics.nuclear { "on" } else { "off" };
    add("Physics", format!("{} scattering, nuclear interactions {nuclear}", word(problem.physics.scattering)));
    let settings = &problem.settings;
    let solver = [
        Some(format!("{} method", word(settings.method))),
        (settings.method != Method::Depth).then(|| format!("{} scheme", word(settings.scheme))),
        Some(format!("{} accuracy", word(settings.accuracy))),
        settings.angular_order.map(|order| format!("P_{order}")),
        settings.tolerance.map(|tolerance| format!("tolerance {tolerance}")),
        settings.max_rank.map(|rank| format!("rank at most {rank}")),
    ];
    add("Solver", solver.into_iter().flatten().collect::<Vec<_>>().join(", "));
    add("Dose grid", grid(&problem.dose_grid));
    if !setup.rbe.is_physical() {
        add("RBE", setup.rbe_description());
    }
    if let Some(reference) = &setup.reference {
        add("Reference", format!("{} of {}", reference.source, grid(&reference.dose.grid)));
        reference.notes.iter().for_each(|note| add("", note.clone()));
    }
    lines
}

fn scenario(scenario: &Scenario) -> String {
    format!("shift {} mm, range {:+} %", point(scenario.shift_mm.0), scenario.range_percent)
}

fn grid(grid: &Grid) -> String {
    let shape = grid.shape.map(|count| count.to_string()).join(" x ");
    let spacing = grid.spacing_mm.map(|size| rounded(size, 3)).join(" x ");
    format!("{shape} voxels of {spacing} mm, from {} to {} mm", point(grid.min_mm()), point(grid.max_mm()))
}

/// The fields of one beam. The place, direction and devices are those of the first.
fn fields(fields: &[Field]) -> String {
    let Some(first) = fields.first() else { return "no spots".into() };
    let all = || fields.iter().flat_map(|field| &field.spots);
    let spots = if all().count() == 1 { "1 spot".into() } else { format!("{} spots", all().count()) };
    let energies = span(all().map(|spot| spot.energy_mev), 2);
    let sigmas = span(all().flat_map(|spot| spot.profile[0].optics.map(|optics| optics.sigma_mm)), 2);
    let protons: f64 = all().map(|spot| spot.protons).sum();
    let settings = if fields.len() > 1 { format!("in {} settings, the first ", fields.len()) } else { String::new() };
    let shifters = first.slabs.iter().map(|slab| ("range shifter", slab.thickness_mm));
    let apertures = first.apertures.iter().map(|aperture| ("aperture", aperture.thickness_mm));
    let devices: String =
        shifters.chain(apertures).map(|(kind, mm)| format!(", {kind} of {} mm", rounded(mm, 2))).collect();
    let (direction, origin) = (point(first.axes[2]), point(first.origin_mm));
    format!(
        "{spots} of {energies} MeV, sigma {sigmas} mm, {protons:.4e} protons, {settings}along {direction} through \
         {origin} mm{devices}"
    )
}

fn delivered(beam: &Deviations) -> String {
    format!(
        "{} of {} {}, interruptions: {}, {} of {} spots missed, positions off by {:.2} mm rms and {:.2} mm at most",
        rounded(beam.delivered_meterset, 2),
        rounded(beam.planned_meterset, 2),
        beam.unit,
        beam.interruptions,
        beam.missed_spots,
        beam.planned_spots,
        beam.rms_shift_mm,
        beam.largest_shift_mm,
    )
}

fn span(values: impl Iterator<Item = f64>, digits: i32) -> String {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let (low, high) = (rounded(low, digits), rounded(high, digits));
    if low == high { low } else { format!("{low} to {high}") }
}

fn point(point: [f64; 3]) -> String {
    format!("({})", point.map(|value| rounded(value, 3)).join(", "))
}

fn rounded(value: f64, digits: i32) -> String {
    // Adding zero turns −0 into 0.
    ((value * 10_f64.powi(digits)).round() / 10_f64.powi(digits) + 0.0).to_string()
}

/// A choice as the case file spells it.
fn word(choice: impl Serialize) -> String {
    serde_json::json!(choice).as_str().unwrap_or_default().into()
}
