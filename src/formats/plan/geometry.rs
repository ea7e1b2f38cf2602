//! From the gantry's axes to the patient's, by IEC 61217 and DICOM PS3.3 C.8.8.14.12.
//!
//! In the room, Y points from the isocentre to the gantry, Z up, and X to the right of one who faces the
//! gantry. Every angle is a right-handed turn: the gantry about Y, the couch about Z, then the table top's
//! pitch about its X and its roll about its Y. The patient's x points left, y posterior and z to the head.

use std::fmt;

use nalgebra::{Rotation3, Vector3};

use super::Beam;
use crate::error::{Error, Result};
use crate::formats::text::quoted;

/// How the patient lies on the table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PatientPosition {
    code: &'static str,
    /// Along the table top's X, Y and Z.
    left: [f64; 3],
    head: [f64; 3],
}

impl PatientPosition {
    pub(in crate::formats) const HEAD_FIRST_SUPINE: Self = Self::ALL[0];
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

    pub(in crate::formats) fn parse(code: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|position| position.code.eq_ignore_ascii_case(code)).ok_or_else(|| {
            let known = Self::ALL.map(|position| position.code).join(", ");
            Error::input(format!("the patient position {} is not supported; these are: {known}", quoted(code)))
        })
    }
}

impl fmt::Display for PatientPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.code)
    }
}

impl Beam {
    /// The gantry's X and Y, along which spots are scanned, and the direction of travel, in patient coordinates.
    pub(super) fn axes(&self) -> [[f64; 3]; 3] {
        let turn = |axis, degrees: f64| Rotation3::from_axis_angle(&axis, degrees.to_radians());
        let table_top = turn(Vector3::z_axis(), self.couch_deg)
            * turn(Vector3::x_axis(), self.pitch_deg)
            * turn(Vector3::y_axis(), self.roll_deg);
        let gantry_on_table = table_top.inverse() * turn(Vector3::y_axis(), self.gantry_deg);
        let (left, head) = (Vector3::from(self.position.left), Vector3::from(self.position.head));
        // Right angles come out exact, so that a solver can see that a beam runs along the grid.
        let exact = |x: f64| if (x - x.round()).abs() < 1e-15 { x.round() + 0.0 } else { x };
        let in_patient =
            |axis: Vector3<f64>| [left, head.cross(&left), head].map(|p| exact(p.dot(&(gantry_on_table * axis))));
        [Vector3::x(), Vector3::y(), -Vector3::z()].map(in_patient)
    }
}
