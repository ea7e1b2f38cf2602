//! The output folder: results appear in it whole or not at all, and other files in it are never touched.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use tempfile::TempDir;

use crate::{Error, Result};

/// It lists the other files of a result. It goes first and comes last, so a folder that has one is complete.
pub const SUMMARY: &str = "summary.json";
/// The result of commissioning. It is an input of later runs, so only another fit may replace it.
const BEAM_MODEL: &str = "beam-model.txt";

/// A hidden folder, on the output's file system, that takes the files until all are written.
pub struct Staging {
    hidden: TempDir,
    target: PathBuf,
    names: Vec<String>,
}

impl Staging {
    /// Fails if `target` cannot be written, or if one of `names` would replace a file that is not a result.
    pub fn new(target: &Path, names: Vec<String>) -> Result<Self> {
        if target.as_os_str().is_empty() {
            return Err(Error::input("the output folder has no name"));
        }
        replaceable(target, &names)?;
        let nearest = target.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
        if !nearest.is_dir() {
            return Err(Error::input("is a file, where the output needs a folder").at(nearest.display()));
        }
        let failed = |cause: std::io::Error| Error::io(nearest, format!("cannot write here ({})", cause.kind()));
        let hidden = tempfile::Builder::new().prefix(".lowbeam-").tempdir_in(nearest).map_err(failed)?;
        for side in ["new", "old"] {
            fs::create_dir(hidden.path().join(side)).map_err(failed)?;
        }
        Ok(Self { hidden, target: target.into(), names })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.hidden.path().join("new").join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        fs::write(self.path(name), contents).map_err(|cause| Error::io(&self.target.join(name), cause))
    }

    /// Puts the new result in the place of the old one.
    pub fn commit(self) -> Result<()> {
        let target = &self.target;
        let failed = |cause| Error::io(target, cause);
        fs::create_dir_all(target.parent().unwrap_or(target)).map_err(failed)?;
        if !target.exists() && fs::rename(self.hidden.path().join("new"), target).is_ok() {
            return Ok(());
        }
        fs::create_dir_all(target).map_err(failed)?;
        // Two runs into one folder take turns, where the platform can lock a folder.
        let _turn = File::open(target).and_then(|folder| folder.lock().map(|()| folder));
        let (old, aside) = (replaceable(target, &self.names)?, self.hidden.path().join("old"));
        let others = self.names.iter().map(String::as_str).filter(|&name| name != SUMMARY);
        let outgoing = old.iter().map(|name| (target.join(name), aside.join(name)));
        let incoming = others.chain([SUMMARY]).map(|name| (self.path(name), target.join(name)));
        let moves: Vec<_> = outgoing.chain(incoming).collect();
        for (done, (from, to)) in moves.iter().enumerate() {
            if let Err(cause) = fs::rename(from, to) {
                let undone = moves[..done].iter().rev().all(|(from, to)| fs::rename(to, from).is_ok());
                let kept = if undone {
                    String::new()
                } else {
                    format!("; the earlier result is in {}", self.hidden.keep().display())
                };
                return Err(Error::io(target, format!("cannot replace the result ({cause}){kept}")));
            }
        }
        Ok(())
    }
}

/// The files of the earlier result in `folder`, its summary first.
fn replaceable(folder: &Path, names: &[String]) -> Result<Vec<String>> {
    #[derive(Deserialize)]
    struct Listing {
        program: String,
        files: Vec<String>,
    }
    let listing = fs::read(folder.join(SUMMARY)).ok().and_then(|bytes| serde_json::from_slice::<Listing>(&bytes).ok());
    let mut old = listing.filter(|listing| listing.program == "lowbeam").map_or(Vec::new(), |listing| listing.files);
    old.retain(|name| {
        Path::new(name).file_name().is_some_and(|plain| plain == name.as_str()) && folder.join(name).is_file()
    });
    old.sort_by_key(|name| (name != SUMMARY, name.clone()));
    old.dedup();
    if old.iter().any(|name| name == BEAM_MODEL) && !names.iter().any(|name| name == BEAM_MODEL) {
        return Err(Error::input("holds a fitted beam model; choose another output folder").at(folder.display()));
    }
    match names.iter().find(|name| !old.contains(name) && folder.join(name).symlink_metadata().is_ok()) {
        Some(name) => Err(Error::input(format!(
            "{} is in the way, and is not part of an earlier result; move it or choose another output folder",
            folder.join(name).display()
        ))),
        None => Ok(old),
    }
}
