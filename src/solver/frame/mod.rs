//! The medium and the spots as a field sees them. The depth march and the nuclear halo work here.
//!
//! A frame's columns are lines that fan out from the field's virtual sources; its planes lie across
//! the field's axis. Lateral positions are those where a line crosses the reference plane.

mod approach;
mod equivalent;
mod gather;
mod lattice;
mod layer;
mod track;

pub use approach::{Approach, Reach};
pub use equivalent::{Equivalent, Scene, excitation_shape, scattering_power_mm};
pub use gather::{Patch, Reconstruction, Tally, Target};
pub use lattice::{Extent, Frame};
pub use layer::{Layer, gaussian_cells};
pub use track::{Proton, Segment, range_straggling_mm2};
