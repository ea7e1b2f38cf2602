//! What a run gives: arrays in memory, and the files of the output folder.

mod check;
mod contents;
mod describe;
mod files;
mod folder;
mod influence;
mod page;
mod quantity;
mod results;
mod summary;
mod sums;

pub(crate) use check::Check;
pub(crate) use contents::file_names;
pub(crate) use describe::describe;
pub(crate) use files::check_folder;
pub(crate) use folder::Staging;
pub use influence::Influence;
pub(crate) use influence::spot_table;
pub use results::Results;
pub(crate) use results::{Timing, gray_per_mev};
pub(crate) use sums::Sums;
