//! Where a spot at X = 30 mm, Y = 10 mm lands.

use dicom_dictionary_std::tags;

use super::*;

const ISOCENTRE_MM: [f64; 3] = [12.0, -8.0, 4.5];

/// The synthetic plan's first beam, set up anew. The angles are gantry, couch, pitch and roll.
fn field(position: &str, [gantry, couch, pitch, roll]: [f64; 4]) -> Field {
    let change = |plan: &mut Object| {
        edit(plan, tags::PATIENT_SETUP_SEQUENCE, |setups| set(&mut setups[0], tags::PATIENT_POSITION, position));
        edit(plan, tags::ION_BEAM_SEQUENCE, |beams| {
            edit(&mut beams[0], tags::ION_CONTROL_POINT_SEQUENCE, |points| {
                set(&mut points[0], tags::GANTRY_ANGLE, gantry.to_string());
                set(&mut points[0], tags::PATIENT_SUPPORT_ANGLE, couch.to_string());
                set(&mut points[0], tags::TABLE_TOP_PITCH_ANGLE, pitch as f32);
                set(&mut points[0], tags::TABLE_TOP_ROLL_ANGLE, roll as f32);
            });
        });
    };
    changed_plan(&Delivery::default(), change).unwrap().0.remove(0)
}

fn from_isocentre(field: &Field, depth_mm: f64) -> [f64; 3] {
    let point = field.point_mm([30.0, 10.0], depth_mm);
    [0, 1, 2].map(|a| point[a] - ISOCENTRE_MM[a])
}

/// Each row follows from picturing the room. Seen from the foot of the couch, the gantry at 90° is on the
/// right and its X points down; the couch at 90° has its head end on the left, and at 270° on the right.
#[test]
fn right_angles_land_where_the_room_says() {
    const LEFT: [f64; 3] = [1.0, 0.0, 0.0];
    const RIGHT: [f64; 3] = [-1.0, 0.0, 0.0];
    const BACK: [f64; 3] = [0.0, 1.0, 0.0];
    const FRONT: [f64; 3] = [0.0, -1.0, 0.0];
    const FEET: [f64; 3] = [0.0, 0.0, -1.0];
    const HEAD: [f64; 3] = [0.0, 0.0, 1.0];
    for (position, angles, lands_mm, towards) in [
        ("HFS", [0, 0, 0, 0], [30, 0, 10], BACK),
        ("HFS", [90, 0, 0, 0], [0, 30, 10], RIGHT),
        ("HFS", [0, 90, 0, 0], [10, 0, -30], BACK),
        ("HFS", [90, 270, 0, 0], [-10, 30, 0], FEET),
        ("HFP", [0, 0, 0, 0], [-30, 0, 10], FRONT),
        ("HFP", [270, 0, 0, 0], [0, 30, 10], RIGHT),
        ("HFP", [180, 90, 0, 0], [-10, 0, 30], BACK),
        ("FFS", [0, 0, 0, 0], [-30, 0, -10], BACK),
        ("FFS", [90, 0, 0, 0], [0, 30, -10], LEFT),
        ("FFS", [90, 90, 0, 0], [-10, 30, 0], FEET),
        ("FFP", [0, 0, 0, 0], [30, 0, -10], FRONT),
        ("FFP", [90, 0, 0, 0], [0, -30, -10], RIGHT),
        ("FFP", [270, 270, 0, 0], [-10, 30, 0], FEET),
        ("HFDL", [0, 0, 0, 0], [0, -30, 10], LEFT),
        ("HFDR", [0, 0, 0, 0], [0, 30, 10], RIGHT),
        ("FFDL", [0, 0, 0, 0], [0, 30, -10], LEFT),
        ("FFDR", [0, 0, 0, 0], [0, -30, -10], RIGHT),
        // Pitch raises the head end; roll lowers the side that is on the right.
        ("HFS", [0, 0, 90, 0], [30, 10, 0], FEET),
        ("HFS", [0, 0, 0, 90], [0, -30, 10], LEFT),
        ("HFS", [0, 0, 270, 90], [-10, -30, 0], HEAD),
    ] {
        let field = field(position, angles.map(f64::from));
        assert_eq!(
            (from_isocentre(&field, 0.0), field.axes[2]),
            (lands_mm.map(f64::from), towards),
            "{position} {angles:?}"
        );
    }
}

/// In the room the spot is 30 mm along (cos g, 0, −sin g) and 10 mm along Y, less towards the sources. The
/// head end of the couch points along (−sin c, cos c, 0), and its right side along (cos c, sin c, 0).
#[test]
fn oblique_angles_follow_from_trigonometry() {
    for (position, signs) in [("HFS", [1, -1, 1]), ("HFP", [-1, 1, 1]), ("FFS", [-1, -1, -1]), ("FFP", [1, 1, -1])] {
        for (gantry, couch) in [(30.0, 0.0), (135.0, 20.0), (250.0, 300.0), (359.0, 75.0)] {
            let field = field(position, [gantry, couch, 0.0, 0.0]);
            let ((sin_g, cos_g), (sin_c, cos_c)) = (gantry.to_radians().sin_cos(), couch.to_radians().sin_cos());
            for upstream_mm in [0.0, 200.0] {
                let (x, y) = (30.0 * (1.0 - upstream_mm / 1900.0), 10.0 * (1.0 - upstream_mm / 2300.0));
                let (across, up) = (x * cos_g + upstream_mm * sin_g, upstream_mm * cos_g - x * sin_g);
                let on_couch = [across * cos_c + y * sin_c, up, y * cos_c - across * sin_c];
                let expected = [0, 1, 2].map(|a| f64::from(signs[a]) * on_couch[a]);
                assert_near(&from_isocentre(&field, -upstream_mm), &expected, 1e-9);
            }
        }
    }
}
