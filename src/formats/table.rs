//! Tables of numbers in text, with any separator and either decimal mark.

use super::text::quoted;
use crate::error::{Error, Result};

/// In the order of preference; a space stands for any run of white space.
const SEPARATORS: [char; 5] = [';', '\t', '|', ' ', ','];

pub struct Row {
    /// Counted from 1.
    pub line: usize,
    pub cells: Vec<String>,
}

pub struct Table {
    /// Titles and comments above the data, and the header if there is one.
    pub preamble: Vec<Row>,
    pub rows: Vec<Row>,
    /// Those among and below the rows.
    pub comments: Vec<Row>,
}

impl Row {
    pub fn text(&self) -> String {
        self.cells.join(" ")
    }

    /// The cell, or nothing if the row is shorter.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub fn number(&self, column: usize, name: &str) -> Result<f64> {
        match self.cell(column) {
            "" => Err(self.error(format!("{name} is missing"))),
            cell => number(cell).ok_or_else(|| self.error(format!("{name} is {}, not a number", quoted(cell)))),
        }
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::input(message).at(format!("line {}", self.line))
    }

    fn is_comment(&self) -> bool {
        starts_comment(self.cell(0))
    }

    fn number_count(&self) -> usize {
        if self.is_comment() { 0 } else { self.cells.iter().filter(|cell| number(cell).is_some()).count() }
    }
}

impl Table {
    /// The data starts at the first row that is at least half numbers, and two of them.
    pub fn parse(text: &str) -> Result<Self> {
        let separator = separator(text);
        let rows = text.lines().enumerate().map(|(i, line)| Row { line: i + 1, cells: split(line, separator) });
        let mut preamble: Vec<Row> = rows.filter(|row| !row.cells.is_empty()).collect();
        // Columns that a spreadsheet left empty on the left.
        let indent = |row: &Row| row.cells.iter().take_while(|cell| cell.is_empty()).count();
        let margin = preamble.iter().map(indent).min().unwrap_or(0);
        preamble.iter_mut().for_each(|row| drop(row.cells.drain(..margin)));

        let is_data = |row: &Row| row.number_count() >= 2.max(row.cells.iter().filter(|c| !c.is_empty()).count() / 2);
        let mut first =
            preamble.iter().position(is_data).ok_or_else(|| Error::input("holds no rows of two or more numbers"))?;
        // A first row with a slip in it must not pass for a header.
        let width = preamble[first].cells.len();
        let is_slip =
            |row: &Row| row.number_count() > 0 && (row.cells.len() == width || row.number_count() == row.cells.len());
        while let Some(slip) =
            preamble[..first].iter().rposition(|row| !row.is_comment()).filter(|&i| is_slip(&preamble[i]))
        {
            first = slip;
        }
        let (comments, rows): (_, Vec<_>) = preamble.split_off(first).into_iter().partition(Row::is_comment);
        check_decimal_marks(&rows)?;
        Ok(Self { preamble, rows, comments })
    }

    /// The last row above the data that is not a comment.
    pub fn header(&self) -> Option<&Row> {
        self.preamble.iter().rfind(|row| !row.is_comment())
    }
}

/// A finite number with a decimal point or comma.
pub fn number(cell: &str) -> Option<f64> {
    let plain = || cell.replace('−', "-").replace(',', ".").parse().ok();
    let number: f64 = cell.parse().ok().or_else(plain)?;
    (number.is_finite() && !cell.starts_with(',') && !cell.ends_with(',')).then_some(number)
}

/// A column's name in lower case, with one underscore for each run of other signs: `Energy (MeV)` is `energy_mev`.
pub fn key(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

/// A spreadsheet's errors, such as `#N/A` and `#REF!`, are cells and must not hide a row.
fn starts_comment(cell: &str) -> bool {
    let is_error = cell == "#N/A" || cell == "#NV" || cell.ends_with(['!', '?']) && !cell.contains(' ');
    cell.starts_with('#') && !is_error
}

/// The one that finds the most numbers in the last lines.
fn separator(text: &str) -> char {
    let lines: Vec<&str> =
        text.lines().rev().filter(|line| line.contains(|c: char| c.is_ascii_digit())).take(20).collect();
    let numbers = |separator: char| -> usize {
        let count = |line: &&str| Row { line: 0, cells: split(line, separator) }.number_count();
        lines.iter().map(count).filter(|&count| count > 1).sum()
    };
    SEPARATORS.into_iter().min_by_key(|&separator| std::cmp::Reverse(numbers(separator))).unwrap_or(',')
}

/// Trimmed cells, without a trailing comment or trailing empty ones.
fn split(line: &str, separator: char) -> Vec<String> {
    let mut cells: Vec<String> = if separator == ' ' {
        line.split_whitespace().map(|cell| cell.trim_matches('"').to_owned()).collect()
    } else if line.contains('"') {
        let mut reader =
            csv::ReaderBuilder::new().delimiter(separator as u8).has_headers(false).from_reader(line.as_bytes());
        let record = reader.records().next().and_then(|record| record.ok()).unwrap_or_default();
        record.iter().map(|cell| cell.trim().trim_matches('"').to_owned()).collect()
    } else {
        line.split(separator).map(|cell| cell.trim().to_owned()).collect()
    };
    // Between separators, `#1` is a name.
    let is_comment = |cell: &String| {
        starts_comment(cell) && (separator == ' ' || !cell[1..].starts_with(|c: char| c.is_ascii_digit()))
    };
    if let Some(comment @ 1..) = cells.iter().position(is_comment)
        && cells[..comment].iter().any(|cell| !cell.is_empty())
    {
        cells.truncate(comment);
    }
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    cells
}

/// A comma is a decimal mark only if it cannot be a mark between thousands.
fn check_decimal_marks(rows: &[Row]) -> Result<()> {
    let with = |mark: char| {
        let cells = rows.iter().flat_map(|row| row.cells.iter().map(move |cell| (row, cell)));
        cells.filter(move |(_, cell)| cell.contains(mark) && number(cell).is_some())
    };
    let could_be_thousands = |cell: &str| {
        let parts = cell.trim_start_matches(['-', '−', '+']).split_once(',');
        parts.is_some_and(|(high, low)| high.len() <= 3 && !high.starts_with('0') && low.len() == 3)
    };
    match with(',').next() {
        Some((row, cell)) if with('.').next().is_some() || with(',').all(|(_, cell)| could_be_thousands(cell)) => {
            let remedy = "use one decimal mark throughout, best a point, and no mark between thousands";
            Err(row.error(format!("the comma in {} is ambiguous; {remedy}", quoted(cell))))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(text: &str) -> Result<Vec<[f64; 2]>> {
        Table::parse(text)?.rows.iter().map(|row| Ok([row.number(0, "a")?, row.number(1, "b")?])).collect()
    }

    #[test]
    fn dialects_give_the_same_numbers() {
        for text in [
            "-1000,0.5\n20,1.03\n",
            "a, b\n-1000, 0.5\n20, 1.03",
            "sep=;\nScanner 3;;\n;;\na;b;\n−1000,0;0,5;\n;;\n20,0;1,03;\n",
            "# 1 2\n  -1000 \t 0.5 # air\n#\n20\t1.03\n\n",
            "-1000,00 0,5\n20,00 1,03\n",
            "\"a\",\"b\"\n\"-1000\",\"0,5\"\n\"20\",\"1,03\"\n",
            ",a,b\n,-1E+03,5e-1\n,+20,1.03\n",
        ] {
            assert_eq!(numbers(text).unwrap(), [[-1000.0, 0.5], [20.0, 1.03]], "{text}");
        }
    }

    #[test]
    fn doubtful_rows_are_refused_by_line() {
        for (text, cause) in [
            ("a;b\n-1,000;0.5\n20;1.03\n", "line 2: the comma"),
            ("a;b\n1,000;5\n20;1\n", "line 2: the comma"),
            ("-1OOO,0.5\n20,1.03\n30,1.1\n", "line 1: a is"),
            ("1,2\n3,nan\n", "line 2: b is"),
            ("1,2\n3\n", "line 2: b is missing"),
            ("a,b\n1,\n# c\n3,4\n5,6\n", "line 2: b is missing"),
            ("a,b\n1,#REF!\n3,4\n5,6\n", "line 2: b is \"#REF!"),
            ("a,b\n1,2\n#N/A,4\n5,6\n", "line 3: a is \"#N/A"),
            ("a,b\n", "no rows"),
        ] {
            let message = numbers(text).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
