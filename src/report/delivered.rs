//! How the delivered spots differ from the plan.

use super::html::{self, escape, number};
use crate::formats::plan::Deviations;

/// Nothing unless the dose is that of treatment records.
pub fn section(beams: &[Deviations]) -> String {
    if beams.is_empty() {
        return String::new();
    }
    let row = |beam: &Deviations| {
        let [x, y] = beam.mean_shift_mm;
        let two = |first: String, second: String| format!("{first}<br><small>{second}</small>");
        let planned = format!("of {} {}", number(beam.planned_meterset), escape(beam.unit));
        let mut cells = vec![
            beam.beam.to_string(),
            two(number(beam.delivered_meterset), planned),
            beam.interruptions.to_string(),
            two(beam.missed_spots.to_string(), format!("of {}", beam.planned_spots)),
            format!("{x:+.2}, {y:+.2}"),
            format!("{:.2}", beam.rms_shift_mm),
            two(format!("{:.2}", beam.largest_shift_mm), format!("at {:.1} MeV", beam.largest_shift_energy_mev)),
            format!("{:.2}", beam.rms_meterset_percent),
            format!("{:+.2}", beam.largest_meterset_percent),
        ];
        if beam.delivered_meterset == 0.0 {
            cells[4..].fill("–".into());
        }
        cells
    };
    let headings = [
        "Beam",
        "Meterset",
        "Interruptions",
        "Spots missed",
        "Mean shift X, Y (mm)",
        "RMS shift (mm)",
        "Largest shift (mm)",
        "RMS of metersets (%)",
        "Largest (%)",
    ];
    let caption = "The dose is that of the treatment records. Shifts are of the delivered spots from the planned ones, \
                   in the plane of the isocentre; their mean and RMS are weighted by meterset. The last two columns \
                   compare the meterset of each spot that got any with its plan.";
    html::section(
        "Delivered against planned",
        caption,
        &html::table("numbers scroll", &headings, beams.iter().map(row)),
    )
}
