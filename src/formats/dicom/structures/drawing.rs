//! The contours of a structure as the file has them.

use dicom_core::Tag;
use dicom_dictionary_std::tags;
use nalgebra::Vector3;

use crate::error::{Error, Result};
use crate::formats::dicom::dataset::{Dataset, invalid};
use crate::formats::placement::MAX_COORDINATE_MM;
use crate::formats::text::quoted;
use crate::model::Fill;

const MAX_CONTOURS: usize = 200_000;
/// An open line whose ends are this near is closed.
const CLOSING_MM: f64 = 0.01;
// The standard has retired these two, and older programs still write them.
const SLAB_THICKNESS: Tag = Tag(0x3006, 0x0044);
const OFFSET_VECTOR: Tag = Tag(0x3006, 0x0045);

pub type Polygon = Vec<Vector3<f64>>;

#[derive(Default)]
pub struct Drawing {
    pub polygons: Vec<Polygon>,
    pub fill: Fill,
    /// What a contour stands for, if the file says so.
    pub thickness_mm: Option<f64>,
}

impl Drawing {
    /// Reads the closed contours in these items of the ROIContourSequence, and notes what else is there but points.
    pub fn read(items: &[&Dataset], notes: &mut Vec<String>) -> Result<Self> {
        let mut drawing = Self::default();
        for item in items {
            for contour in item.items(tags::CONTOUR_SEQUENCE)? {
                notes.extend(drawing.add(&contour)?.filter(|note| !notes.contains(note)));
                if drawing.polygons.len() > MAX_CONTOURS {
                    return Err(Error::input(format!(
                        "it has over {MAX_CONTOURS} contours; export the set without it"
                    )));
                }
            }
        }
        Ok(drawing)
    }

    fn add(&mut self, contour: &Dataset) -> Result<Option<String>> {
        let points = points(contour)?;
        let ends_meet = points.len() > 3 && (points[0] - points[points.len() - 1]).norm() < CLOSING_MM;
        let kind = contour.code(tags::CONTOUR_GEOMETRIC_TYPE);
        match kind.replace(['_', ' '], "").as_str() {
            _ if points.len() < 3 => return Ok(None),
            "POINT" => return Ok(None),
            "" | "CLOSEDPLANAR" | "INTERPOLATEDPLANAR" => (),
            "CLOSEDPLANARXOR" => self.fill = Fill::Exclusive,
            "OPENPLANAR" if ends_meet => (),
            _ => return Ok(Some(format!("has contours of type {}, which are left out", quoted(&kind)))),
        }
        let stated_mm = contour.number(SLAB_THICKNESS).ok().flatten();
        self.thickness_mm = self.thickness_mm.or(stated_mm.filter(|mm| (0.01..=100.0).contains(mm)));
        let announced = contour.number(tags::NUMBER_OF_CONTOUR_POINTS).ok().flatten().unwrap_or(0.0);
        // Some writers count the first point again, or count the coordinates.
        let is_short = announced > points.len() as f64 + 1.0 && announced != 3.0 * points.len() as f64;
        self.polygons.push(points);
        Ok(is_short.then(|| "has contours with fewer points than they announce; they may be cut short".into()))
    }
}

fn points(contour: &Dataset) -> Result<Polygon> {
    let offset = contour.array(OFFSET_VECTOR).ok().flatten().map_or_else(Vector3::zeros, Vector3::from);
    let numbers = contour.numbers(tags::CONTOUR_DATA)?;
    let (triples, rest) = numbers.as_chunks::<3>();
    let points: Polygon = triples.iter().map(|&triple| Vector3::from(triple) + offset).collect();
    if !rest.is_empty() || points.iter().any(|point| point.amax() > MAX_COORDINATE_MM) {
        return Err(invalid(tags::CONTOUR_DATA, "does not hold triples of coordinates in mm; export the set again"));
    }
    Ok(points)
}
