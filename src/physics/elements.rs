//! The twelve elements of tissue.

use crate::model::Composition;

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

pub const HYDROGEN: usize = 0;
pub const OXYGEN: usize = 3;

/// In the order of [`crate::model::ELEMENT_SYMBOLS`].
pub const ELEMENTS: [Element; 12] = [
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
];

/// The sum of a property of the elements, weighted by mass.
pub fn mix(composition: &Composition, property: impl Fn(&Element) -> f64) -> f64 {
    ELEMENTS.iter().zip(composition.mass_fractions).map(|(element, share)| share * property(element)).sum()
}

/// Z/A: moles of electrons in a gram.
pub fn electrons_mol_g(composition: &Composition) -> f64 {
    mix(composition, |element| element.charge / element.mass)
}

/// Bragg's rule: ln I is the mean over all electrons.
pub fn mixed_excitation_ev(composition: &Composition, excitation_ev: impl Fn(&Element) -> f64) -> f64 {
    (mix(composition, |e| e.charge / e.mass * excitation_ev(e).ln()) / electrons_mol_g(composition)).exp()
}
