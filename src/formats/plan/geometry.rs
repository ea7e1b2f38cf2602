//! From the gantry's axes to the patient's, by IEC 61217 and DICOM PS3.3 C.8.8.14.12.
//!
//! In the room, Y points from the isocentre to the gantry, Z up, and X to the right of one who faces the
//! gantry. Every angle is a right-handed turn: the gantry about Y, the couch about Z, then the table top's
//! pitch about its X and its roll about its Y. The patient's x points left, y posterior and z to the head.

use nalgebra::{Rotation3, Vector3};

use super::Beam;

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
