//! CT numbers to density and composition: Schneider, Bortfeld and Schlegel, Phys. Med. Biol. 45 (2000) 459.

use std::sync::LazyLock;

use super::table;
use crate::model::Composition;

/// The highest CT number of each tissue, and what it is made of.
static TISSUES: LazyLock<(Vec<f64>, Vec<Composition>)> = LazyLock::new(|| {
    let tissue = |row: Vec<f64>| {
        let total: f64 = row[1..].iter().sum();
        let mass_fractions = std::array::from_fn(|i| row.get(i + 1).map_or(0.0, |part| part / total));
        (row[0], Composition { mass_fractions, mean_excitation_ev: None })
    };
    table::rows(table::SCHNEIDER).into_iter().map(tissue).unzip()
});

/// Below −1000 everything is air.
pub fn density_g_cm3(hu: f64) -> f64 {
    match hu {
        ..=-98.0 => 0.00121 + (0.93 - 0.00121) * (hu + 1000.0).max(0.0) / 902.0,
        ..=14.0 => 1.018 + 0.000_893 * hu,
        ..=23.0 => 1.03,
        ..=100.0 => 1.003 + 0.001_169 * hu,
        _ => 1.017 + 0.000_592 * hu,
    }
}

/// An index into [`compositions`].
pub fn composition_index(hu: f64) -> usize {
    let limits = &TISSUES.0;
    limits.partition_point(|&limit| limit < hu).min(limits.len() - 1)
}

/// The 24 tissues, from air to cortical bone.
pub fn compositions() -> &'static [Composition] {
    &TISSUES.1
}
