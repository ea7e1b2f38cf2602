//! The `[[aperture]]` tables, put in front of the beams.

use std::f64::consts::TAU;

use nalgebra::Vector3;

use crate::case::limits::{POSITION_MM, all_within, at_most, within};
use crate::case::materials::Catalogue;
use crate::case::spec::{self, Spec};
use crate::model::{Aperture, Field};
use crate::{Error, Result};

/// A round opening is a polygon of the same area, with so many corners.
const CIRCLE_CORNERS: u32 = 96;

/// Gives every field the case's apertures, and air from the first of them on.
pub fn add(spec: &Spec, catalogue: &Catalogue, fields: &mut [Field]) -> Result<()> {
    if spec.aperture.is_empty() {
        return Ok(());
    }
    at_most("aperture", spec.aperture.len(), 10)?;
    if spec.plan.is_some() {
        return Err(Error::input("[[aperture]] goes with [[beam]] tables; a plan brings its own blocks and leaves"));
    }
    let direction = |field: &Field| Vector3::from(field.axes[2]);
    if fields.iter().any(|field| (direction(field) - direction(&fields[0])).norm() > 1e-9) {
        return Err(Error::input("with an [[aperture]] all beams need one direction; make a case for each direction"));
    }
    for field in fields {
        for (i, keys) in spec.aperture.iter().enumerate() {
            let aperture = aperture(keys, catalogue, field).map_err(|error| error.at(format!("aperture[{i}]")))?;
            field.apertures.push(aperture);
        }
        field.nozzle_mm = field.apertures.iter().map(|aperture| aperture.start_mm).reduce(f64::min);
    }
    Ok(())
}

fn aperture(keys: &spec::Aperture, catalogue: &Catalogue, field: &Field) -> Result<Aperture> {
    let matter = catalogue.named(&keys.material)?;
    let thickness_mm = within("thickness_mm", keys.thickness_mm, 0.1..=300.0)?;
    let position = Vector3::from(all_within("position_mm", keys.position_mm.0, POSITION_MM)?);
    let [x, y, depth_mm] = field.axes.map(|axis| (position - Vector3::from(field.origin_mm)).dot(&Vector3::from(axis)));
    Ok(Aperture {
        start_mm: depth_mm - thickness_mm,
        thickness_mm,
        composition: matter.composition,
        density_g_cm3: matter.density_g_cm3,
        outlines: vec![outline(keys)?.into_iter().map(|corner| [x + corner[0], y + corner[1]]).collect()],
        shields: false,
        divergent: false,
    })
}

fn outline(keys: &spec::Aperture) -> Result<Vec<[f64; 2]>> {
    match (keys.size_mm, keys.diameter_mm, &keys.outline_mm) {
        (Some(size_mm), None, None) => {
            let [across, up] = all_within("size_mm", size_mm.0, 0.5..=2000.0)?.map(|mm| [-mm / 2.0, mm / 2.0]);
            Ok(Aperture::rectangle(across, up))
        }
        (None, Some(diameter_mm), None) => {
            let step = TAU / f64::from(CIRCLE_CORNERS);
            let radius_mm = within("diameter_mm", diameter_mm, 0.5..=2000.0)? / 2.0 * (step / step.sin()).sqrt();
            let angles = (0..CIRCLE_CORNERS).map(|i| step * f64::from(i));
            Ok(angles.map(|angle| [radius_mm * angle.cos(), radius_mm * angle.sin()]).collect())
        }
        (None, None, Some(corners)) => {
            at_most("outline_mm", corners.len(), 10_000)?;
            if corners.len() < 3 || corners.iter().any(|corner| corner.len() != 2) {
                return Err(Error::input("outline_mm needs three or more corners, as [[x, y], [x, y], [x, y]]"));
            }
            corners.iter().map(|corner| all_within("outline_mm", [corner[0], corner[1]], -1000.0..=1000.0)).collect()
        }
        _ => Err(Error::input("give exactly one of the keys size_mm, diameter_mm and outline_mm")),
    }
}
