//! Self-contained HTML pages: inline SVG and PNG, with nothing to fetch. Only the viewer of slices needs a script.

pub(crate) mod axes;
pub(crate) mod chart;
mod check;
pub(crate) mod colour;
mod curves;
mod delivered;
mod difference;
mod histograms;
pub(crate) mod html;
mod map;
mod modes;
mod run;
mod slice;
#[cfg(test)]
mod tests;
mod viewer;
mod views;

pub use check::CheckReport;
pub use difference::{DifferenceReport, difference_page, figure_rows};
pub use run::{RunReport, run_page};
