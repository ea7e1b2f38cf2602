//! The medium and the spots as a field sees them. The depth march and the nuclear secondaries work here.

mod contribution;
mod lattice;
mod layer;
mod look;
mod path;
mod scene;
mod site;
mod track;

pub use contribution::{Contribution, Scored, gather};
pub use lattice::Extent;
pub use layer::{Layer, gaussian_cells, peak_share, split};
pub use path::{BeamPath, LayerSpread};
pub use scene::Scene;
pub use site::Site;
pub use track::{Proton, Segment, from_moments, upstream};

pub use crate::device::frame::Frame;
