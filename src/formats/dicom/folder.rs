//! Finding the DICOM files of one kind in a folder, whatever their names and whatever else lies there.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::Kind;
use super::dataset::Dataset;
use super::file::{File, first_element, read_start};
use crate::error::{Error, Result};

const MAX_ENTRIES: usize = 100_000;
/// Nearly always enough for the elements up to [`LAST_GROUP`].
const START_BYTES: u64 = 16 << 10;
/// The last group that tells files apart: series, position and thickness come by then.
const LAST_GROUP: u16 = 0x0020;

/// Gives `describe` the first elements of each file of this kind, in the order of their paths.
pub fn scan<T>(
    folder: &Path,
    kind: Kind,
    warnings: &mut Vec<String>,
    describe: impl Fn(&Path, &Dataset) -> Result<T>,
) -> Result<Vec<T>> {
    let (mut found, mut unreadable) = (Vec::new(), 0);
    for path in files(folder)? {
        let start = read_start(&path, START_BYTES)?;
        if first_element(&start).is_none() {
            unreadable += usize::from(path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("dcm")));
            continue;
        }
        let visit = |dataset: &Dataset| (Kind::of(dataset) == Some(kind)).then(|| describe(&path, dataset)).transpose();
        let file = File::new(start).ok();
        let class = file.as_ref().and_then(|file| file.class.as_deref());
        // Anonymisers can leave a UID of their own in the file header, which then says nothing.
        if class.is_some_and(|class| class.starts_with("1.2.840.10008.") && Kind::of_class(class) != Some(kind)) {
            continue;
        }
        found.extend(match file.as_ref().map(|file| file.dataset(LAST_GROUP)) {
            Some(Ok((dataset, true))) => visit(&dataset).map_err(|error| error.at(path.display()))?,
            _ => File::read(&path, |_, dataset| visit(dataset))?,
        });
    }
    let warning = format!("{unreadable} files named .dcm are not DICOM and were passed over");
    if unreadable > 0 && !warnings.contains(&warning) {
        warnings.push(warning);
    }
    Ok(found)
}

/// All files in and below the folder, but for hidden ones and the litter of archives.
fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    let (mut files, mut pending, mut seen) = (Vec::new(), vec![folder.to_owned()], HashSet::new());
    while let Some(current) = pending.pop() {
        let failed = |cause| Error::io(&current, cause);
        // Links can lead back to a folder already listed.
        if !seen.insert(fs::canonicalize(&current).unwrap_or_else(|_| current.clone())) {
            continue;
        }
        for entry in fs::read_dir(&current).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            let (name, path) = (entry.file_name(), entry.path());
            if name.as_encoded_bytes().starts_with(b".") || name == "__MACOSX" {
                continue;
            }
            if path.is_dir() {
                pending.push(path);
            } else if path.is_file() {
                files.push(path);
            }
            if files.len() + pending.len() + seen.len() > MAX_ENTRIES {
                let message = format!("holds more than {MAX_ENTRIES} files; name the folder of one patient");
                return Err(Error::input(message).at(folder.display()));
            }
        }
    }
    files.sort();
    Ok(files)
}

/// The one file among `paths`, which may hold copies of it. `key` is the case's key that picks one.
pub fn only(folder: &Path, kind: Kind, paths: &[PathBuf], key: &str) -> Result<Option<PathBuf>> {
    let Some((first, others)) = paths.split_first() else { return Ok(None) };
    let content = |path: &Path| File::read(path, |file, _| Ok(file.content().to_vec())).ok();
    if others.iter().all(|other| content(other).is_some_and(|bytes| Some(bytes) == content(first))) {
        return Ok(Some(first.clone()));
    }
    let line = |path: &PathBuf| match File::read(path, |_, dataset| Ok(kind.label(dataset))) {
        Ok(Some(label)) => format!("{} ({label})", path.display()),
        _ => path.display().to_string(),
    };
    let message = format!("holds {} files of the kind {}; pick one with {key}", paths.len(), kind.name());
    Err(Error::input(message + &list(paths.iter().map(line))).at(folder.display()))
}

/// Choices for a message, one a line.
pub fn list(choices: impl ExactSizeIterator<Item = String>) -> String {
    let more = if choices.len() > 20 { "\n  and more" } else { "" };
    choices.take(20).fold(String::from(":"), |text, choice| text + "\n  " + &choice) + more
}
