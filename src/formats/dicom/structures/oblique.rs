//! Axial contours from planes of any tilt, such as those of a tilted or sagittal CT.

use nalgebra::Vector3;

use super::drawing::Polygon;
use super::planes::{Plane, Planes};
use crate::model::Contour;

/// A tilted structure is cut by axial planes this many times closer than its own.
const CUTS_PER_SLAB: f64 = 3.0;
/// But by no more than this many.
const MAX_CUTS: f64 = 2000.0;

/// Each contour with the stretch of z that it stands for, plane after plane.
pub fn axial_contours(Planes { normal, planes, .. }: &Planes) -> Vec<(Contour, [f64; 2])> {
    let mut contours = Vec::new();
    if *normal == Vector3::z() {
        for plane in planes {
            let flat = |polygon: &&Polygon| polygon.iter().map(|point| [point.x, point.y]).collect();
            let contour = |points_mm| (Contour { z_mm: plane.height_mm, points_mm }, span_mm(plane));
            contours.extend(plane.polygons.iter().map(flat).map(contour));
        }
        return contours;
    }
    let thicknesses = planes.iter().map(|plane| (plane.reach_mm[0] + plane.reach_mm[1]) / normal.amax());
    let (thinnest, thickest) = (thicknesses.clone().fold(f64::MAX, f64::min), thicknesses.fold(0.0, f64::max));
    let is_steep = normal.iamax() != 2;
    let zs = planes.iter().flat_map(|plane| &plane.polygons).flat_map(|polygon| polygon.iter().map(|point| point.z));
    let margin_mm = if is_steep { 0.0 } else { thickest };
    let (low, high) = (zs.clone().fold(f64::MAX, f64::min) - margin_mm, zs.fold(f64::MIN, f64::max) + margin_mm);
    let step_mm = (thinnest / CUTS_PER_SLAB).max((high - low) / MAX_CUTS);
    // Cuts that straddle the faces of nearly axial slabs would move the whole structure by up to half a step.
    let low = if is_steep { low } else { low - (low - lowest_face_mm(normal, &planes[0])).rem_euclid(step_mm) };
    for cut in 0..((high - low) / step_mm).ceil() as usize {
        let [from_mm, z_mm, to_mm] = [0.0, 0.5, 1.0].map(|part| low + (cut as f64 + part) * step_mm);
        for plane in planes {
            for polygon in &plane.polygons {
                let pieces = if is_steep {
                    bars(polygon, normal, plane, z_mm)
                } else {
                    vec![strip(polygon, normal, plane, z_mm)]
                };
                let pieces = pieces.into_iter().filter(|points| points.len() >= 3);
                contours.extend(pieces.map(|points_mm| (Contour { z_mm, points_mm }, [from_mm, to_mm])));
            }
        }
    }
    contours
}

fn span_mm(plane: &Plane) -> [f64; 2] {
    [plane.height_mm - plane.reach_mm[0], plane.height_mm + plane.reach_mm[1]]
}

/// The z at which a gently tilted plane's slab begins, under the middle of its corners.
fn lowest_face_mm(normal: &Vector3<f64>, plane: &Plane) -> f64 {
    let zs = plane.polygons.iter().flat_map(|polygon| polygon.iter().map(|point| point.z));
    zs.clone().sum::<f64>() / zs.count() as f64 - plane.reach_mm[0] / normal.z
}

fn sides<T: Copy>(corners: &[T]) -> impl Iterator<Item = (T, T)> {
    corners.iter().copied().zip(corners.iter().copied().cycle().skip(1))
}

/// The part of a gently tilted polygon whose slab, drawn out along z, meets the axial plane.
fn strip(polygon: &Polygon, normal: &Vector3<f64>, plane: &Plane, z_mm: f64) -> Vec<[f64; 2]> {
    let [low, high] = span_mm(plane);
    let height = |[x, y]: [f64; 2]| normal.dot(&Vector3::new(x, y, z_mm));
    let flat: Vec<[f64; 2]> = polygon.iter().map(|point| [point.x, point.y]).collect();
    clip(&clip(&flat, |point| height(point) - low), |point| high - height(point))
}

/// The part of a polygon where `clearance`, a linear function, is not negative.
fn clip(points: &[[f64; 2]], clearance: impl Fn([f64; 2]) -> f64) -> Vec<[f64; 2]> {
    let mut kept = Vec::new();
    for (a, b) in sides(points) {
        let (at_a, at_b) = (clearance(a), clearance(b));
        kept.extend((at_a >= 0.0).then_some(a));
        if (at_a >= 0.0) != (at_b >= 0.0) {
            kept.push([0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * at_a / (at_a - at_b)));
        }
    }
    kept
}

/// The lines in which a steep polygon meets the axial plane, each drawn out to the thickness of its slab.
fn bars(polygon: &Polygon, normal: &Vector3<f64>, plane: &Plane, z_mm: f64) -> Vec<Vec<[f64; 2]>> {
    let (across, along) = (normal.iamax(), 1 - normal.iamax());
    let crossing = sides(polygon).filter(|(a, b)| (a.z < z_mm) != (b.z < z_mm));
    let mut ends: Vec<_> = crossing.map(|(a, b)| a.lerp(&b, (z_mm - a.z) / (b.z - a.z))).collect();
    ends.sort_by(|a, b| a[along].total_cmp(&b[along]));
    let corner = |mut end: Vector3<f64>, height_mm: f64| {
        end[across] += (height_mm - normal.dot(&end)) / normal[across];
        [end.x, end.y]
    };
    let [low, high] = span_mm(plane);
    let bar = |&[a, b]: &[Vector3<f64>; 2]| vec![corner(a, low), corner(b, low), corner(b, high), corner(a, high)];
    ends.as_chunks().0.iter().map(bar).collect()
}
