//! From CT number to mass density.

use std::ops::RangeInclusive;
use std::path::Path;

use super::table::{Table, key};
use super::text;
use crate::error::{Error, Result};
use crate::physics::{AIR_DENSITY_G_CM3, schneider};

/// Osmium, the densest element, has 22.6.
const MAX_DENSITY_G_CM3: f64 = 23.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Calibration {
    /// CT number, rising, and density; none for Schneider's curve.
    points: Vec<[f64; 2]>,
}

impl Calibration {
    pub fn schneider() -> Self {
        Self { points: Vec::new() }
    }

    /// Reads two columns, CT number and density in g/cm³: MCsquare's text file, or CSV.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&text::read(path)?).map_err(|error| error.at(path.display()))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let table = Table::parse(text)?;
        let [number_column, density_column] = columns(&table)?;
        let mut points = Vec::new();
        for row in &table.rows {
            if row.cells.len() > 2 && table.header().is_none_or(|header| row.cells.len() > header.cells.len()) {
                return Err(row.error("more than two columns; name them \"hu\" and \"density\" in a header row"));
            }
            let (number, density) =
                (row.number(number_column, "the CT number")?, row.number(density_column, "the density")?);
            if !(0.0..=MAX_DENSITY_G_CM3).contains(&density) {
                return Err(
                    row.error(format!("{density} is not a density in g/cm³; the columns are CT number, then density"))
                );
            }
            // Tables often start at zero density, where no range is finite.
            points.push([number, density.max(AIR_DENSITY_G_CM3 / 10.0)]);
        }
        if points[0][0] > points[points.len() - 1][0] {
            points.reverse();
        }
        // A stable sort keeps the two sides of a step in their order.
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        if points[points.len() - 1][0] - points[0][0] < 100.0 {
            return Err(Error::input(
                "its CT numbers span less than 100; give CT number, then density, from air to bone",
            ));
        }
        Ok(Self { points })
    }

    /// The CT numbers that it covers; for Schneider's curve, those of a 12-bit scanner.
    pub fn range(&self) -> RangeInclusive<f64> {
        match self.points[..] {
            [[first, _], .., [last, _]] => first..=last,
            _ => -1024.0..=3071.0,
        }
    }

    /// Linear between the points of a table, and constant outside the range.
    pub fn density_g_cm3(&self, number: f64) -> f64 {
        let number = number.clamp(*self.range().start(), *self.range().end());
        if self.points.is_empty() {
            return schneider::density_g_cm3(number);
        }
        let above = self.points.partition_point(|point| point[0] < number);
        let (low, high) = (self.points[above.saturating_sub(1)], self.points[above]);
        if above == 0 { high[1] } else { low[1] + (high[1] - low[1]) * (number - low[0]) / (high[0] - low[0]) }
    }
}

/// The columns of CT number and density: by name if the header gives them, else the first two.
fn columns(table: &Table) -> Result<[usize; 2]> {
    let Some(header) = table.header() else { return Ok([0, 1]) };
    let has = |cell: &str, words: &[&str]| key(cell).split('_').any(|word| words.contains(&word));
    let is_other = |cell: &str| has(cell, &["stopping", "spr", "rsp", "rlsp", "electron", "red"]);
    let number = header.cells.iter().position(|cell| has(cell, &["hu", "ct", "hounsfield"]));
    let density = header.cells.iter().position(|cell| has(cell, &["density", "rho"]) && !is_other(cell));
    let width = table.rows[0].cells.len();
    match (number, density) {
        (Some(number), Some(density)) if number != density && header.cells.len() == width => Ok([number, density]),
        _ if header.cells.iter().any(|cell| is_other(cell)) => {
            Err(header.error("this is a table of stopping power or electron density; give mass density in g/cm³"))
        }
        _ if width > 2 => Err(header.error("more than two columns; name two of them \"hu\" and \"density\"")),
        _ => Ok([0, 1]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_interpolated_and_clamped_however_it_is_laid_out() {
        for text in [
            "# HU density\n-1000 0.002\n0 1\n0 1.1\n1000 1.6\n",
            "Material,Mass density (g/cm3),HU\nbone,1.6,1000\nmuscle,1.1,0\nwater,1,0\nair,0.002,-1000\n",
        ] {
            let calibration = Calibration::parse(text).unwrap();
            for (number, density) in [(-3000.0, 0.002), (-500.0, 0.501), (0.0, 1.0), (500.0, 1.35), (3000.0, 1.6)] {
                assert!((calibration.density_g_cm3(number) - density).abs() < 1e-12, "{number}");
            }
        }
    }

    #[test]
    fn tables_of_something_else_are_refused() {
        for (text, cause) in [
            ("HU,RSP\n-1000,0.001\n0,1\n", "stopping power"),
            ("-1000 1.2\n0 1000\n", "not a density"),
            ("0.001 0\n1 10\n", "span less"),
            ("-1000 0.001 0.001\n0 1 1\n", "more than two columns"),
        ] {
            let message = Calibration::parse(text).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
