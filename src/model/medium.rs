//! What the protons travel through.

use serde::{Serialize, Serializer};

use super::Grid;

pub const ELEMENT_COUNT: usize = 43;
/// So many of the elements, from the first on, are those of tissue.
pub const TISSUE_ELEMENTS: usize = 12;
/// In the order of [`Composition::mass_fractions`].
pub const ELEMENT_SYMBOLS: [&str; ELEMENT_COUNT] = [
    "H", "C", "N", "O", "Na", "Mg", "P", "S", "Cl", "Ar", "K", "Ca", "Be", "B", "F", "Al", "Si", "Ti", "V", "Cr", "Mn",
    "Fe", "Co", "Ni", "Cu", "Zn", "Zr", "Nb", "Mo", "Pd", "Ag", "Cd", "Sn", "I", "Ba", "Gd", "Ta", "W", "Pt", "Au",
    "Hg", "Pb", "Bi",
];

/// What a material is made of, whatever its density.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Composition {
    /// They sum to one.
    #[serde(serialize_with = "as_list")]
    pub mass_fractions: [f64; ELEMENT_COUNT],
    /// I. Without it, ICRU 37's values for its elements are mixed.
    pub mean_excitation_ev: Option<f64>,
}

impl Composition {
    /// From mass fractions by symbol, which are scaled to sum to one. Every symbol must be in [`ELEMENT_SYMBOLS`],
    /// so this is for constants and not for input.
    pub const fn of(parts: &[(&str, f64)], mean_excitation_ev: Option<f64>) -> Self {
        let (mut mass_fractions, mut total, mut part) = ([0.0; ELEMENT_COUNT], 0.0, 0);
        while part < parts.len() {
            total += parts[part].1;
            part += 1;
        }
        while part > 0 {
            part -= 1;
            let (symbol, fraction) = parts[part];
            mass_fractions[element_index(symbol).expect("the symbol is an element's")] += fraction / total;
        }
        Self { mass_fractions, mean_excitation_ev }
    }
}

/// The place of a symbol in [`ELEMENT_SYMBOLS`], in any letter case.
pub const fn element_index(symbol: &str) -> Option<usize> {
    let mut index = 0;
    while index < ELEMENT_COUNT {
        if ELEMENT_SYMBOLS[index].eq_ignore_ascii_case(symbol) {
            return Some(index);
        }
        index += 1;
    }
    None
}

/// Serde knows arrays of up to 32 values only.
fn as_list<S: Serializer>(fractions: &[f64; ELEMENT_COUNT], serializer: S) -> Result<S::Ok, S::Error> {
    fractions.as_slice().serialize(serializer)
}

/// A composition at a density.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Material {
    /// An index into [`Medium::compositions`].
    pub composition: usize,
    pub density_g_cm3: f64,
}

/// A phantom or a CT. Outside its grid is vacuum.
///
/// A CT has a few dozen compositions and one material for each CT number that occurs.
#[derive(Clone, Debug, PartialEq)]
pub struct Medium {
    pub grid: Grid,
    pub compositions: Vec<Composition>,
    pub materials: Vec<Material>,
    /// For each voxel, an index into `materials`.
    pub voxels: Vec<u16>,
}

impl Medium {
    /// The mean density of each voxel of `grid`, in g/cm³.
    pub fn density_on(&self, grid: &Grid) -> Vec<f32> {
        let share = self.grid.voxel_volume_mm3() / grid.voxel_volume_mm3();
        let densities: Vec<f32> = self.materials.iter().map(|m| (m.density_g_cm3 * share) as f32).collect();
        self.grid.rebin(|i| densities[usize::from(self.voxels[i])], grid)
    }
}
