//! From the gantry's axes to the patient's, by IEC 61217 and DICOM PS3.3 C.8.8.14.12.
//!
//! In the room, Y points from the isocentre to the gantry, Z up, and X to the right of one who faces the
//! gantry. Every angle is a right-handed turn: the gantry about Y and then about its own X, the couch about Z,
//! then the table top's pitch about its X and its roll about its Y. The patient's x points left, y posterior and
//! z to the head.

use nalgebra::{Rotation3, Vector3};

use super::{Format, Plan};
use crate::formats::position::PatientPosition;
use crate::model::{Field, Grid};

/// Angles closer than this are one: it moves a point 100 mm from the isocentre by under 0.1 mm.
const SAME_ANGLE_DEG: f64 = 0.05;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::formats) struct Angles {
    pub gantry_deg: f64,
    pub gantry_pitch_deg: f64,
    pub couch_deg: f64,
    pub pitch_deg: f64,
    pub roll_deg: f64,
}

impl Angles {
    /// The largest difference of an angle. Whole turns do not count.
    pub fn distance_deg(&self, other: &Self) -> f64 {
        let all = |a: &Self| [a.gantry_deg, a.gantry_pitch_deg, a.couch_deg, a.pitch_deg, a.roll_deg];
        let between = |(a, b): (f64, f64)| ((a - b + 180.0).rem_euclid(360.0) - 180.0).abs();
        all(self).into_iter().zip(all(other)).map(between).fold(0.0, f64::max)
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.distance_deg(other) < SAME_ANGLE_DEG
    }

    /// The gantry's X and Y, along which spots are scanned, and the direction of travel, in patient coordinates.
    pub(super) fn axes(&self, position: PatientPosition) -> [[f64; 3]; 3] {
        let turn = |axis, degrees: f64| Rotation3::from_axis_angle(&axis, (degrees % 360.0).to_radians());
        let table_top = turn(Vector3::z_axis(), self.couch_deg)
            * turn(Vector3::x_axis(), self.pitch_deg)
            * turn(Vector3::y_axis(), self.roll_deg);
        let gantry = turn(Vector3::y_axis(), self.gantry_deg) * turn(Vector3::x_axis(), self.gantry_pitch_deg);
        let gantry_on_table = table_top.inverse() * gantry;
        // Right angles come out exact, so that a solver can see that a beam runs along the grid.
        let exact = |x: f64| if (x - x.round()).abs() < 1e-15 { x.round() + 0.0 } else { x };
        let in_patient = |axis: Vector3<f64>| patient_axes(position).map(|p| exact(p.dot(&(gantry_on_table * axis))));
        [Vector3::x(), Vector3::y(), -Vector3::z()].map(in_patient)
    }
}

/// The patient's x, y and z along the table top's X, Y and Z.
fn patient_axes(position: PatientPosition) -> [Vector3<f64>; 3] {
    let (left, head) = (Vector3::from(position.left), Vector3::from(position.head));
    [left, head.cross(&left), head]
}

impl Plan {
    /// Puts the fields of a PlanPencil file on the image whose voxels are `grid`. MCsquare measures an isocentre from
    /// the image's corner: along the table top's X, upwards, and along its Y.
    pub fn place(&self, fields: &mut [Field], grid: &Grid, warnings: &mut Vec<String>) {
        if self.format != Format::PlanPencil || self.is_moved {
            return;
        }
        for field in &mut *fields {
            let [across, up, along] = field.origin_mm;
            let (on_table, axes) = (Vector3::new(across, along, up), patient_axes(self.beams[0].position));
            field.origin_mm = std::array::from_fn(|a| {
                let corner_mm = if axes[a].sum() > 0.0 { grid.min_mm()[a] } else { grid.max_mm()[a] };
                corner_mm + axes[a].dot(&on_table)
            });
        }
        if !self.beams[0].position_is_stated {
            let [x, y, z] = fields[0].origin_mm;
            warnings.push(format!(
                "the PlanPencil file is taken to be for this image, head first and supine, which puts its first \
                 isocentre at ({x:.1}, {y:.1}, {z:.1}) mm; if the image is the one that MCsquare itself read, set \
                 plan.patient_position to HFP"
            ));
        }
    }
}
