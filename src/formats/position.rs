//! How the patient lies on the table.

use std::fmt;

use super::text::quoted;
use crate::error::{Error, Result};

/// How the patient lies on the table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PatientPosition {
    code: &'static str,
    /// Along the table top's X, Y and Z.
    pub(super) left: [f64; 3],
    pub(super) head: [f64; 3],
}

impl PatientPosition {
    pub(super) const HEAD_FIRST_SUPINE: Self = Self::ALL[0];
    const ALL: [Self; 8] = [
        Self { code: "HFS", left: [1.0, 0.0, 0.0], head: [0.0, 1.0, 0.0] },
        Self { code: "HFP", left: [-1.0, 0.0, 0.0], head: [0.0, 1.0, 0.0] },
        Self { code: "FFS", left: [-1.0, 0.0, 0.0], head: [0.0, -1.0, 0.0] },
        Self { code: "FFP", left: [1.0, 0.0, 0.0], head: [0.0, -1.0, 0.0] },
        Self { code: "HFDL", left: [0.0, 0.0, -1.0], head: [0.0, 1.0, 0.0] },
        Self { code: "HFDR", left: [0.0, 0.0, 1.0], head: [0.0, 1.0, 0.0] },
        Self { code: "FFDL", left: [0.0, 0.0, -1.0], head: [0.0, -1.0, 0.0] },
        Self { code: "FFDR", left: [0.0, 0.0, 1.0], head: [0.0, -1.0, 0.0] },
    ];

    pub(super) fn parse(code: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|position| position.code.eq_ignore_ascii_case(code)).ok_or_else(|| {
            let known = Self::ALL.map(|position| position.code).join(", ");
            Error::input(format!("the patient position {} is not supported; these are: {known}", quoted(code)))
        })
    }
}

impl Default for PatientPosition {
    fn default() -> Self {
        Self::HEAD_FIRST_SUPINE
    }
}

impl fmt::Display for PatientPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.code)
    }
}
