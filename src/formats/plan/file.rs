//! Choosing the reader for a plan.

use std::path::Path;

use super::Plan;
use crate::Result;
use crate::formats::{dicom, spot_list, text};

/// Reads an RT Ion Plan, from its file or the folder that holds it, or a spot list in CSV.
pub fn read(path: &Path, warnings: &mut Vec<String>) -> Result<Plan> {
    if path.is_dir() || dicom::is_dicom(path) || path.extension().is_some_and(|e| e.eq_ignore_ascii_case("dcm")) {
        return dicom::read_plan(path, warnings);
    }
    spot_list::parse(&text::read(path)?).map_err(|error| error.at(path.display()))
}
