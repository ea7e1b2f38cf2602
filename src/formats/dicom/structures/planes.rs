//! The planes that a structure was drawn in, and the slab that each stands for, which the file does not say.

use nalgebra::Vector3;

use super::drawing::{Drawing, Polygon};
use crate::formats::identity::Identity;
use crate::model::Fill;

/// Positions are stored as rounded text: contours this near lie in one plane.
const JITTER_MM: f64 = 0.11;
/// The points of one contour may differ in height by this much.
const FLATNESS_MM: f64 = 0.3;
/// Heights rounded to whole millimetres are this far from their slice.
const ROUNDING_MM: f64 = 0.51;
/// But a plane further off than this share of the slice's thickness is one of its own.
const ROUNDING_SHARE: f64 = 0.26;
/// Planes are neighbours up to this many usual steps apart.
const NEIGHBOUR_STEPS: f64 = 1.5;
/// Planes further apart than this belong to separate parts of a structure.
const MAX_STEP_MM: f64 = 10.0;

/// The CT's slices, if they are known.
pub struct Slices<'a> {
    normal: Vector3<f64>,
    heights_mm: &'a [f64],
    /// The finest step between the contours of any structure, which stands in for them.
    finest_mm: f64,
}

pub struct Planes<'a> {
    /// Heights are measured along this unit vector.
    pub normal: Vector3<f64>,
    /// Rising.
    pub planes: Vec<Plane<'a>>,
    pub skips_slices: bool,
    pub passes_end: bool,
}

pub struct Plane<'a> {
    pub height_mm: f64,
    /// How far its slab reaches below and above.
    pub reach_mm: [f64; 2],
    pub polygons: Vec<&'a Polygon>,
}

impl<'a> Slices<'a> {
    pub fn new<'b>(image: Option<&'a Identity>, drawings: impl Iterator<Item = &'b Drawing>) -> Self {
        let image = image.filter(|image| image.slices_mm.len() > 1);
        let (normal, heights_mm) =
            image.map_or((Vector3::z(), &[][..]), |image| (image.slice_normal.into(), &image.slices_mm));
        let finest = |drawing: &Drawing| {
            let normal = common_normal(&drawing.polygons, normal)?;
            let planes = group(drawing, |polygon| height_mm(polygon, &normal));
            planes.array_windows().map(|[a, b]| b.height_mm - a.height_mm).reduce(f64::min)
        };
        let finest_mm = drawings.filter_map(finest).reduce(f64::min).filter(|&step| step <= MAX_STEP_MM);
        Self { normal, heights_mm, finest_mm: finest_mm.unwrap_or(1.0) }
    }

    /// Nothing unless the contours are flat and parallel.
    pub fn planes<'b>(&self, drawing: &'b Drawing) -> Option<Planes<'b>> {
        let normal = common_normal(&drawing.polygons, self.normal)?;
        let are_parallel = normal == self.normal && !self.heights_mm.is_empty();
        let height = |polygon: &Polygon| height_mm(polygon, &normal);
        let on_slices = are_parallel && self.are_on_slices(drawing.polygons.iter().map(height).collect());
        let mut planes =
            group(drawing, |polygon| if on_slices { self.nearest(height(polygon)).0 } else { height(polygon) });
        for plane in &mut planes {
            plane.reach_mm = match drawing.thickness_mm.filter(|_| !on_slices) {
                None if are_parallel => self.nearest(plane.height_mm).1,
                stated_mm => [stated_mm.unwrap_or(self.finest_mm) / 2.0; 2],
            };
        }
        let passes_end = are_parallel && planes.iter().any(|plane| self.is_past_end(plane.height_mm));
        let skips_slices = join(&mut planes, &normal, on_slices) && are_parallel;
        Some(Planes { normal, planes, skips_slices, passes_end })
    }

    /// The height of the nearest slice, and how far that reaches below and above.
    fn nearest(&self, height_mm: f64) -> (f64, [f64; 2]) {
        let (all, last) = (self.heights_mm, self.heights_mm.len() - 1);
        let above = all.partition_point(|&slice| slice < height_mm).clamp(1, last);
        let i = above - usize::from(height_mm - all[above - 1] < all[above] - height_mm);
        (all[i], [i.max(1), (i + 1).min(last)].map(|k| (all[k] - all[k - 1]) / 2.0))
    }

    /// Whether each height is near a slice, and so near the others there that they are not two finer planes.
    fn are_on_slices(&self, mut heights_mm: Vec<f64>) -> bool {
        heights_mm.sort_by(f64::total_cmp);
        heights_mm.chunk_by(|&a, &b| self.nearest(a).0 == self.nearest(b).0).all(|near| {
            let (slice_mm, [below, above]) = self.nearest(near[0]);
            near[near.len() - 1].max(slice_mm) - near[0].min(slice_mm)
                <= ROUNDING_MM.min(ROUNDING_SHARE * (below + above))
        })
    }

    fn is_past_end(&self, height_mm: f64) -> bool {
        let (slice_mm, [below, above]) = self.nearest(height_mm);
        (height_mm - slice_mm).abs() > NEIGHBOUR_STEPS * below.max(above)
    }
}

fn height_mm(polygon: &Polygon, normal: &Vector3<f64>) -> f64 {
    let first = polygon[0].dot(normal);
    first + polygon.iter().map(|point| point.dot(normal) - first).sum::<f64>() / polygon.len() as f64
}

/// That of the CT's slices, or z, or else that of the largest contour.
fn common_normal(polygons: &[Polygon], of_slices: Vector3<f64>) -> Option<Vector3<f64>> {
    let spread = |polygon: &Polygon, normal: &Vector3<f64>| {
        let heights = polygon.iter().map(|point| point.dot(normal));
        heights.clone().fold(f64::MIN, f64::max) - heights.fold(f64::MAX, f64::min)
    };
    let worst = |normal: &Vector3<f64>| polygons.iter().map(|polygon| spread(polygon, normal)).fold(0.0, f64::max);
    let usual = std::cmp::min_by(of_slices, Vector3::z(), |a, b| worst(a).total_cmp(&worst(b)));
    if worst(&usual) <= FLATNESS_MM {
        return Some(usual);
    }
    let area = |polygon: &Polygon| -> Vector3<f64> {
        polygon.array_windows().map(|[a, b]| (a - polygon[0]).cross(&(b - polygon[0]))).sum()
    };
    let own = polygons.iter().map(area).max_by(|a, b| a.norm().total_cmp(&b.norm()))?.try_normalize(1e-9)?;
    (worst(&own) <= FLATNESS_MM).then(|| own * own[own.iamax()].signum())
}

fn group<'a>(drawing: &'a Drawing, height: impl Fn(&Polygon) -> f64) -> Vec<Plane<'a>> {
    let mut sorted: Vec<_> = drawing.polygons.iter().map(|polygon| (height(polygon), polygon)).collect();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let plane = |members: &[(f64, &'a Polygon)]| {
        let mut polygons: Vec<&Polygon> = Vec::new();
        for &(_, polygon) in members {
            // An exact copy is a slip of the writer's, and under this rule it would erase its twin.
            if drawing.fill != Fill::Exclusive || !polygons.contains(&polygon) {
                polygons.push(polygon);
            }
        }
        Plane { height_mm: members[members.len() / 2].0, reach_mm: [0.0; 2], polygons }
    };
    sorted.chunk_by(|a, b| b.0 - a.0 <= JITTER_MM).map(plane).collect()
}

/// Lets neighbouring planes reach halfway to each other. So do those of a structure that was drawn evenly on fewer
/// planes, if they lie above one another; the result says whether there were such.
fn join(planes: &mut [Plane], normal: &Vector3<f64>, on_slices: bool) -> bool {
    let steps: Vec<f64> = planes.array_windows().map(|[a, b]| b.height_mm - a.height_mm).collect();
    let are_stacked: Vec<bool> = planes.array_windows().map(|[a, b]| overlap(a, b, normal)).collect();
    let are_neighbours = |i: usize| {
        let usual_mm = planes[i].reach_mm[1] + planes[i + 1].reach_mm[0];
        steps[i] < if on_slices { usual_mm + JITTER_MM } else { NEIGHBOUR_STEPS * usual_mm }
    };
    let could_skip = |i: usize| are_stacked[i] && !are_neighbours(i);
    let repeats = |&i: &usize| could_skip(i - 1) && could_skip(i) && (steps[i] - steps[i - 1]).abs() < JITTER_MM;
    let repeated = (1..steps.len()).filter(repeats).map(|i| steps[i]);
    let own_step_mm = repeated.filter(|&step| step <= MAX_STEP_MM).fold(0.0, f64::max);

    // For each plane, its new reach towards the planes below and above.
    let (mut joined, mut skips) = (vec![[None; 2]; planes.len()], false);
    for (i, &step) in steps.iter().enumerate() {
        let is_bridged = could_skip(i) && step < NEIGHBOUR_STEPS * own_step_mm;
        if is_bridged || are_neighbours(i) {
            (joined[i][1], joined[i + 1][0]) = (Some(step / 2.0), Some(step / 2.0));
        }
        skips |= is_bridged;
    }
    for (plane, [below, above]) in planes.iter_mut().zip(joined) {
        // At an end or a gap a plane reaches as far as on its other side, unless its slice says how far.
        let mirrored = below.or(above).filter(|_| skips || !on_slices);
        plane.reach_mm = [0, 1].map(|side| [below, above][side].or(mirrored).unwrap_or(plane.reach_mm[side]));
    }
    skips
}

/// Whether the box around a contour of one is straight above that of a contour of the other.
fn overlap(a: &Plane, b: &Plane, normal: &Vector3<f64>) -> bool {
    let bounds = |polygon: &&Polygon| {
        let flat = polygon.iter().map(|point| point - normal * normal.dot(point));
        flat.fold((Vector3::repeat(f64::MAX), Vector3::repeat(f64::MIN)), |(low, high), p| (low.inf(&p), high.sup(&p)))
    };
    let others: Vec<_> = b.polygons.iter().map(bounds).collect();
    let meets = |(low, high): (Vector3<f64>, Vector3<f64>)| {
        others.iter().any(|(from, to)| (from - high).max().max((low - to).max()) < 1e-6)
    };
    a.polygons.iter().map(bounds).any(meets)
}
