//! The text files of water tanks and planning systems: PTW's .mcc, IBA's ASCII (RFA300) and Eclipse's w2CAD.
//!
//! Each is a list of scans. A scan has lines of keys, then a line for each point, then a line that ends it.

use super::depth_dose::Scan;
use crate::formats::table::number;
use crate::formats::text::quoted;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Ptw,
    Iba,
    W2cad,
}

enum Line<'a> {
    /// A key in upper case, and its value.
    Key(String, &'a str),
    Point(&'a str),
    EndOfScan,
    Other,
}

/// A scan as the file has it.
#[derive(Default)]
struct Block<'a> {
    keys: Vec<(String, &'a str)>,
    /// Each with its line's number.
    points: Vec<(usize, &'a str)>,
}

impl Format {
    /// Tells it by the marks that only it has.
    pub fn of(text: &str) -> Option<Self> {
        text.lines().find_map(|line| match mark(line).as_str() {
            mark if mark.starts_with("BEGIN_SCAN") => Some(Self::Ptw),
            mark if mark.starts_with(":MSR") || mark.starts_with(":SYS") => Some(Self::Iba),
            mark if mark.starts_with("$NUMS") || mark.starts_with("$STOM") => Some(Self::W2cad),
            _ => None,
        })
    }

    /// The depth doses, and how many other scans there are.
    pub fn parse(self, text: &str) -> Result<(Vec<Scan>, usize)> {
        let (mut scans, mut others, mut block) = (Vec::new(), 0, Block::default());
        for (index, line) in text.lines().enumerate() {
            match self.line(line.trim()) {
                Line::Key(key, value) => block.keys.push((key, value)),
                Line::Point(point) => block.points.push((index + 1, point)),
                Line::EndOfScan => match std::mem::take(&mut block) {
                    block if self.is_depth_dose(&block) => scans.push(self.scan(&block)?),
                    _ => others += 1,
                },
                Line::Other => {}
            }
        }
        match block.points.last() {
            Some((line, _)) => {
                Err(Error::input(format!("it breaks off in a scan, after line {line}; export it again")))
            }
            None => Ok((scans, others)),
        }
    }

    fn line(self, line: &str) -> Line<'_> {
        let mark = mark(line);
        if self == Self::Ptw {
            return match line.split_once('=') {
                Some((key, value)) => Line::Key(key.trim().to_uppercase(), value.trim()),
                None if mark == "END_DATA" => Line::EndOfScan,
                None if mark.is_empty() || ["BEGIN_", "END_", "#"].iter().any(|start| mark.starts_with(start)) => {
                    Line::Other
                }
                None => Line::Point(line),
            };
        }
        let line = line.split('#').next().unwrap_or_default().trim();
        if let Some(entry) = line.strip_prefix('%').map(str::trim) {
            let (key, value) = entry.split_once(char::is_whitespace).unwrap_or((entry, ""));
            Line::Key(key.to_uppercase(), value.trim())
        } else if let Some(point) = line.strip_prefix(['=', '<']) {
            Line::Point(point.trim_end_matches('>'))
        } else if mark.starts_with(":EOM") || mark.starts_with("$ENOM") {
            Line::EndOfScan
        } else {
            Line::Other
        }
    }

    fn is_depth_dose(self, block: &Block) -> bool {
        let is = |key: &str, kinds: &[&str]| {
            block.value(key).is_none_or(|value| kinds.iter().any(|kind| value.to_uppercase().contains(kind)))
        };
        match self {
            Self::Ptw => is("SCAN_CURVETYPE", &["PDD"]),
            Self::Iba => is("SCN", &["DPT"]),
            Self::W2cad => is("TYPE", &["DEPTHDOSE", "OPD"]),
        }
    }

    fn scan(self, block: &Block) -> Result<Scan> {
        // PTW has the position, the reading and perhaps the reference chamber's. The others have x, y, z and the dose.
        let columns = match (self, block.value("AXIS").map(str::to_uppercase).as_deref()) {
            (Self::Ptw, _) => [0, 1],
            (Self::W2cad, Some("X")) => [0, 3],
            (Self::W2cad, Some("Y")) => [1, 3],
            _ => [2, 3],
        };
        let point = |&(line, text): &(usize, &str)| {
            let cells: Vec<&str> = text.split_whitespace().collect();
            match columns.map(|column| cells.get(column).copied().and_then(number)) {
                [Some(depth_mm), Some(dose)] => Ok([depth_mm, dose]),
                _ => {
                    Err(Error::input(format!("line {line}: {} is not a position and a dose", quoted(&cells.join(" ")))))
                }
            }
        };
        let points = block.points.iter().map(point).collect::<Result<Vec<_>>>()?;
        if let Some(count) = block.number(&["PTS", "PNTS"]).filter(|&count| count != points.len() as f64) {
            let fault = format!("a scan announces {count} points and has {}; export it again", points.len());
            return Err(Error::input(fault));
        }
        Ok(Scan { nominal_mev: block.number(&["ENERGY", "BMT", "NOMINALENERGY", "ENRG"]), points })
    }
}

impl Block<'_> {
    fn value(&self, key: &str) -> Option<&str> {
        self.keys.iter().rfind(|(other, _)| other == key).map(|(_, value)| *value)
    }

    /// The first number in the value of one of these keys.
    fn number(&self, keys: &[&str]) -> Option<f64> {
        keys.iter().find_map(|key| self.value(key)?.split_whitespace().find_map(number))
    }
}

/// The start of a line, in upper case and without spaces: Eclipse takes both `$STOM` and `$ STOM`.
fn mark(line: &str) -> String {
    line.chars().filter(|c| !c.is_whitespace()).take(16).collect::<String>().to_uppercase()
}
