//! The medium and the spots as a field sees them. The depth march and the nuclear secondaries work here.
//!
//! A frame's cells run along lines that fan out from the field's virtual sources; its planes lie across
//! the field's axis. Lateral positions are those where a line crosses the reference plane.

mod contribution;
mod dose_box;
mod gather;
mod lattice;
mod layer;
mod look;
mod path;
mod reconstruction;
mod scene;
mod tally;
mod track;
mod walk;

pub use contribution::Contribution;
pub use dose_box::{DoseBox, Target};
pub use gather::Sampling;
pub use lattice::{Extent, Frame};
pub use layer::{Layer, gaussian_cells, peak_share, split};
pub use path::{BeamPath, LayerSpread};
pub use scene::Scene;
pub use tally::Tally;
pub use track::{Proton, Segment, from_moments, upstream};
pub use walk::Walk;
