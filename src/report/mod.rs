//! Self-contained HTML pages: inline SVG and PNG, with no script and nothing to fetch.

pub(crate) mod axes;
pub(crate) mod chart;
pub(crate) mod colour;
mod curves;
mod difference;
mod histograms;
pub(crate) mod html;
mod modes;
mod run;
mod slice;
#[cfg(test)]
mod tests;
mod views;

pub use difference::{DifferenceReport, difference_page, figure_rows};
pub use run::{RunReport, run_page};
