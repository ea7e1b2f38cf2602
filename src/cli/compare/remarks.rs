//! What the user must be told beside the figures.

#[derive(Default)]
pub struct Remarks {
    /// What was converted or assumed.
    pub notes: Vec<String>,
    /// Why the figures may mislead.
    pub warnings: Vec<String>,
}
