//! Text files, however an editor or a spreadsheet saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

const MAX_BYTES: u64 = 64 << 20;

/// Reads a text file of up to 64 MiB. The result has no byte-order mark, and its lines end in `\n`.
pub fn read(path: &Path) -> Result<String> {
    let too_large = || Error::input("larger than 64 MiB, the limit for a text file").at(path.display());
    let file = File::open(path).map_err(|cause| Error::io(path, cause))?;
    if file.metadata().is_ok_and(|metadata| metadata.len() > MAX_BYTES) {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    file.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(|cause| Error::io(path, cause))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(too_large());
    }
    decode(&bytes).map_err(|error| error.at(path.display()))
}

/// UTF-8 or UTF-16, marked or not; anything else is taken as Windows-1252, which keeps all ASCII.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    // DOS programs end a file with Ctrl-Z, and some copies are padded with zeros.
    match text.as_deref().map(|text| text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0'])) {
        Some(text) if !text.contains('\0') => {
            Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
        }
        _ => Err(Error::input("not a text file, or in an unknown encoding; save it as plain text in UTF-8")),
    }
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// Up to 40 characters of a file's text, quoted, for a message.
pub fn quoted(text: &str) -> String {
    let mut short: String = text.chars().take(40).map(|c| if c.is_control() { '?' } else { c }).collect();
    if text.chars().count() > 40 {
        short.push('…');
    }
    format!("\"{short}\"")
}

/// Up to `limit` characters of a label, for a header that holds one line of ASCII.
pub fn ascii(label: &str, limit: usize) -> String {
    let plain = |c: char| match c {
        'µ' => 'u',
        '³' => '3',
        '\\' => '/',
        ' '..='~' => c,
        _ => ' ',
    };
    label.chars().take(limit).map(plain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_ends_give_the_same_text() {
        let text = "# Lægdsmand\na = 1\n";
        let windows = text.replace('\n', "\r\n");
        let wide = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
        let marked = format!("\u{feff}{windows}");
        for bytes in [
            marked.clone().into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            format!("{windows}\u{1a}").into_bytes(),
            WINDOWS_1252.encode(text).0.into_owned(),
            wide(&marked, u16::to_le_bytes),
            wide(&marked, u16::to_be_bytes),
            wide(text, u16::to_le_bytes),
            wide(text, u16::to_be_bytes),
        ] {
            assert_eq!(decode(&bytes).unwrap(), text);
        }
    }

    #[test]
    fn binary_files_are_refused() {
        assert!(decode(b"PK\x03\x04\0\0\x08rest").unwrap_err().to_string().contains("not a text file"));
    }
}
