//! Low-rank matrices on a device: their algebra, the growth of their bases, and their truncation.

mod algebra;
mod factors;
#[cfg(test)]
mod tests;

pub(crate) use algebra::{Algebra, Block};
pub use factors::{Augmented, LowRank, Truncation};
