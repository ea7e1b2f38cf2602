//! Writes MCsquare's beam data library (BDL).

use super::Machine;
use super::model::Row;
use crate::formats::text::ascii;

const COLUMNS: &str = "NominalEnergy MeanEnergy EnergySpread ProtonsMU \
    Weight1 SpotSize1x Divergence1x Correlation1x SpotSize1y Divergence1y Correlation1y \
    Weight2 SpotSize2x Divergence2x Correlation2x SpotSize2y Divergence2y Correlation2y";
/// Polycarbonate: its density, and its number in the `Materials/list.dat` of opentps-core 2.0.0.
const LEXAN_G_CM3: f64 = 1.2;
const LEXAN_IN_MCSQUARE: u32 = 66;
/// MCsquare reads lines into a buffer of fixed size.
const MAX_COMMENT: usize = 200;
/// With a correlation of 0, or of 1e-6, MCsquare gives no dose and no message. So any that is smaller than this is
/// written as this, always positive, lest two rows interpolate to 0.
const LEAST_CORRELATION: f64 = 5e-4;

/// MCsquare knows the format by its first line, and each part by its title.
pub fn text(machine: &Machine, rows: &[Row], assumed: &[String]) -> String {
    let mut text = "--UPenn beam model (double gaussian)--\n".to_owned();
    text += &format!("# Fitted by lowbeam {}. Research software, not a medical device.\n", env!("CARGO_PKG_VERSION"));
    for assumption in assumed {
        text += &format!("# Assumed: {}\n", ascii(assumption, MAX_COMMENT));
    }
    let [x_mm, y_mm] = machine.source_distance_mm;
    for (from, distance_mm) in [("Nozzle exit", machine.nozzle_mm), ("SMX", x_mm), ("SMY", y_mm)] {
        text += &format!("\n{from} to Isocenter distance\n{distance_mm:?}\n");
    }
    for shifter in &machine.shifters {
        text += &format!(
            "\nRange Shifter parameters\nRS_ID = {}\nRS_type = binary\nRS_material = {}\nRS_density = {:?}\nRS_WET = {:?}\n",
            shifter.id.trim(),
            shifter.mcsquare_material.unwrap_or(LEXAN_IN_MCSQUARE),
            shifter.density_g_cm3.unwrap_or(LEXAN_G_CM3),
            shifter.water_equivalent_mm
        );
    }
    text += &format!("\nBeam parameters\n{} energies\n\n{}\n", rows.len(), COLUMNS.replace(' ', "\t"));
    text + &rows.iter().map(|row| line(row, machine.nozzle_mm)).collect::<String>()
}

fn line(row: &Row, nozzle_mm: f64) -> String {
    let mut line =
        format!("{:.3}\t{:.4}\t{:.5}\t{:.1}", row.nominal_mev, row.mean_mev, row.spread_percent, row.protons_per_mu);
    for (weight, envelopes) in [1.0 - row.weight2, row.weight2].into_iter().zip(row.envelopes) {
        line += &format!("\t{weight:.5}");
        for optics in envelopes.map(|envelope| envelope.optics(nozzle_mm)) {
            let correlation =
                if optics.correlation.abs() < LEAST_CORRELATION { LEAST_CORRELATION } else { optics.correlation };
            line += &format!("\t{:.5}\t{:.7}\t{correlation:.6}", optics.sigma_mm, optics.divergence_rad);
        }
    }
    line + "\n"
}
