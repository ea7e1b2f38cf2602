//! What replaces the CT: air around the body, then the structure set's materials, then the case's.

use super::{Patient, stored};
use crate::case::limits::{at_most, within};
use crate::case::materials::{Catalogue, Matter};
use crate::case::spec;
use crate::formats::plan::Plan;
use crate::formats::text::quoted;
use crate::formats::{Calibration, Override, Region};
use crate::model::{StoredMaterial, Structure};
use crate::physics::{AIR, AIR_DENSITY_G_CM3};
use crate::{Error, Result};

impl Patient {
    /// In the order in which they apply.
    pub(super) fn overrides(
        &self,
        keys: &spec::Structures,
        catalogue: &Catalogue,
        calibration: &Calibration,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Override<'_>>> {
        at_most("structures.override", keys.overrides.len(), 1000)?;
        let mut listed = Vec::new();
        for (i, keys) in keys.overrides.iter().enumerate() {
            let found =
                matter(keys, catalogue, calibration, warnings).and_then(|m| Ok((self.structure(&keys.name)?, m)));
            listed.push(found.map_err(|error| error.at(format!("structures.override[{i}]")))?);
        }
        let mut others: Vec<_> = self.structures.iter().collect();
        others.retain(|other| listed.iter().all(|(structure, _)| structure.number != other.number));
        let stored = if keys.stored_overrides == Some(false) { Vec::new() } else { stored(&others, warnings)? };
        others.retain(|other| stored.iter().all(|(structure, _)| structure.number != other.number));
        self.check_accessories(&others, warnings)?;

        let mut regions = Vec::new();
        if let Some(name) = &keys.air_outside {
            let mut kept = vec![self.structure(name).map_err(|error| error.at("structures.air_outside"))?];
            kept.extend(others.iter().filter(|structure| structure.is_accessory));
            regions.push((Region::Outside(kept), Matter { composition: AIR, density_g_cm3: AIR_DENSITY_G_CM3 }));
        }
        regions.extend(stored.into_iter().map(|(structure, matter)| (Region::Stored(structure), matter)));
        regions.extend(listed.into_iter().map(|(structure, matter)| (Region::Inside(structure), matter)));
        let replacement =
            |(region, Matter { composition, density_g_cm3 })| Override { region, composition, density_g_cm3 };
        Ok(regions.into_iter().map(replacement).collect())
    }

    /// A bolus that a beam names is seldom in the CT, so it needs a material. `bare` are the structures without one.
    fn check_accessories(&self, bare: &[&Structure], warnings: &mut Vec<String>) -> Result<()> {
        let boli = self.plan.as_ref().map_or_else(Vec::new, Plan::bolus_rois);
        if let Some(number) = boli.iter().find(|&&number| self.structures.iter().all(|s| s.number != number)) {
            let remedy = "set structures.path to the set that holds its contours";
            return Err(Error::input(format!(
                "a beam has a bolus, ROI {number}, that is not among the structures; {remedy}"
            )));
        }
        for structure in bare {
            let (name, remedy) = (quoted(&structure.name), "give it one with [[structures.override]]");
            if boli.contains(&structure.number) {
                return Err(Error::input(format!("a beam has the bolus {name}, which has no material; {remedy}")));
            } else if structure.is_accessory {
                warnings.push(format!(
                    "the couch, fixation or bolus {name} has no material and stays as scanned; {remedy}"
                ));
            }
        }
        Ok(())
    }
}

/// A CT number means what it would mean in the CT.
fn matter(
    keys: &spec::Override,
    catalogue: &Catalogue,
    calibration: &Calibration,
    warnings: &mut Vec<String>,
) -> Result<Matter> {
    let (None, Some(number)) = (&keys.material, keys.hu) else {
        return catalogue.choose(keys.material.as_deref(), keys.hu);
    };
    let (low, high) = calibration.range().into_inner();
    within("hu", number, low.min(-1024.0)..=high.max(3071.0))?;
    if number > high {
        warnings.push(format!(
            "the CT number of an override, {number}, is above the calibration and was clamped to {high}"
        ));
    }
    let material = calibration.material(number);
    Ok(Matter { composition: calibration.compositions()[material.composition], density_g_cm3: material.density_g_cm3 })
}

/// The file gives overlapping materials no order. The larger go first, so that an implant shows in the tissue around it.
fn stored<'a>(structures: &[&'a Structure], warnings: &mut Vec<String>) -> Result<Vec<(&'a Structure, Matter)>> {
    let mut found = Vec::new();
    for &structure in structures.iter().filter(|structure| structure.stored != StoredMaterial::default()) {
        let name = quoted(&structure.name);
        let remedy = "override it in the case, or set structures.stored_overrides = false";
        let refuse = |error| Error::input(format!("the material stored for structure {name}: {error}; {remedy}"));
        match stored::matter(&structure.stored).map_err(refuse)? {
            Some((matter, source)) => {
                let density = matter.density_g_cm3;
                warnings.push(format!("structure {name} is overridden as the set says: {source}, {density:.3} g/cm³"));
                if structure.is_body {
                    let remedy = "unless that is meant, set structures.stored_overrides = false";
                    warnings.push(format!("{name} is the body, so none of the CT in it is used; {remedy}"));
                }
                found.push((structure, matter));
            }
            None => {
                warnings.push(format!("structure {name} has a stored material but no density, and stays as scanned"))
            }
        }
    }
    let box_mm3 = |structure: &Structure| {
        let [low, high] = structure.bounds_mm();
        (0..3).map(|a| high[a] - low[a]).product::<f64>()
    };
    found.sort_by_cached_key(|(structure, _)| std::cmp::Reverse(box_mm3(structure) as u64));
    Ok(found)
}
