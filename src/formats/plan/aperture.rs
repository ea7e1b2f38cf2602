//! Blocks, jaws and leaves: from the plan's outlines in the plane of the isocentre to plates of real size.

use super::shifter::MAX_DISTANCE_MM;
use super::{Delivery, Material, warn};
use crate::error::{Error, Result};
use crate::formats::beam_model::BeamModel;
use crate::formats::text::quoted;
use crate::model::{Aperture, Field};
use crate::physics::Substance;
use crate::physics::materials::BUILT_IN;

const DEFAULT_MATERIAL: &str = "brass";
/// A plate of unknown thickness is this many ranges of the machine's highest energy thick, as is usual.
const DEFAULT_RANGES: f64 = 1.1;
const MAX_THICKNESS_MM: f64 = 300.0;
/// Jaws are left out if every spot is this far inside them, and [`CLEAR_SIGMAS`] of its widest Gaussian.
/// The distance allows for what a range shifter scatters.
const CLEAR_MM: f64 = 100.0;
const CLEAR_SIGMAS: f64 = 5.0;

/// A block, jaws or leaves as the case describes them. What it gives goes before the plan.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ApertureKeys {
    /// A block's name, or a collimator's type, such as `MLCX`. Without it, the description is of all.
    pub id: Option<String>,
    pub material: Option<Material>,
    pub thickness_mm: Option<f64>,
    /// From the isocentre to its downstream face, at the start of the beam.
    pub distance_mm: Option<f64>,
}

/// A block, a pair of jaws or a bank of leaves as a segment uses it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::formats) struct PlannedAperture {
    /// `block`, `jaws` or `leaves`.
    pub kind: &'static str,
    pub id: String,
    pub material: Option<String>,
    pub thickness_mm: Option<f64>,
    /// From the isocentre to its downstream face at the start of the beam, or to the upstream one if it `hangs`.
    pub distance_mm: Option<f64>,
    /// Whether it is mounted on the patient's side of its tray.
    pub hangs: bool,
    /// Where the snout was then, and how far it has since moved away from the isocentre.
    pub snout_mm: Option<f64>,
    pub retracted_mm: f64,
    /// Projected from the virtual sources into the plane of the isocentre, along the collimator's axes.
    pub outlines: Vec<Vec<[f64; 2]>>,
    /// For each of those axes, whether the outlines were projected at the start of the beam, and not for this segment.
    pub is_rigid: [bool; 2],
    /// Of the collimator about the gantry's Z.
    pub angle_deg: f64,
    pub shields: bool,
    pub divergent: bool,
}

impl ApertureKeys {
    fn is_for(&self, aperture: &PlannedAperture) -> bool {
        let is = |id: &str| [aperture.id.as_str(), aperture.kind].iter().any(|own| own.eq_ignore_ascii_case(id.trim()));
        self.id.as_deref().is_none_or(is)
    }
}

impl PlannedAperture {
    /// The plate for a field that has its spots and sources. Jaws that are far from every spot give none.
    pub(super) fn plate(
        &self,
        field: &Field,
        model: &BeamModel,
        delivery: &Delivery,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Aperture>> {
        if self.kind == "jaws" && self.is_clear_of(field) {
            return Ok(None);
        }
        let case = self.description(&delivery.apertures);
        let (composition, density_g_cm3) =
            case.material.map_or_else(|| self.planned_material(delivery, warnings), Ok)?;
        let thickness_mm = case.thickness_mm.or(self.thickness_mm).unwrap_or_else(|| {
            let range_mm = Substance::new(&composition).range_mm(model.highest_energy_mev()) / density_g_cm3;
            let thickness_mm = (DEFAULT_RANGES * range_mm).ceil().min(MAX_THICKNESS_MM);
            let assumed = format!("{thickness_mm} mm, enough for the machine's highest energy");
            warn(warnings, self.assumption("thickness", &assumed, "thickness_mm"));
            thickness_mm
        });
        // The plane in which the outlines have their real size, and the downstream face.
        let (plane_mm, face_mm) = match (case.distance_mm, self.distance_mm, self.snout_mm) {
            (Some(face_mm), ..) => (face_mm + if self.hangs { thickness_mm } else { 0.0 }, face_mm),
            (None, Some(plane_mm), _) => (plane_mm, plane_mm - if self.hangs { thickness_mm } else { 0.0 }),
            (None, None, Some(snout_mm)) => {
                warn(warnings, self.assumption("distance", "the snout position", "distance_mm"));
                (snout_mm, snout_mm)
            }
            (None, None, None) => return Err(self.refusal("has no distance from the isocentre", "distance_mm")),
        };
        if !(thickness_mm > 0.0 && thickness_mm <= MAX_THICKNESS_MM) {
            let fault = format!("is {thickness_mm} mm thick, outside 0 to {MAX_THICKNESS_MM}");
            return Err(self.refusal(&fault, "thickness_mm"));
        }
        let face_mm = face_mm + self.retracted_mm;
        if !(0.0..=MAX_DISTANCE_MM).contains(&face_mm) {
            let fault = format!("is {face_mm} mm from the isocentre, outside 0 to {MAX_DISTANCE_MM}");
            return Err(self.refusal(&fault, "distance_mm"));
        }
        let start_mm = -face_mm - thickness_mm;
        let outlines = self.real_outlines(field, if self.divergent { -start_mm } else { plane_mm + self.retracted_mm });
        let (shields, divergent) = (self.shields, self.divergent);
        Ok(Some(Aperture { start_mm, thickness_mm, composition, density_g_cm3, outlines, shields, divergent }))
    }

    /// The case's entry that names it, filled up from its entry for all.
    fn description(&self, described: &[ApertureKeys]) -> ApertureKeys {
        let of = |named: bool| described.iter().filter(move |keys| keys.is_for(self) && keys.id.is_some() == named);
        of(true).chain(of(false)).fold(ApertureKeys::default(), |own, other| ApertureKeys {
            id: None,
            material: own.material.or(other.material),
            thickness_mm: own.thickness_mm.or(other.thickness_mm),
            distance_mm: own.distance_mm.or(other.distance_mm),
        })
    }

    fn planned_material(&self, delivery: &Delivery, warnings: &mut Vec<String>) -> Result<Material> {
        if let Some(&material) = self.material.as_ref().and_then(|name| delivery.materials.get(name)) {
            return Ok(material);
        }
        let what = self.material.as_ref().map_or("material".into(), |name| format!("material {}", quoted(name)));
        warn(warnings, self.assumption(&what, DEFAULT_MATERIAL, "material"));
        let found = BUILT_IN.iter().find(|(name, ..)| *name == DEFAULT_MATERIAL);
        found
            .map(|&(_, composition, density)| (composition, density))
            .ok_or_else(|| self.refusal("has none", "material"))
    }

    /// The outlines along the gantry's X and Y, at their size `plane_mm` upstream of the isocentre (PS3.3 C.8.8.25.3).
    fn real_outlines(&self, field: &Field, plane_mm: f64) -> Vec<Vec<[f64; 2]>> {
        let (now, at_first) = (field.magnification(-plane_mm), field.magnification(self.retracted_mm - plane_mm));
        let real = |corner: &[f64; 2]| {
            let parts = [self.turned([corner[0], 0.0]), self.turned([0.0, corner[1]])];
            let scales = self.is_rigid.map(|is_rigid| if is_rigid { at_first } else { now });
            [0, 1].map(|a| parts[0][a] * scales[0][a] + parts[1][a] * scales[1][a])
        };
        self.outlines.iter().map(|outline| outline.iter().map(real).collect()).collect()
    }

    /// From the collimator's axes to the gantry's.
    fn turned(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let (sin, cos) = self.angle_deg.to_radians().sin_cos();
        [x * cos - y * sin, x * sin + y * cos]
    }

    /// For a rectangular opening.
    fn is_clear_of(&self, field: &Field) -> bool {
        let Some([low, _, high, _]) = self.outlines.first().map(Vec::as_slice) else { return false };
        let axes = [self.turned([1.0, 0.0]), self.turned([0.0, 1.0])];
        field.spots.iter().all(|spot| {
            let sigmas = spot.profile.iter().flat_map(|gaussian| gaussian.optics).map(|optics| optics.sigma_mm);
            let margin_mm = CLEAR_MM.max(CLEAR_SIGMAS * sigmas.fold(0.0, f64::max));
            let along = axes.map(|[x, y]| x * spot.position_mm[0] + y * spot.position_mm[1]);
            (0..2).all(|a| (low[a] + margin_mm..=high[a] - margin_mm).contains(&along[a]))
        })
    }

    fn assumption(&self, what: &str, assumed: &str, key: &str) -> String {
        let (kind, id) = (self.kind, quoted(&self.id));
        format!(
            "the {what} of the {kind} {id} is not known, so it is taken as {assumed}; a [[plan.aperture]] can give the {key}"
        )
    }

    fn refusal(&self, fault: &str, key: &str) -> Error {
        Error::input(format!("the aperture {} {fault}; give its {key} in a [[plan.aperture]]", quoted(&self.id)))
    }
}

/// Warns of descriptions that nothing uses.
pub(super) fn check_descriptions<'a>(
    planned: impl Iterator<Item = &'a PlannedAperture>,
    described: &[ApertureKeys],
    warnings: &mut Vec<String>,
) {
    let planned: Vec<_> = planned.collect();
    for (i, keys) in described.iter().enumerate() {
        if !planned.iter().any(|aperture| keys.is_for(aperture)) {
            warnings.push(format!("plan.aperture[{i}] describes a block or collimator that no beam has"));
        }
    }
}
