//! Plain data that the other modules pass to each other.

mod field;
mod grid;
mod medium;
mod problem;
mod rebin;
mod solution;
mod structure;

pub use field::{Aperture, Field, Gaussian, Optics, Slab, Spot};
pub use grid::{Grid, Volume};
pub use medium::{Composition, ELEMENT_COUNT, ELEMENT_SYMBOLS, Material, Medium, TISSUE_ELEMENTS, element_index};
pub use problem::{Accuracy, Method, Physics, Problem, Scattering, Scheme, Settings, Wanted};
pub(crate) use rebin::Rebinning;
pub use solution::{Balance, Factors, LetSums, Solution};
pub use structure::{Contour, Fill, StoredMaterial, Structure};
