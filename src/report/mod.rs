//! Self-contained HTML pages: inline SVG and PNG, with no script and nothing to fetch.

mod axes;
mod chart;
mod colour;
mod curves;
mod difference;
mod histograms;
mod html;
mod modes;
mod run;
mod slice;
#[cfg(test)]
mod tests;
mod views;

pub use difference::{DifferenceReport, difference_page, figure_rows};
pub use run::{RunReport, run_page};
