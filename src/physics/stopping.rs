//! Stopping power and range.

use std::sync::LazyLock;

use nalgebra::{Matrix4, Vector4};

use super::elements::{electrons_mol_g, excitation_ev, mixed_excitation_ev};
use super::{AIR, WATER, schneider, speed_squared, table};
use crate::model::{Composition, TISSUE_ELEMENTS};

/// 4π N_A r_e² m_e c², in MeV cm²/mol.
const BETHE_CONSTANT: f64 = 0.307_075;
/// Below this the tables do not follow Bethe's formula.
const BETHE_LIMIT_MEV: f64 = 2.0;

/// Rows of an energy and the elements' mass stopping powers, evenly spaced in ln E.
static ELEMENT_ROWS: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| table::rows(table::ELEMENT_STOPPING));

/// For each energy, tabulated over mixed stopping power as a linear function of a composition's [`features`].
///
/// The elements' tables were each matched to their own low-energy data, which leaves 0.1 to 0.3 % in a
/// mixture's range. Four tabulated materials tell how much comes from which elements.
static RESIDUAL: LazyLock<Vec<Vector4<f64>>> = LazyLock::new(|| {
    let tissue = |hu: f64, excitation_ev: f64| Composition {
        mean_excitation_ev: Some(excitation_ev),
        ..schneider::compositions()[schneider::composition_index(hu)]
    };
    let known = [("water", WATER), ("tissue0", tissue(0.0, 75.0)), ("bone", tissue(1600.0, 112.0)), ("air", AIR)];
    let ratios = known.each_ref().map(|(name, composition)| {
        let tabulated = table::column(table::MATERIAL_STOPPING, name);
        tabulated
            .iter()
            .zip(mixed_mev_cm2_g(composition))
            .map(|(tabulated, mixed)| tabulated / mixed)
            .collect::<Vec<_>>()
    });
    let design = Matrix4::from_rows(&known.each_ref().map(|(_, composition)| features(composition).transpose()));
    let inverse = design.try_inverse().expect("the four materials differ");
    (0..ratios[0].len()).map(|i| inverse * Vector4::from_fn(|material, _| ratios[material][i])).collect()
});

/// The mass fractions of all the elements of tissue, of carbon, of nitrogen and of those beyond oxygen.
fn features(composition: &Composition) -> Vector4<f64> {
    let fractions = &composition.mass_fractions[..TISSUE_ELEMENTS];
    Vector4::new(fractions.iter().sum(), fractions[1], fractions[2], fractions[4..].iter().sum())
}

/// The elements' tables mixed by mass, and moved by Bethe's formula to the compound's excitation energy.
fn mixed_mev_cm2_g(composition: &Composition) -> impl Iterator<Item = f64> {
    let free_ev = mixed_excitation_ev(composition, |element| element.excitation_ev);
    let shift = BETHE_CONSTANT * electrons_mol_g(composition) * (free_ev / excitation_ev(composition)).ln();
    ELEMENT_ROWS.iter().map(move |row| {
        let mixed: f64 = row[1..].iter().zip(&composition.mass_fractions).map(|(s, share)| s * share).sum();
        // An extreme excitation energy must not turn the slowest protons' loss into a gain.
        (mixed + shift / speed_squared(row[0].max(BETHE_LIMIT_MEV))).max(0.1 * mixed)
    })
}

/// From one tabulated energy to the next, S = S₀ (E/E₀)^exponent.
#[derive(Clone, Copy, Debug)]
struct Piece {
    log_energy: f64,
    stopping_mev_mm: f64,
    exponent: f64,
    range_mm: f64,
    /// E₀ / (S₀ (1 − exponent)), so that R = R₀ + scale ((E/E₀)^(1 − exponent) − 1).
    scale_mm: f64,
}

impl Piece {
    fn range_at(&self, log_energy: f64) -> f64 {
        (self.range_mm - self.scale_mm) + self.scale_mm * ((1.0 - self.exponent) * (log_energy - self.log_energy)).exp()
    }
}

/// Stopping power at unit density as a chain of power laws, whose range and its inverse are exact.
/// The first and last pieces go on beyond the table.
#[derive(Clone, Debug)]
pub struct Stopping {
    pieces: Vec<Piece>,
    pieces_per_log: f64,
}

impl Stopping {
    pub fn new(composition: &Composition) -> Self {
        // The other elements' tables hold as they are.
        let features = features(composition);
        let ratios = RESIDUAL.iter().map(|residual| (residual.dot(&features) + 1.0 - features[0]).clamp(0.7, 1.4));
        let values: Vec<f64> = mixed_mev_cm2_g(composition).zip(ratios).map(|(s, ratio)| 0.1 * s * ratio).collect();
        let (first, last) = (ELEMENT_ROWS[0][0].ln(), ELEMENT_ROWS[values.len() - 1][0].ln());
        let pieces_per_log = (values.len() - 1) as f64 / (last - first);
        let mut pieces: Vec<Piece> = Vec::with_capacity(values.len());
        for (i, pair) in values.windows(2).enumerate() {
            let log_energy = first + i as f64 / pieces_per_log;
            let exponent = ((pair[1] / pair[0]).ln() * pieces_per_log).min(0.9);
            let scale_mm = log_energy.exp() / (pair[0] * (1.0 - exponent));
            let range_mm = pieces.last().map_or(scale_mm, |below| below.range_at(log_energy));
            pieces.push(Piece { log_energy, stopping_mev_mm: pair[0], exponent, range_mm, scale_mm });
        }
        Self { pieces, pieces_per_log }
    }

    fn piece(&self, log_energy: f64) -> &Piece {
        let index = ((log_energy - self.pieces[0].log_energy) * self.pieces_per_log) as usize;
        &self.pieces[index.min(self.pieces.len() - 1)]
    }

    pub fn stopping_mev_mm(&self, energy_mev: f64) -> f64 {
        let log_energy = energy_mev.max(1e-9).ln();
        let piece = self.piece(log_energy);
        piece.stopping_mev_mm * (piece.exponent * (log_energy - piece.log_energy)).exp()
    }

    pub fn range_mm(&self, energy_mev: f64) -> f64 {
        let log_energy = energy_mev.max(0.0).ln();
        self.piece(log_energy).range_at(log_energy)
    }

    pub fn energy_mev(&self, range_mm: f64) -> f64 {
        let piece = &self.pieces[self.pieces.partition_point(|piece| piece.range_mm <= range_mm).saturating_sub(1)];
        let power = ((range_mm - (piece.range_mm - piece.scale_mm)) / piece.scale_mm).max(0.0);
        (piece.log_energy + power.ln() / (1.0 - piece.exponent)).exp()
    }
}
