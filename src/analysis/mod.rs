//! Figures drawn from a dose: dose-volume histograms, and the comparison of two distributions.

mod compare;
mod dvh;
mod gamma;
mod sample;
mod structures;
#[cfg(test)]
mod tests;

pub use compare::{Comparison, DepthAxis, Options, compare};
pub use dvh::{Dvh, dvh_band, dvh_curves_csv, dvh_figures_csv, dvhs};
pub use gamma::{Criteria, GAMMA_LIMIT, Gamma};
pub use sample::{interpolate, maximum, summed_along};
pub use structures::{StructureComparison, compare_structures};
