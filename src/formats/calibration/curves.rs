//! The curves in a calibration table: one for each column that holds a quantity, in each block of rows.

use super::quantity::{Mentions, Quantity};
use super::{MAX_VALUE, MIN_SPAN, MIN_VALUE, mcsquare};
use crate::error::{Error, Result};
use crate::formats::table::{Row, Table, key, number};

/// A planning system exports three or four curves for a scanner.
const MAX_BLOCKS: usize = 16;
/// The labels of a spreadsheet's rows that are no tissue.
const SUMMARIES: [&str; 6] = ["total", "totals", "sum", "summe", "mean", "average"];

pub struct Curve {
    /// CT number, rising, and value.
    pub points: Vec<[f64; 2]>,
    /// What the file says that the values are.
    pub quantity: Option<Quantity>,
    /// Where it does not say that clearly: whether it speaks of a density, and whether of something else.
    pub says_density: bool,
    pub hints_at_another: bool,
}

/// Which cells hold the CT numbers, and which the values, with what their names say.
struct Columns {
    numbers: usize,
    values: Vec<(usize, Mentions)>,
}

pub fn parse(text: &str) -> Result<Vec<Curve>> {
    let (starts, lines) = (block_starts(&Table::parse(text)?), text.lines().collect::<Vec<_>>());
    if starts.len() > MAX_BLOCKS {
        return Err(Error::input(format!("it holds more than {MAX_BLOCKS} curves; keep the one for this CT")));
    }
    let mut curves = Vec::new();
    for (i, &start) in starts.iter().enumerate() {
        let end = starts.get(i + 1).copied().unwrap_or(lines.len());
        // The empty lines keep the line numbers of messages right.
        curves.extend(parse_block(&("\n".repeat(start) + &lines[start..end].join("\n")))?);
    }
    Ok(curves)
}

/// The lines, from 0, on which curves begin: where the CT numbers start over under words that name a quantity.
fn block_starts(table: &Table) -> Vec<usize> {
    let mut rows: Vec<&Row> = table.rows.iter().chain(&table.comments).collect();
    rows.sort_by_key(|row| row.line);
    let (mut starts, mut is_titled) = (vec![0], false);
    let (mut first, mut last): (Option<f64>, Option<(usize, f64)>) = (None, None);
    for row in rows {
        let Some(ct_number) = number(row.cell(0)).filter(|_| row.number_count() >= 2) else {
            is_titled |= Mentions::of(&row.text()).names_a_curve();
            continue;
        };
        let first = *first.get_or_insert(ct_number);
        if let Some((line, _)) = last.filter(|&(_, last)| is_titled && last - first.max(ct_number) > MIN_SPAN) {
            starts.push(line);
        }
        (last, is_titled) = (Some((row.line, ct_number)), false);
    }
    starts
}

fn parse_block(text: &str) -> Result<Vec<Curve>> {
    let mut table = Table::parse(text)?;
    // Some programs count the rows on a line of its own, and some sign the table at its foot.
    if table.rows[0].cells == [(table.rows.len() - 1).to_string()] {
        table.rows.remove(0);
    }
    let is_summary = |row: &Row| SUMMARIES.contains(&key(row.cell(0)).as_str());
    if !table.rows.iter().all(is_summary) {
        table.rows.retain(|row| !is_summary(row));
    }
    let is_words = |row: &mut Row| row.cell(0).starts_with(char::is_alphabetic) && row.number_count() == 0;
    while let Some(footer) = table.rows.pop_if(is_words) {
        table.comments.push(footer);
    }

    let above = text.lines().take(table.rows[0].line - 1).collect::<Vec<_>>().join("\n");
    if key(&above).contains("material_label") {
        let remedy = format!("give the folder that holds it and {}", mcsquare::DENSITIES);
        return Err(Error::input(format!("this is MCsquare's table of materials; {remedy}")));
    }
    let columns = match named_columns(&table)? {
        Some(columns) => columns,
        None => unnamed_columns(&mut table.rows)?,
    };
    // With several curves side by side, the text speaks of them all.
    let title = if columns.values.len() == 1 { title(&above, &table.comments) } else { Mentions::default() };
    let curve = |&(column, name): &(usize, Mentions)| {
        let scale = if name.kg_m3 || title.kg_m3 { 1e-3 } else { 1.0 };
        // A table of densities may well say that it was checked against stopping powers.
        let titled = title.quantity().filter(|&quantity| !(title.plain_density && quantity == Quantity::StoppingPower));
        Ok(Curve {
            points: points(&table.rows, [columns.numbers, column], scale)?,
            quantity: name.quantity().or(titled),
            says_density: name.density || title.density,
            hints_at_another: [name, title].iter().any(|m| m.stopping_power || m.electron_density || m.relative),
        })
    };
    columns.values.iter().map(curve).collect()
}

/// What the text above the rows speaks of, or else the comments among and below them.
fn title(above: &str, comments: &[Row]) -> Mentions {
    let below = || Mentions::of_prose(&comments.iter().map(Row::text).collect::<Vec<_>>().join("\n"));
    Some(Mentions::of_prose(above)).filter(Mentions::names_a_curve).unwrap_or_else(below)
}

/// Nothing unless the names show both the CT numbers and a quantity.
fn named_columns(table: &Table) -> Result<Option<Columns>> {
    let Some(names) = table.names() else { return Ok(None) };
    let has_numbers = |column: usize| table.rows.iter().any(|row| number(row.cell(column)).is_some());
    let mentions = names.cells.iter().map(|name| Mentions::of(name)).enumerate();
    let (values, others): (Vec<_>, Vec<_>) =
        mentions.filter(|(_, name)| !name.spread).partition(|(_, name)| name.names_a_curve());
    let numbers: Vec<usize> = others.iter().filter(|(_, name)| name.ct_number).map(|&(column, _)| column).collect();
    // A title of several words can pass for a header, but then its words do not stand over the numbers.
    let is_over_numbers = numbers.iter().chain(values.iter().map(|(column, _)| column)).all(|&i| has_numbers(i));
    if values.is_empty() || numbers.is_empty() || !is_over_numbers {
        return Ok(None);
    }
    if numbers.len() > 1 {
        return Err(names.error("several columns hold CT numbers; keep the one for this CT's tube voltage"));
    }
    if !spans_ct_numbers(&table.rows, numbers[0]) {
        return Ok(None);
    }
    if let Some(row) = table.rows.iter().find(|row| row.number_count() > names.cells.len()) {
        return Err(row.error(format!("{} numbers where the header names {}", row.number_count(), names.cells.len())));
    }
    Ok(Some(Columns { numbers: numbers[0], values }))
}

/// Two numbers a row, in either order. The names of the tissues, if rows have them, are dropped.
fn unnamed_columns(rows: &mut [Row]) -> Result<Columns> {
    for row in rows.iter_mut() {
        match row.number_count() {
            2 => row.cells.retain(|cell| number(cell).is_some()),
            3.. => {
                let names = "\"hu\", and one \"density\", \"stopping power\" or \"electron density\"";
                return Err(row.error(format!("more than two columns; in a header row, name one {names}")));
            }
            _ => (),
        }
    }
    let numbers = usize::from(!spans_ct_numbers(rows, 0) && spans_ct_numbers(rows, 1));
    Ok(Columns { numbers, values: vec![(1 - numbers, Mentions::default())] })
}

fn spans_ct_numbers(rows: &[Row], column: usize) -> bool {
    let numbers = rows.iter().filter_map(|row| number(row.cell(column)));
    numbers.clone().fold(f64::MIN, f64::max) - numbers.fold(f64::MAX, f64::min) >= MIN_SPAN
}

fn points(rows: &[Row], [numbers, values]: [usize; 2], scale: f64) -> Result<Vec<[f64; 2]>> {
    let mut points = Vec::new();
    for row in rows {
        let (number, value) = (row.number(numbers, "the CT number")?, row.number(values, "the value")?);
        if !(0.0..=MAX_VALUE).contains(&(scale * value)) {
            return Err(row.error(format!("{value} is not a density in g/cm³ or a ratio to water; check its unit")));
        }
        if number.abs() > 1e6 {
            return Err(row.error(format!("{number} is not a CT number; correct the row")));
        }
        points.push([number, (scale * value).max(MIN_VALUE)]);
    }
    if !spans_ct_numbers(rows, numbers) {
        return Err(Error::input(format!("its CT numbers span less than {MIN_SPAN}; give them from air to bone")));
    }
    if points[0][0] > points[points.len() - 1][0] {
        points.reverse();
    }
    // A stable sort keeps the two sides of a step in their order.
    points.sort_by(|a, b| a[0].total_cmp(&b[0]));
    Ok(points)
}
