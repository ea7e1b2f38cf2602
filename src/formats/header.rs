//! The text headers of MetaImage and NRRD: keys with values, and then the voxels or the name of their file.

use std::io::{BufRead, Read};
use std::path::Path;
use std::str::FromStr;

use super::text::quoted;
use super::{read_file, samples};
use crate::error::{Error, Result};

const MAX_BYTES: u64 = 1 << 20;

pub struct Header(Vec<(String, String)>);

impl Header {
    /// Reads `key separator value` lines up to the one that `is_last` accepts, or to the end.
    pub fn read(reader: &mut impl BufRead, separator: char, is_last: impl Fn(&str) -> bool) -> Result<Self> {
        let (mut entries, mut reader) = (Vec::new(), reader.take(MAX_BYTES));
        loop {
            let mut bytes = Vec::new();
            let length = reader.read_until(b'\n', &mut bytes).map_err(samples::damaged)?;
            if reader.limit() == 0 {
                return Err(Error::input("its header does not end within 1 MiB"));
            }
            let line = String::from_utf8_lossy(&bytes);
            let line = line.trim_start_matches('\u{feff}').trim();
            if let Some((key, value)) = line.split_once(separator) {
                entries.push((key.trim().to_owned(), value.trim().to_owned()));
            }
            if length == 0 || is_last(line) {
                return Ok(Self(entries));
            }
        }
    }

    /// The value of the first of these keys that is there.
    pub fn get(&self, keys: &[&str]) -> Option<&str> {
        let find = |key: &&str| self.0.iter().find(|(name, _)| name.eq_ignore_ascii_case(key));
        keys.iter().find_map(find).map(|(_, value)| value.as_str())
    }

    pub fn require(&self, key: &str) -> Result<&str> {
        self.get(&[key]).ok_or_else(|| Error::input(format!("its header has no {key}")))
    }

    /// Exactly `N` numbers, apart by spaces, commas or brackets.
    pub fn numbers<T: FromStr, const N: usize>(&self, keys: &[&str]) -> Result<Option<[T; N]>> {
        let Some(value) = self.get(keys) else { return Ok(None) };
        let words = value.split([' ', '\t', ',', '(', ')']).filter(|word| !word.is_empty());
        let numbers: Option<Vec<T>> = words.map(|word| word.parse().ok()).collect();
        let numbers = numbers.and_then(|numbers| numbers.try_into().ok());
        numbers.map(Some).ok_or_else(|| Error::input(format!("{} is {}, not {N} numbers", keys[0], quoted(value))))
    }

    /// The size of a three-dimensional image.
    pub fn shape(&self, dimensions_key: &str, sizes_key: &str) -> Result<[usize; 3]> {
        let dimensions = self.require(dimensions_key)?;
        if dimensions != "3" {
            return Err(Error::input(format!("{dimensions_key} is {}; a 3D image is needed", quoted(dimensions))));
        }
        self.numbers(&[sizes_key])?.ok_or_else(|| Error::input(format!("its header has no {sizes_key}")))
    }
}

/// Reads the voxels from the file that a header in `folder` names.
pub fn read_detached(
    folder: &Path,
    name: &str,
    parse: impl FnOnce(&mut dyn BufRead, u64) -> Result<Vec<f32>>,
) -> Result<Vec<f32>> {
    if name.starts_with("LIST") || name.contains('%') {
        return Err(Error::input("its voxels are spread over several files; save it as one file"));
    }
    read_file(&folder.join(name), |mut reader| {
        let length = reader.get_ref().metadata().map_err(samples::damaged)?.len();
        parse(&mut reader, length)
    })
}

/// Passes over `count` bytes.
pub fn skip(reader: &mut (impl Read + ?Sized), count: u64) -> Result<()> {
    std::io::copy(&mut reader.take(count), &mut std::io::sink()).map(drop).map_err(samples::damaged)
}
