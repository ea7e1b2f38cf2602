//! An optimiser's protons, in a file.

use std::path::Path;

use super::Case;
use crate::formats::table::{Row, Table, key, number};
use crate::formats::{npy, text};
use crate::{Error, Result};

impl Case {
    /// Takes [`Case::set_protons`] from a `.npy` file, a list with a number a line, or a table such as a matrix's
    /// `spots.csv`.
    pub(crate) fn read_protons(&mut self, path: &Path) -> Result<&mut Self> {
        let protons = if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("npy")) {
            npy::read(path)?.values.into_iter().map(f64::from).collect()
        } else {
            parse(&text::read(path)?).map_err(|error| error.at(path.display()))?
        };
        Ok(self.set_protons(protons))
    }
}

/// Whether the lines count up before a comma. Then it parts two columns, and is no decimal mark.
fn are_numbered(lines: &[&str]) -> bool {
    let counts: Option<Vec<u64>> = lines.iter().map(|line| line.split_once(',')?.0.parse().ok()).collect();
    counts.is_some_and(|counts| counts.len() > 1 && counts[0] <= 1 && (counts[0]..).zip(&counts).all(|(a, &b)| a == b))
}

fn parse(text: &str) -> Result<Vec<f64>> {
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let lines: Vec<&str> = lines.skip_while(|line| key(line) == "protons").collect();
    let unknown = || Error::input("give one number a line, or a table with a column named protons");
    if let Some(list) = lines.iter().copied().map(number).collect() {
        return if are_numbered(&lines) { Err(unknown()) } else { Ok(list) };
    }
    let table = Table::parse(text).map_err(|error| if text.contains(['\t', ',', ';']) { error } else { unknown() })?;
    let named = |name| table.header().and_then(|header| header.cells.iter().position(|cell| key(cell) == name));
    let column = named("protons").ok_or_else(unknown)?;
    // A spreadsheet may have sorted the rows.
    let numbered = |(place, row): (usize, &Row)| {
        let spot = named("column").map_or(Ok(place as f64), |column| row.number(column, "column"))?;
        Ok((spot, row.number(column, "protons")?))
    };
    let mut spots = table.rows.iter().enumerate().map(numbered).collect::<Result<Vec<_>>>()?;
    spots.sort_by(|a, b| a.0.total_cmp(&b.0));
    match spots.iter().enumerate().position(|(place, &(spot, _))| spot != place as f64) {
        Some(place) => Err(Error::input(format!("its column \"column\" must name each spot once; see near {place}"))),
        None => Ok(spots.into_iter().map(|(_, protons)| protons).collect()),
    }
}
