//! RT Ion Plan (PS3.3 C.8.8.25), for scanned protons, and the records of its delivery.

mod apertures;
mod attributes;
mod beam;
mod control_point;
mod record;
mod shifters;

use std::path::Path;

use dicom_core::Tag;
use dicom_dictionary_std::{tags, uids};

use self::beam::{IonBeam, check_particle};
use self::record::Records;
use super::dataset::{Dataset, name};
use super::file::File;
use super::{Identity, Kind, folder};
use crate::error::{Error, Result};
use crate::formats::plan::{Choices, Format, Plan};
use crate::formats::text::quoted;

pub fn read_plan(path: &Path, choices: &Choices, warnings: &mut Vec<String>) -> Result<Plan> {
    if path.is_dir() {
        let is_ion = |set: &Dataset| set.text(tags::SOP_CLASS_UID).is_some_and(|c| c == uids::RT_ION_PLAN_STORAGE);
        let plans = folder::scan(path, Kind::Plan, warnings, |path, set| Ok((is_ion(set), path.to_owned())))?;
        // A photon plan is opened only to say why it cannot be used.
        let has_ion = plans.iter().any(|&(is_ion, _)| is_ion);
        let paths: Vec<_> = plans.into_iter().filter(|&(is_ion, _)| is_ion == has_ion).map(|(_, path)| path).collect();
        return match folder::only(path, Kind::Plan, &paths, "plan.path")? {
            Some(path) => read_plan(&path, choices, warnings),
            None => Err(Error::input("holds no RT Ion Plan; set plan.path to the plan's file").at(path.display())),
        };
    }
    let at_key = |error: Error| error.at("plan.delivered");
    let records = choices.delivered.as_ref().map(|delivered| {
        let instance = File::read(path, |_, plan| Ok(plan.text(tags::SOP_INSTANCE_UID)))?;
        Records::find(delivered, instance.as_deref(), choices, warnings).map_err(at_key)
    });
    let records = records.transpose()?;
    let group = choices.fraction_group.or(records.as_ref().and_then(|records| records.fraction_group));
    let (plan, beams) = File::read(path, |_, dataset| parse(dataset, group, warnings))?;
    match records {
        Some(records) => records.deliver(plan, &beams, choices.delivered_fraction, warnings).map_err(at_key),
        None => Ok(Plan { beams: beams.iter().map(|beam| beam.as_planned()).collect(), ..plan }),
    }
}

/// The plan, still without beams, and those of the fraction group that give dose.
fn parse(plan: &Dataset, chosen_group: Option<i32>, warnings: &mut Vec<String>) -> Result<(Plan, Vec<IonBeam>)> {
    Kind::Plan.expect(plan)?;
    plan.items(tags::BEAM_SEQUENCE)?.iter().filter(|beam| !is_for_set_up(beam)).try_for_each(check_particle)?;
    let items = plan.items(tags::ION_BEAM_SEQUENCE)?;
    if items.is_empty() {
        let sequence = name(tags::ION_BEAM_SEQUENCE);
        return Err(Error::input(format!("{sequence} is missing: an RT Ion Plan with beams is needed")));
    }
    let groups = plan.items(tags::FRACTION_GROUP_SEQUENCE)?;
    let group = choose_group(&groups, chosen_group)?;
    let (references, setups) = (references(group, &items)?, plan.items(tags::PATIENT_SETUP_SEQUENCE)?);
    attributes::report_plan(plan, group, warnings)?;
    if groups.len() > 1 {
        warnings.push(format!(
            "the dose is that of one of the plan's {} fraction groups; an RT Dose of the whole plan holds them all",
            groups.len()
        ));
    }

    let mut beams = Vec::new();
    for item in &items {
        let number = item.require(tags::BEAM_NUMBER, Dataset::integer)?;
        let label = format!("beam {number} {}", quoted(&item.text(tags::BEAM_NAME).unwrap_or_default()));
        let reference = numbered(&references, tags::REFERENCED_BEAM_NUMBER, number).next();
        let meterset = meterset(item, reference, &label, warnings).map_err(|error| error.at(&label))?;
        if let Some(meterset) = meterset {
            beams.push(IonBeam::parse(item, number, meterset, &setups, warnings).map_err(|error| error.at(&label))?);
        } else if !is_for_set_up(item) && (reference.is_some() || !groups.iter().any(|other| lists(other, number))) {
            warnings.push(format!("{label} has no meterset of protons in the fraction group and is left out"));
        }
    }
    if beams.is_empty() {
        return Err(Error::input(
            "none of its beams is a treatment beam with a meterset; calculate and export it again",
        ));
    }
    let structure_sets = plan.items(tags::REFERENCED_STRUCTURE_SET_SEQUENCE)?;
    let identity = Identity {
        fraction_group: group.integer(tags::FRACTION_GROUP_NUMBER)?,
        structure_set: structure_sets.first().and_then(|set| set.text(tags::REFERENCED_SOP_INSTANCE_UID)),
        ..Identity::of(plan)
    };
    let fractions = group.integer(tags::NUMBER_OF_FRACTIONS_PLANNED)?.filter(|&count| count > 0).map(i32::unsigned_abs);
    Ok((Plan { fractions, identity: Some(identity), ..Plan::new(Format::Dicom, Vec::new()) }, beams))
}

fn choose_group<'a, 'b>(groups: &'a [Dataset<'b>], chosen: Option<i32>) -> Result<&'a Dataset<'b>> {
    let candidates: Vec<_> = match chosen {
        Some(number) => numbered(groups, tags::FRACTION_GROUP_NUMBER, number).collect(),
        None => groups.iter().collect(),
    };
    let line = |group: &Dataset| {
        let count = |tag| group.integer(tag).ok().flatten().map_or("?".into(), |count| count.to_string());
        let [number, beams, fractions] =
            [tags::FRACTION_GROUP_NUMBER, tags::NUMBER_OF_BEAMS, tags::NUMBER_OF_FRACTIONS_PLANNED].map(count);
        format!("{number} ({beams} beams, {fractions} fractions)")
    };
    let fault = match (&candidates[..], chosen) {
        ([group], _) => return Ok(group),
        _ if groups.is_empty() => return Err(super::dataset::missing(tags::FRACTION_GROUP_SEQUENCE)),
        (_, Some(number)) => format!("has not exactly one fraction group of the number {number}"),
        (_, None) => format!("has {} fraction groups", groups.len()),
    };
    Err(Error::input(format!("{fault}; pick one with plan.fraction_group{}", folder::list(groups.iter().map(line)))))
}

/// The group's items for its beams.
fn references<'a>(group: &Dataset<'a>, beams: &[Dataset]) -> Result<Vec<Dataset<'a>>> {
    let references = group.items(tags::REFERENCED_BEAM_SEQUENCE)?;
    for reference in &references {
        let number = reference.require(tags::REFERENCED_BEAM_NUMBER, Dataset::integer)?;
        let count = numbered(beams, tags::BEAM_NUMBER, number).count();
        if count != 1 || numbered(&references, tags::REFERENCED_BEAM_NUMBER, number).count() != 1 {
            let fault = format!("beam {number} of its fraction group is not there exactly once; export it again");
            return Err(Error::input(fault));
        }
    }
    Ok(references)
}

fn lists(group: &Dataset, beam: i32) -> bool {
    let references = group.items(tags::REFERENCED_BEAM_SEQUENCE).unwrap_or_default();
    numbered(&references, tags::REFERENCED_BEAM_NUMBER, beam).next().is_some()
}

fn is_for_set_up(beam: &Dataset) -> bool {
    beam.code(tags::TREATMENT_DELIVERY_TYPE) == "SETUP"
}

/// None for a beam that gives no proton dose in this group. Whatever else a beam is for, its protons count.
fn meterset(
    beam: &Dataset,
    reference: Option<&Dataset>,
    label: &str,
    warnings: &mut Vec<String>,
) -> Result<Option<f64>> {
    let Some(reference) = reference else { return Ok(None) };
    let meterset = reference.number(tags::BEAM_METERSET)?.filter(|&meterset| meterset != 0.0);
    match beam.code(tags::TREATMENT_DELIVERY_TYPE).as_str() {
        "" | "TREATMENT" | "CONTINUATION" => reference.require(tags::BEAM_METERSET, Dataset::number).map(|_| meterset),
        "SETUP" if meterset.is_some() && check_particle(beam).is_ok() => {
            warnings.push(format!("{label} is a set-up beam, and is left out although it has a meterset"));
            Ok(None)
        }
        "SETUP" => Ok(None),
        _ => Ok(meterset.filter(|_| check_particle(beam).is_ok())),
    }
}

/// The items whose element `tag` holds `number`.
fn numbered<'a, 'b>(items: &'a [Dataset<'b>], tag: Tag, number: i32) -> impl Iterator<Item = &'a Dataset<'b>> {
    items.iter().filter(move |item| item.integer(tag).ok().flatten() == Some(number))
}

/// The items of a sequence, which must be as many as the element `counter` says, or more.
fn counted<'a>(dataset: &Dataset<'a>, counter: Tag, sequence: Tag) -> Result<Vec<Dataset<'a>>> {
    let items = dataset.items(sequence)?;
    match dataset.integer(counter)? {
        Some(count) if count > items.len() as i32 => Err(Error::input(format!(
            "{} has {} items where {count} are announced; export the file again",
            name(sequence),
            items.len()
        ))),
        _ => Ok(items),
    }
}
