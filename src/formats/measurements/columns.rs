//! Tables whose header names the columns, in any order.

use std::ops::RangeInclusive;
use std::path::Path;

use super::{ENERGY_MEV, MAX_MEASUREMENTS, rounded_mev};
use crate::formats::table::{Row, Table, key};
use crate::formats::text::{self, quoted};
use crate::{Error, Result};

/// Columns that are not read.
const REMARKS: [&str; 7] = ["", "comment", "comments", "note", "notes", "remarks", "date"];

/// A row, read by the names of its columns.
pub struct Record<'a> {
    names: &'a [String],
    pub row: &'a Row,
}

/// Makes something of each row of a table with some of the `known` columns.
pub fn read<T>(path: &Path, known: &[&str], make: impl Fn(&Record) -> Result<T>) -> Result<Vec<T>> {
    let parse = |text: &str| {
        let table = Table::parse(text)?;
        if table.rows.len() > MAX_MEASUREMENTS {
            return Err(Error::input(format!("it has {} rows, and the limit is {MAX_MEASUREMENTS}", table.rows.len())));
        }
        let names = names(&table, known)?;
        let record = |row: &Row| match row.cells.len() {
            cells if cells > names.len() => Err(row.error(format!("{cells} values under {} names", names.len()))),
            _ => make(&Record { names: &names, row }),
        };
        table.rows.iter().map(record).collect::<Result<_>>()
    };
    parse(&text::read(path)?).map_err(|error| error.at(path.display()))
}

/// An unknown column is refused, since a misspelt one would otherwise be taken as not measured.
fn names(table: &Table, known: &[&str]) -> Result<Vec<String>> {
    let listed = known.join(", ");
    let header =
        table.names().ok_or_else(|| Error::input(format!("it needs a header row; the columns are {listed}")))?;
    let plain = |name: &str| name.replace('_', "");
    let mut names: Vec<String> = Vec::new();
    for cell in &header.cells {
        // A row of units may repeat the one in the name.
        let spelt = key(&cell.replace('%', " percent"));
        let mut words: Vec<&str> = spelt.split('_').collect();
        words.dedup();
        let name = words.join("_");
        match known.iter().find(|known| plain(known) == plain(&name)) {
            Some(known) if names.iter().any(|other| other == known) => {
                return Err(header.error(format!("column {known} is there twice")));
            }
            Some(known) => names.push((*known).into()),
            None if REMARKS.contains(&name.as_str()) => names.push(String::new()),
            None => return Err(header.error(format!("column {} is unknown; these are known: {listed}", quoted(cell)))),
        }
    }
    Ok(names)
}

impl Record<'_> {
    pub fn has_column(&self, name: &str) -> bool {
        self.names.iter().any(|other| other == name)
    }

    /// Nothing if there is no such column, or if its cell is empty.
    pub fn optional(&self, name: &str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
        let column = self.names.iter().position(|other| other == name);
        let Some(column) = column.filter(|&column| !self.row.cell(column).is_empty()) else { return Ok(None) };
        match self.row.number(column, name)? {
            value if range.contains(&value) => Ok(Some(value)),
            value => {
                let (low, high) = range.into_inner();
                Err(self.row.error(format!("{name} is {value}, outside {low} to {high}; check its unit")))
            }
        }
    }

    pub fn number(&self, name: &str, range: RangeInclusive<f64>) -> Result<f64> {
        self.optional(name, range)?.ok_or_else(|| self.row.error(format!("{name} is missing")))
    }

    pub fn nominal_mev(&self) -> Result<f64> {
        self.number("energy_mev", ENERGY_MEV).map(rounded_mev)
    }
}
