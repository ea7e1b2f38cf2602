//! The elements of tissue, implants, range shifters and apertures.

use crate::model::{Composition, ELEMENT_COUNT};

const AVOGADRO: f64 = 6.022_140_76e23;

pub struct Element {
    /// Z.
    pub charge: f64,
    /// A, in g/mol.
    pub mass: f64,
    /// The mean excitation energy behind the element's stopping table.
    pub excitation_ev: f64,
    /// ICRU 37's mean excitation energy in solid and liquid compounds.
    pub bound_excitation_ev: f64,
}

impl Element {
    /// Atoms in a cubic millimetre that holds `density_g_cm3` of this element.
    pub fn atoms_mm3(&self, density_g_cm3: f64) -> f64 {
        1e-3 * density_g_cm3 * AVOGADRO / self.mass
    }
}

const fn element(charge: f64, mass: f64, excitation_ev: f64, bound_excitation_ev: f64) -> Element {
    Element { charge, mass, excitation_ev, bound_excitation_ev }
}

/// The place in [`ELEMENTS`] of an atomic number.
pub fn element_of_charge(charge: f64) -> Option<usize> {
    ELEMENTS.iter().position(|element| element.charge == charge)
}

pub const HYDROGEN: usize = 0;
pub const OXYGEN: usize = 3;

/// In the order of [`crate::model::ELEMENT_SYMBOLS`].
pub const ELEMENTS: [Element; ELEMENT_COUNT] = [
    element(1.0, 1.00794, 19.2, 19.2),
    element(6.0, 12.0107, 81.0, 81.0),
    element(7.0, 14.0067, 82.0, 82.0),
    element(8.0, 15.9994, 95.0, 106.0),
    element(11.0, 22.98977, 149.0, 1.13 * 149.0),
    element(12.0, 24.305, 156.0, 1.13 * 156.0),
    element(15.0, 30.97376, 173.0, 1.13 * 173.0),
    element(16.0, 32.065, 180.0, 1.13 * 180.0),
    element(17.0, 35.453, 174.0, 180.0),
    element(18.0, 39.948, 188.0, 1.13 * 188.0),
    element(19.0, 39.0983, 190.0, 1.13 * 190.0),
    element(20.0, 40.078, 191.0, 1.13 * 191.0),
    element(4.0, 9.0122, 63.7, 1.13 * 63.7),
    element(5.0, 10.811, 76.0, 1.13 * 76.0),
    element(9.0, 18.9984, 115.0, 112.0),
    element(13.0, 26.9815, 166.0, 1.13 * 166.0),
    element(14.0, 28.0854, 173.0, 1.13 * 173.0),
    element(22.0, 47.867, 233.0, 1.13 * 233.0),
    element(23.0, 50.9415, 245.0, 1.13 * 245.0),
    element(24.0, 51.9961, 257.0, 1.13 * 257.0),
    element(25.0, 54.938, 272.0, 1.13 * 272.0),
    element(26.0, 55.845, 286.0, 1.13 * 286.0),
    element(27.0, 58.9332, 297.0, 1.13 * 297.0),
    element(28.0, 58.6934, 311.0, 1.13 * 311.0),
    element(29.0, 63.546, 322.0, 1.13 * 322.0),
    element(30.0, 65.38, 330.0, 1.13 * 330.0),
    element(40.0, 91.224, 393.0, 1.13 * 393.0),
    element(41.0, 92.9064, 417.0, 1.13 * 417.0),
    element(42.0, 95.95, 424.0, 1.13 * 424.0),
    element(46.0, 106.42, 470.0, 1.13 * 470.0),
    element(47.0, 107.8682, 470.0, 1.13 * 470.0),
    element(48.0, 112.411, 469.0, 1.13 * 469.0),
    element(50.0, 118.71, 488.0, 1.13 * 488.0),
    element(53.0, 126.904, 491.0, 1.13 * 491.0),
    element(56.0, 137.327, 491.0, 1.13 * 491.0),
    element(64.0, 157.25, 591.0, 1.13 * 591.0),
    element(73.0, 180.9479, 718.0, 1.13 * 718.0),
    element(74.0, 183.84, 727.0, 1.13 * 727.0),
    element(78.0, 195.08, 790.0, 1.13 * 790.0),
    element(79.0, 196.967, 790.0, 1.13 * 790.0),
    element(80.0, 200.59, 800.0, 1.13 * 800.0),
    element(82.0, 207.2, 823.0, 1.13 * 823.0),
    element(83.0, 208.98, 823.0, 1.13 * 823.0),
];

/// The sum of a property of the elements, weighted by mass.
pub fn mix(composition: &Composition, property: impl Fn(&Element) -> f64) -> f64 {
    let present = ELEMENTS.iter().zip(&composition.mass_fractions).filter(|&(_, &share)| share > 0.0);
    present.map(|(element, share)| share * property(element)).sum()
}

/// Z/A: moles of electrons in a gram.
pub fn electrons_mol_g(composition: &Composition) -> f64 {
    mix(composition, |element| element.charge / element.mass)
}

/// Bragg's rule: ln I is the mean over all electrons.
pub fn mixed_excitation_ev(composition: &Composition, excitation_ev: impl Fn(&Element) -> f64) -> f64 {
    (mix(composition, |e| e.charge / e.mass * excitation_ev(e).ln()) / electrons_mol_g(composition)).exp()
}

/// A material's I: its own if it has one, else by Bragg's rule. An element or alloy takes the elements' free
/// values, and a compound their values in compounds.
pub fn excitation_ev(composition: &Composition) -> f64 {
    /// With less than this mass fraction of H, N, O, F and Cl, a material is no compound.
    const COMPOUND_SHARE: f64 = 0.01;
    composition.mean_excitation_ev.unwrap_or_else(|| {
        let binding = mix(composition, |element| f64::from(matches!(element.charge as u32, 1 | 7 | 8 | 9 | 17)));
        let is_compound = binding >= COMPOUND_SHARE;
        mixed_excitation_ev(composition, |e| if is_compound { e.bound_excitation_ev } else { e.excitation_ev })
    })
}
