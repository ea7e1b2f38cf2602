//! Whether a plan belongs with the CT and the beam model that it is given.

use super::{Delivery, Format, Plan, distinct, warn};
use crate::error::{Error, Result};
use crate::formats::beam_model::{BeamModel, FWHM_PER_SIGMA};
use crate::formats::ct::Ct;
use crate::formats::text::quoted;

/// How far the plan's spot size may be from the beam model's. A planning system fits one Gaussian to the whole spot,
/// and machines keep their sizes to about 10 %.
const SPOT_SIZE_SLACK: f64 = 0.25;

impl Plan {
    /// Refuses a plan whose coordinates are not those of the CT.
    pub fn check_ct(&self, ct: &Ct, warnings: &mut Vec<String>) -> Result<()> {
        if let (Some(plan), Some(image)) = (&self.identity, &ct.identity) {
            match (&plan.frame_of_reference, &image.frame_of_reference) {
                (Some(planned), Some(scanned)) if planned == scanned => {}
                (Some(_), Some(_)) if self.is_moved => warnings.push(
                    "the plan is for another frame of reference than the CT: plan.isocenter_mm puts it on this CT, \
                     and no rotation between the two is applied"
                        .into(),
                ),
                (Some(planned), Some(scanned)) => {
                    return Err(Error::input(format!(
                        "the plan is for another frame of reference ({planned}) than the CT ({scanned}); \
                         give the CT that it was planned on, or its isocentre on this CT as plan.isocenter_mm"
                    )));
                }
                _ => warnings
                    .push("the plan or the CT names no frame of reference: check that they belong together".into()),
            }
        }
        let Some(scanned) = ct.position else { return Ok(()) };
        match self.beams.iter().find(|beam| beam.position != scanned) {
            Some(beam) if beam.position_is_stated => {
                warnings.push(format!(
                    "the patient was scanned {scanned} and is treated {}, as the plan says",
                    beam.position
                ));
            }
            Some(_) => {
                let column = if self.format == Format::SpotList { "add a column patient_position or " } else { "" };
                return Err(Error::input(format!(
                    "the CT is {scanned}, and the spot list gives no position; {column}set plan.patient_position to \
                     say how the patient is treated"
                )));
            }
            None => {}
        }
        Ok(())
    }

    /// Warns of what one beam model, one isocentre and one medium cannot do justice to.
    pub(super) fn check_machine(&self, model: &BeamModel, delivery: &Delivery, warnings: &mut Vec<String>) {
        model.warnings.iter().for_each(|warning| warn(warnings, warning));
        let machines = distinct(self.beams.iter().filter_map(|beam| beam.machine.as_deref()).map(quoted));
        if machines.len() > 1 {
            let names = machines.join(", ");
            warnings.push(format!("the beams are for several machines, {names}, and all get the one beam model"));
        }
        let first = self.settings().next().and_then(|setting| setting.isocenter_mm);
        if delivery.isocenter_mm.is_some() && self.settings().any(|setting| setting.isocenter_mm != first) {
            warnings.push("the plan has several isocentres, and plan.isocenter_mm moves them all to one point".into());
        }
        if self.beams.iter().any(|beam| beam.boli != self.beams[0].boli) {
            warnings.push("the beams do not all name the same boli, but every bolus is there for all of them".into());
        }
        self.check_spot_sizes(model, warnings);
    }

    fn check_spot_sizes(&self, model: &BeamModel, warnings: &mut Vec<String>) {
        let compare = |&(nominal_mev, planned_mm): &(f64, [f64; 2])| {
            let spot = model.spot(nominal_mev).ok()?;
            let core = spot.profile.iter().max_by(|a, b| a.weight.total_cmp(&b.weight))?;
            let modelled_mm = FWHM_PER_SIGMA * (core.optics[0].sigma_mm + core.optics[1].sigma_mm) / 2.0;
            let planned_mm = (planned_mm[0] + planned_mm[1]) / 2.0;
            Some(((modelled_mm / planned_mm - 1.0).abs(), nominal_mev, planned_mm, modelled_mm))
        };
        let all = self.beams.iter().flat_map(|beam| &beam.spot_sizes_mm).filter_map(compare);
        let worst = all.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|worst| worst.0 > SPOT_SIZE_SLACK);
        if let Some((_, nominal_mev, planned_mm, modelled_mm)) = worst {
            warnings.push(format!(
                "at {nominal_mev:.1} MeV the plan's ScanningSpotSize is {planned_mm:.1} mm FWHM, and the beam model's \
                 spot size, which is used, {modelled_mm:.1} mm: the model may be of another machine"
            ));
        }
    }
}
