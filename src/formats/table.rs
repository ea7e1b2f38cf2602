//! Tables of numbers in text, with any separator and either decimal mark.

use super::text::quoted;
use crate::error::{Error, Result};

/// In the order of preference; a space stands for any run of white space.
const SEPARATORS: [char; 5] = [';', '\t', '|', ' ', ','];
/// What a row under the header may hold, beside anything in brackets. They are spelt as [`key`] gives them.
const UNITS: [&str; 27] = [
    "", "1", "hu", "g_cm3", "g_cm_3", "g_cm³", "g_cc", "g_ml", "kg_m3", "kg_m_3", "kg_m³", "mm", "cm", "m", "mev",
    "rad", "mrad", "deg", "degree", "degrees", "mu", "1_mu", "percent", "a_u", "rel", "relative", "unitless",
];

#[derive(Clone)]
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
    /// The row between the header and the data that gives each column's unit.
    units: Option<Row>,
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
        // Further right, a percent sign is a unit.
        starts_comment(self.cell(0)) || self.cell(0).starts_with(['%', '`'])
    }

    pub fn number_count(&self) -> usize {
        if self.is_comment() { 0 } else { self.cells.iter().filter(|cell| number(cell).is_some()).count() }
    }

    fn filled_count(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    fn is_units(&self) -> bool {
        let is_unit = |cell: &String| {
            cell.starts_with(['[', '(']) && cell.ends_with([']', ')']) || UNITS.contains(&key(cell).as_str())
        };
        let is_no_number = |cell: &String| cell.contains(char::is_alphabetic) || cell.ends_with('-');
        self.cells.iter().all(is_unit) && self.cells.iter().any(is_no_number)
    }
}

impl Table {
    pub fn parse(text: &str) -> Result<Self> {
        let separator = separator(text);
        // A file of tabs often has a row that was typed with spaces.
        let is_typed = |line: &str| {
            separator == '\t'
                && !line.trim().contains('\t')
                && line.split_whitespace().take(2).filter_map(number).count() == 2
        };
        let cells = |line| split(line, if is_typed(line) { ' ' } else { separator });
        let rows = text.lines().enumerate().map(|(i, line)| Row { line: i + 1, cells: cells(line) });
        let mut preamble: Vec<Row> = rows.filter(|row| !row.cells.is_empty()).collect();
        // Columns that a spreadsheet left empty on the left.
        let indent = |row: &Row| row.cells.iter().take_while(|cell| cell.is_empty()).count();
        let margin = preamble.iter().map(indent).min().unwrap_or(0);
        preamble.iter_mut().for_each(|row| drop(row.cells.drain(..margin)));

        let (comments, rows): (_, Vec<_>) =
            preamble.split_off(first_data_row(&preamble)?).into_iter().partition(Row::is_comment);
        check_decimal_marks(&rows)?;
        let units = take_units(&mut preamble);
        let mut table = Self { preamble, rows, comments, units };
        table.close_gaps(separator);
        if separator == ' ' {
            table.join_words_of_names(text);
        }
        Ok(table)
    }

    /// The last row above the data that is neither a comment nor a row of units.
    pub fn header(&self) -> Option<&Row> {
        self.preamble.iter().rfind(|row| !row.is_comment())
    }

    /// A name for every column, followed by its unit if a row gives units. They come from the header, or else from
    /// the last line above the data that has a cell for each column, such as `# HU, density`.
    pub fn names(&self) -> Option<Row> {
        let width = self.rows[0].cells.len();
        let header = self.header().filter(|header| header.cells.len() >= width && header.filled_count() > 1).cloned();
        let fits = |row: &Row| row.cells.len() == width && row.text().contains(char::is_alphabetic);
        let mut names = header.or_else(|| self.preamble.iter().rev().map(uncommented).find(fits))?;
        for (name, unit) in names.cells.iter_mut().zip(self.units.iter().flat_map(|units| &units.cells)) {
            *name = format!("{name} {unit}").trim().to_owned();
        }
        Some(names)
    }

    /// Removes the empty cells that only line up the columns: tabs typed twice, or a spreadsheet's blank column.
    fn close_gaps(&mut self, separator: char) {
        let filled = self.rows[0].filled_count();
        let header = self.preamble.iter_mut().rfind(|row| !row.is_comment());
        let only_lines_up = separator == '\t'
            && self.rows.iter().all(|row| row.filled_count() == filled)
            && header.as_ref().is_none_or(|header| header.filled_count() <= filled);
        let header = header.filter(|header| header.filled_count() >= filled || !only_lines_up);
        let mut rows: Vec<&mut Row> = self.rows.iter_mut().chain(header).chain(&mut self.units).collect();
        let mut is_used = vec![false; rows.iter().map(|row| row.cells.len()).max().unwrap_or(0)];
        for row in &rows {
            row.cells.iter().zip(&mut is_used).for_each(|(cell, is_used)| *is_used |= !cell.is_empty());
        }
        for row in &mut rows {
            let mut columns = is_used.iter();
            row.cells.retain(|cell| columns.next() == Some(&true) && !(only_lines_up && cell.is_empty()));
        }
    }

    /// Between spaces, a name of several words is set off by a wider gap, or ends in its unit in brackets.
    fn join_words_of_names(&mut self, text: &str) {
        let width = self.rows[0].cells.len();
        let lines: Vec<&str> = text.lines().take(self.rows[0].line).collect();
        let header = self.header().map(|header| header.line);
        for row in self.preamble.iter_mut().filter(|row| row.is_comment() || Some(row.line) == header) {
            let count = |cells: &[String]| cells.len() - usize::from(cells.first().is_some_and(|cell| cell == "#"));
            let line = lines[row.line - 1].replace('\t', "  ");
            let wide = line.split("  ").map(|cell| cell.trim().trim_matches('"')).filter(|cell| !cell.is_empty());
            let with_units = row.cells.chunk_by(|_, next| next.starts_with(['[', '('])).map(|words| words.join(" "));
            let choices: [Vec<String>; 3] =
                [wide.map(str::to_owned).collect(), with_units.collect(), row.cells.clone()];
            if let Some(cells) = choices.into_iter().find(|cells| count(cells) == width) {
                row.cells = cells;
            }
        }
    }
}

/// The first row that is at least half numbers, and two of them.
fn first_data_row(rows: &[Row]) -> Result<usize> {
    let holds_data = |row: &&Row| row.number_count() >= 2.max(row.filled_count() / 2);
    let last = rows.iter().rfind(holds_data).ok_or_else(|| Error::input("holds no rows of two or more numbers"))?;
    // Such as "Scanner 2, 120 kV" above rows of bare numbers.
    let is_title = |row: &Row| {
        last.number_count() == last.filled_count()
            && row.cells.len() > last.cells.len()
            && row.cell(0).starts_with(char::is_alphabetic)
            && row.cells.iter().rev().take(last.cells.len()).any(|cell| number(cell).is_none())
    };
    let mut first = rows.iter().position(|row| holds_data(&row) && !is_title(row)).unwrap_or_default();
    // A first row with a slip in it must not pass for a header.
    let width = rows[first].cells.len();
    let is_slip = |row: &Row| {
        row.number_count() > 0 && !row.is_units() && (row.cells.len() == width || row.number_count() == row.cells.len())
    };
    while let Some(slip) = rows[..first].iter().rposition(|row| !row.is_comment()).filter(|&i| is_slip(&rows[i])) {
        first = slip;
    }
    Ok(first)
}

/// A last row of units counts as such only under a row of names; by itself, `HU, g/cm3` is a header.
fn take_units(preamble: &mut Vec<Row>) -> Option<Row> {
    let last = preamble.iter().rposition(|row| !row.is_comment())?;
    let above = preamble[..last].iter().rfind(|row| !row.is_comment())?;
    let is_under_names = above.filled_count() >= preamble[last].filled_count().max(2);
    (preamble[last].is_units() && is_under_names).then(|| preamble.remove(last))
}

/// The filled cells, without the sign that makes them a comment.
fn uncommented(row: &Row) -> Row {
    let cells = row.cells.iter().map(|cell| cell.trim_start_matches(['#', '%', '/', ' ']).to_owned());
    Row { line: row.line, cells: cells.filter(|cell| !cell.is_empty()).collect() }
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
    cell.starts_with('#') && !is_error || cell.starts_with("//")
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
    let line = &without_thousands_spaces(line);
    let mut cells: Vec<String> = if separator == ' ' {
        line.trim_end()
            .trim_end_matches([',', ';'])
            .split_whitespace()
            .map(|cell| cell.trim_matches('"').to_owned())
            .collect()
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

/// Spreadsheets set thousands off by a no-break space. Without a tab or semicolon, it could also be the separator.
fn without_thousands_spaces(line: &str) -> String {
    let mut joined = line.to_owned();
    if line.contains([';', '\t']) {
        for (at, space) in line.rmatch_indices(['\u{a0}', '\u{202f}']) {
            let digits = line[at + space.len()..].chars().take_while(char::is_ascii_digit).count();
            if digits == 3 && line[..at].ends_with(|c: char| c.is_ascii_digit()) {
                joined.remove(at);
            }
        }
    }
    joined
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
            "# a\tb\n-1000\t\t0.5\n20\t\t1.03\n",
            "a\t\t\tb\n-1000\t0.5\n20\t\t1.03\n",
            "-1000 0.5\n20\t1.03\n",
            "a;;b\n-1000;;0,5\n20;;1,03\n",
            "Scanner 2 120 kV\n% 1 2\n// 3 4\n-1000 0.5\n20 1.03 // muscle\n",
            "a,b\nHU,1\n-1000,0.5\n20,1.03\n",
            "a;b\n-1\u{a0}000;0,5\n20;1,03\n",
            "-1\u{202f}000\t0,5\n20\t1,03\n",
            "```\n-1000 0.5,\n20 1.03;\n```\n",
        ] {
            assert_eq!(numbers(text).unwrap(), [[-1000.0, 0.5], [20.0, 1.03]], "{text}");
        }
    }

    #[test]
    fn columns_are_named_by_a_header_its_units_or_a_comment() {
        for top in [
            "CT number [HU],rho\n1,2",
            "A title\nCT number,rho\n[HU],\n1,2",
            "# =====\n# CT number [HU]\trho\n# =====\n1\t\t2",
            "# CT number [HU];rho\n1;2",
            "CT number [HU]    rho\n1   2",
            "CT number  rho\n[HU]\n1   2",
        ] {
            assert_eq!(Table::parse(top).unwrap().names().unwrap().cells, ["CT number [HU]", "rho"], "{top}");
        }
        let table = Table::parse("energy\tshifter\tx\nMeV\t\tmm\n70\t\t1\n80\t\t2\n").unwrap();
        assert_eq!((table.header().unwrap().cell(2), table.rows[0].cell(2)), ("x", "1"));
        assert_eq!(Table::parse("a,b\n-,-\n1,2\n").unwrap().header().unwrap().cells, ["a", "b"]);
        assert!(Table::parse("# Scanner A, room 2, May\n1,2\n").unwrap().names().is_none());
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
