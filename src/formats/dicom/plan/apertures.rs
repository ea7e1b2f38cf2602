//! A beam's blocks, jaws and leaves, and their openings at a control point (PS3.3 C.8.8.25.3, .4 and .10).

use dicom_dictionary_std::tags;

use super::control_point::State;
use super::counted;
use crate::error::{Error, Result};
use crate::formats::dicom::dataset::{Dataset, invalid, missing};
use crate::formats::plan::{Inserted, PlannedAperture};
use crate::formats::text::quoted;
use crate::model::Aperture;

/// Jaws reach this far to either side, which is past any field.
const JAW_REACH_MM: f64 = 1000.0;
const MAX_CORNERS: usize = 10_000;
const MAX_DEVICES: usize = 100;
/// A tray is a plastic of about this stopping power, relative to water. It only places a block on the tray.
const TRAY_STOPPING_POWER: f64 = 1.15;

/// A pair of jaws, or a bank of leaves.
struct Collimator {
    /// Without outlines.
    aperture: PlannedAperture,
    /// The collimator's axis along which they travel.
    axis: usize,
    /// The edges of the pairs, along the other axis.
    boundaries_mm: Vec<f64>,
}

pub struct Apertures {
    blocks: Vec<PlannedAperture>,
    collimators: Vec<Collimator>,
    tray: Option<Inserted>,
    /// At the first control point.
    snout_mm: Option<f64>,
}

impl Apertures {
    pub fn parse(beam: &Dataset, first: &State) -> Result<Self> {
        let items = counted(beam, tags::NUMBER_OF_BLOCKS, tags::ION_BLOCK_SEQUENCE)?;
        let devices = beam.items(tags::ION_BEAM_LIMITING_DEVICE_SEQUENCE)?;
        if items.len() + devices.len() > MAX_DEVICES {
            return Err(Error::input(format!("it has more than {MAX_DEVICES} blocks and collimators; merge them")));
        }
        let tray_mm = beam.number(tags::TOTAL_BLOCK_TRAY_WATER_EQUIVALENT_THICKNESS)?.filter(|&mm| mm != 0.0);
        let mut blocks: Vec<PlannedAperture> = Vec::new();
        for item in &items {
            let block = block(item, tray_mm.unwrap_or(0.0) / TRAY_STOPPING_POWER)?;
            // A block with several openings has an item for each.
            let is_same = |other: &&mut PlannedAperture| {
                !block.shields && !other.shields && (other.distance_mm, other.hangs) == (block.distance_mm, block.hangs)
            };
            match blocks.iter_mut().find(is_same) {
                Some(other) => other.outlines.extend(block.outlines),
                None => blocks.push(block),
            }
        }
        let collimators = devices.iter().map(Collimator::parse).collect::<Result<Vec<_>>>()?;
        if (1..collimators.len()).any(|i| collimators[..i].iter().any(|c| c.aperture.id == collimators[i].aperture.id))
        {
            return Err(invalid(
                tags::RT_BEAM_LIMITING_DEVICE_TYPE,
                "is the same for two collimators; export only one",
            ));
        }
        let tray_distance_mm = items.first().map(|item| item.number(tags::ISOCENTER_TO_BLOCK_TRAY_DISTANCE));
        let tray = Inserted::plate("block tray", tray_distance_mm.transpose()?.flatten());
        let snout_mm = first.number(tags::SNOUT_POSITION);
        let tray = tray_mm.map(|mm| Inserted { water_equivalent_mm: Some(mm), snout_mm, ..tray });
        Ok(Self { blocks, collimators, tray, snout_mm })
    }

    /// The tray that carries the blocks, if it is of matter. It lies across the whole field, as a range shifter does.
    pub fn tray(&self, state: &State) -> Option<Inserted> {
        let tray = self.tray.clone()?;
        Some(Inserted { distance_mm: tray.distance_mm.map(|mm| mm + state.retracted_mm(self.snout_mm)), ..tray })
    }

    pub fn placed(&self, state: &State) -> Result<Vec<PlannedAperture>> {
        if let Some(kind) = state.leaves.keys().find(|&kind| self.collimators.iter().all(|c| c.aperture.id != *kind)) {
            let fault = format!("sets {}, which the plan's beam does not list; export it again", quoted(kind));
            return Err(invalid(tags::BEAM_LIMITING_DEVICE_POSITION_SEQUENCE, fault));
        }
        let place = |aperture: Result<PlannedAperture>| {
            Ok(PlannedAperture {
                snout_mm: self.snout_mm,
                retracted_mm: state.retracted_mm(self.snout_mm),
                angle_deg: state.number(tags::BEAM_LIMITING_DEVICE_ANGLE).unwrap_or(0.0).rem_euclid(360.0),
                ..aperture?
            })
        };
        let collimators = self.collimators.iter().map(|collimator| collimator.opened(state));
        self.blocks.iter().cloned().map(Ok).chain(collimators).map(place).collect()
    }
}

fn block(item: &Dataset, tray_mm: f64) -> Result<PlannedAperture> {
    let choice = |tag, [yes, no]: [&str; 2]| match item.code(tag) {
        code if code == yes || code == no => Ok(code == yes),
        code if code.is_empty() && tag == tags::BLOCK_DIVERGENCE => Ok(false),
        code => Err(invalid(tag, format!("is {}, not {yes} or {no}; export the plan again", quoted(&code)))),
    };
    let data = item.numbers(tags::BLOCK_DATA)?;
    let (corners, rest) = data.as_chunks::<2>();
    let is_whole =
        rest.is_empty() && item.integer(tags::BLOCK_NUMBER_OF_POINTS)?.is_none_or(|n| n as usize == corners.len());
    if !is_whole || !(3..=MAX_CORNERS).contains(&corners.len()) || data.iter().any(|mm| mm.abs() > JAW_REACH_MM) {
        let fault = format!("is not the outline that it should be, of 3 to {MAX_CORNERS} points in mm");
        return Err(invalid(tags::BLOCK_DATA, fault + "; export the plan again"));
    }
    let mut slabs_mm = 0.0;
    for slab in item.items(tags::BLOCK_SLAB_SEQUENCE)? {
        slabs_mm += slab.number(tags::BLOCK_SLAB_THICKNESS)?.unwrap_or(0.0);
    }
    let hangs = choice(tags::BLOCK_MOUNTING_POSITION, ["PATIENT_SIDE", "SOURCE_SIDE"])?;
    let distance_mm = item.number(tags::ISOCENTER_TO_BLOCK_TRAY_DISTANCE)?;
    Ok(PlannedAperture {
        kind: "block",
        id: item.text(tags::BLOCK_NAME).or(item.text(tags::BLOCK_NUMBER)).unwrap_or_default(),
        material: item.text(tags::MATERIAL_ID),
        thickness_mm: item.number(tags::BLOCK_THICKNESS)?.into_iter().chain([slabs_mm]).find(|&mm| mm != 0.0),
        distance_mm: distance_mm.map(|mm| if hangs { mm } else { mm + tray_mm }),
        hangs,
        outlines: vec![corners.to_vec()],
        is_rigid: [true; 2],
        shields: choice(tags::BLOCK_TYPE, ["SHIELDING", "APERTURE"])?,
        divergent: choice(tags::BLOCK_DIVERGENCE, ["PRESENT", "ABSENT"])?,
        ..PlannedAperture::default()
    })
}

impl Collimator {
    fn parse(item: &Dataset) -> Result<Self> {
        let id = item.code(tags::RT_BEAM_LIMITING_DEVICE_TYPE);
        let (kind, boundaries_mm) = match id.as_str() {
            "X" | "Y" | "ASYMX" | "ASYMY" => ("jaws", vec![-JAW_REACH_MM, JAW_REACH_MM]),
            "MLCX" | "MLCY" => ("leaves", item.numbers(tags::LEAF_POSITION_BOUNDARIES)?),
            other => {
                let fault = format!("is {}, not X, Y, ASYMX, ASYMY, MLCX or MLCY; export it as one", quoted(other));
                return Err(invalid(tags::RT_BEAM_LIMITING_DEVICE_TYPE, fault));
            }
        };
        if !(2..=MAX_CORNERS).contains(&boundaries_mm.len()) {
            return Err(missing(tags::LEAF_POSITION_BOUNDARIES));
        }
        let axis = usize::from(id.ends_with('Y'));
        let distance_mm = item.number(tags::ISOCENTER_TO_BEAM_LIMITING_DEVICE_DISTANCE)?;
        let is_rigid = [axis == 1, axis == 0];
        Ok(Self {
            aperture: PlannedAperture { kind, id, distance_mm, is_rigid, ..Default::default() },
            axis,
            boundaries_mm,
        })
    }

    /// With a rectangle for each pair that is open.
    fn opened(&self, state: &State) -> Result<PlannedAperture> {
        let (pairs, id) = (self.boundaries_mm.len() - 1, quoted(&self.aperture.id));
        let positions_mm = state.leaves.get(&self.aperture.id).map_or(&[][..], Vec::as_slice);
        if positions_mm.len() != 2 * pairs {
            let fault = format!("has {} values for the {pairs} pairs of {id}; export it again", positions_mm.len());
            return Err(invalid(tags::LEAF_JAW_POSITIONS, fault));
        }
        let within_reach = |span_mm: [f64; 2]| span_mm.map(|mm| mm.clamp(-JAW_REACH_MM, JAW_REACH_MM));
        let opening = |pair: usize| {
            let gap_mm = within_reach([positions_mm[pair], positions_mm[pairs + pair]]);
            let width_mm = within_reach([self.boundaries_mm[pair], self.boundaries_mm[pair + 1]]);
            let [x, y] = if self.axis == 0 { [gap_mm, width_mm] } else { [width_mm, gap_mm] };
            (gap_mm[0] < gap_mm[1]).then(|| Aperture::rectangle(x, y))
        };
        Ok(PlannedAperture { outlines: (0..pairs).filter_map(opening).collect(), ..self.aperture.clone() })
    }
}
