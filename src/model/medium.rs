//! What the protons travel through.

use serde::Serialize;

use super::Grid;

/// The elements that tissue is made of, in the order of [`Composition::mass_fractions`].
pub const ELEMENT_SYMBOLS: [&str; 12] = ["H", "C", "N", "O", "Na", "Mg", "P", "S", "Cl", "Ar", "K", "Ca"];

/// What a material is made of, whatever its density.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Composition {
    /// They sum to one.
    pub mass_fractions: [f64; 12],
    /// I. Without it, ICRU 37's values for elements in compounds are mixed.
    pub mean_excitation_ev: Option<f64>,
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
