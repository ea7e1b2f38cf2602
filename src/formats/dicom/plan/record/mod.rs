//! RT Ion Beams Treatment Records (PS3.3 C.8.8.26): the spots that were delivered, in place of the planned ones.

mod session;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use dicom_dictionary_std::tags;

use self::session::{Layer, Session};
use super::attributes;
use super::beam::{IonBeam, counts_protons};
use crate::error::{Error, Result};
use crate::formats::dicom::dataset::{Dataset, invalid, missing};
use crate::formats::dicom::file::File;
use crate::formats::dicom::{Kind, folder};
use crate::formats::plan::{Beam, Choices, Comparison, Deviations, Plan, PlannedSpot, distinct, warn};

/// A beam whose delivered meterset is further than this share from the planned one gets a warning.
const METERSET_SLACK: f64 = 0.01;

/// The records of one plan.
pub struct Records {
    paths: Vec<PathBuf>,
    /// The one that they all name.
    pub fraction_group: Option<i32>,
}

/// What tells records apart.
struct Heading {
    instance: Option<String>,
    plans: Vec<String>,
    fraction_group: Option<i32>,
}

impl Heading {
    fn parse(record: &Dataset) -> Result<Self> {
        Kind::Record.expect(record)?;
        let plans = record.items(tags::REFERENCED_RT_PLAN_SEQUENCE)?;
        Ok(Self {
            instance: record.text(tags::SOP_INSTANCE_UID),
            plans: plans.iter().filter_map(|plan| plan.text(tags::REFERENCED_SOP_INSTANCE_UID)).collect(),
            fraction_group: record.integer(tags::REFERENCED_FRACTION_GROUP_NUMBER)?,
        })
    }
}

impl Records {
    /// Those in a file or folder that are of the plan with this UID. Copies count once.
    pub fn find(path: &Path, plan: Option<&str>, choices: &Choices, warnings: &mut Vec<String>) -> Result<Self> {
        let all = match path.is_dir() {
            true => folder::scan(path, Kind::Record, warnings, |path, _| Ok(path.to_owned()))?,
            false => vec![path.to_owned()],
        };
        let (mut paths, mut groups, mut others) = (Vec::new(), BTreeSet::new(), 0);
        let mut seen: Vec<(Option<String>, Vec<u8>)> = Vec::new();
        for path in &all {
            let (heading, content) =
                File::read(path, |file, record| Ok((Heading::parse(record)?, file.content().to_vec())))?;
            let is_other_group = heading.fraction_group.zip(choices.fraction_group).is_some_and(|(a, b)| a != b);
            if is_other_group || !heading.plans.is_empty() && !heading.plans.iter().any(|uid| Some(&**uid) == plan) {
                others += 1;
            } else if let Some((_, first)) =
                seen.iter().find(|(uid, first)| *first == content || uid.is_some() && *uid == heading.instance)
            {
                if *first != content {
                    let fault = "is that of another record with other content; remove the wrong one";
                    return Err(invalid(tags::SOP_INSTANCE_UID, fault).at(path.display()));
                }
            } else {
                if heading.plans.is_empty() {
                    warn(warnings, "a treatment record names no plan, and is taken to be of this one");
                }
                groups.extend(heading.fraction_group);
                seen.push((heading.instance, content));
                paths.push(path.clone());
            }
        }
        let fault = match (paths.len(), groups.len()) {
            (0, _) if all.is_empty() => {
                "holds no RT Ion Beams Treatment Record; name one, or the folder that holds them"
            }
            (0, _) => "has no record of this plan and fraction group; set plan.path to the plan that was delivered",
            (_, 2..) => "holds records of several fraction groups; pick one with plan.fraction_group",
            _ => {
                if others > 0 {
                    warnings.push(format!("{others} treatment records of other plans or fraction groups are left out"));
                }
                return Ok(Self { paths, fraction_group: groups.first().copied() });
            }
        };
        Err(Error::input(fault).at(path.display()))
    }

    /// The plan with the beams of one fraction: that of this number, or else the mean of all that are recorded.
    pub fn deliver(
        &self,
        mut plan: Plan,
        beams: &[IonBeam],
        fraction: Option<i32>,
        warnings: &mut Vec<String>,
    ) -> Result<Plan> {
        let (mut sessions, mut recorded) = (Vec::new(), BTreeSet::new());
        for path in &self.paths {
            File::read(path, |_, record| {
                let items = record.items(tags::TREATMENT_SESSION_ION_BEAM_SEQUENCE)?;
                attributes::report_record(record, warnings)?;
                for item in &items {
                    let own = item.integer(tags::CURRENT_FRACTION_NUMBER)?;
                    recorded.extend(own);
                    if fraction.is_none() || own == fraction {
                        sessions.extend(session(record, item, beams, warnings)?.map(|session| (own, session)));
                    }
                }
                if items.is_empty() { Err(missing(tags::TREATMENT_SESSION_ION_BEAM_SEQUENCE)) } else { Ok(()) }
            })?;
        }
        let fractions = distinct(sessions.iter().filter_map(|(fraction, _)| *fraction)).len().max(1);
        if fractions > 1 {
            warnings.push(format!(
                "the records cover {fractions} fractions, and the dose is their mean; plan.delivered_fraction picks one"
            ));
        }
        for planned in beams {
            let own = sessions.iter().map(|(_, session)| session).filter(|session| session.beam == planned.beam.number);
            let (beam, deviations) = sum_up(planned, &own.collect::<Vec<_>>(), fractions, warnings);
            plan.beams.extend(Some(beam).filter(|beam| beam.field_count() > 0));
            plan.deviations.push(deviations);
        }
        match (plan.beams.is_empty(), fraction) {
            (false, _) => Ok(plan),
            (true, Some(number)) => Err(Error::input(format!(
                "no protons are recorded for fraction {number}; set plan.delivered_fraction to one of {:?}",
                Vec::from_iter(recorded)
            ))),
            (true, None) => {
                Err(Error::input("the records hold no protons of the plan's beams; give those of a treatment"))
            }
        }
    }
}

/// None for a beam that gave no protons and is not one of `beams`, as for imaging.
fn session(record: &Dataset, item: &Dataset, beams: &[IonBeam], warnings: &mut Vec<String>) -> Result<Option<Session>> {
    let number = item.require(tags::REFERENCED_BEAM_NUMBER, Dataset::integer)?;
    let Some(planned) = beams.iter().find(|planned| planned.beam.number == number) else {
        if !Session::gave_protons(item)? {
            return Ok(None);
        }
        return Err(Error::input(format!(
            "it records protons of beam {number}, which is no treatment beam of the plan's fraction group; check \
             plan.path and plan.fraction_group"
        )));
    };
    if record.text(tags::PRIMARY_DOSIMETER_UNIT).is_some() && counts_protons(record)? != planned.beam.counts_protons {
        return Err(invalid(tags::PRIMARY_DOSIMETER_UNIT, "is not the plan's; export both in one unit"));
    }
    Session::parse(item, planned, warnings).map(Some).map_err(|error| error.at(planned.beam.label()))
}

/// In the plan's order, but with those of one setting together. The gantry's reading differs from one session to the
/// next, and every change of setting costs a field.
fn layers<'a>(sessions: &[&'a Session]) -> Vec<&'a Layer> {
    let mut layers: Vec<&Layer> = sessions.iter().flat_map(|session| &session.layers).collect();
    layers.sort_by_key(|layer| layer.point);
    let mut groups: Vec<Vec<&Layer>> = Vec::new();
    for layer in layers {
        match groups.iter_mut().find(|group| group[0].setting.change(&layer.setting).is_none()) {
            Some(group) => group.push(layer),
            None => groups.push(vec![layer]),
        }
    }
    groups.concat()
}

/// The beam of a mean fraction.
fn sum_up(
    planned: &IonBeam,
    sessions: &[&Session],
    fractions: usize,
    warnings: &mut Vec<String>,
) -> (Beam, Deviations) {
    let mut beam = planned.beam.clone();
    let mut comparison = Comparison::new(planned.points.iter().map(|point| &point.spots[..]).collect());
    for layer in layers(sessions) {
        let share = |spot: &PlannedSpot| PlannedSpot { meterset: spot.meterset / fractions as f64, ..*spot };
        let spots: Vec<PlannedSpot> = layer.spots.iter().map(share).collect();
        comparison.add(layer.point, &spots, layer.places.as_deref());
        beam.add(layer.setting.clone(), spots);
    }
    let deviations = comparison.finish(Deviations {
        beam: beam.number,
        fractions,
        unit: if beam.counts_protons { "protons" } else { "MU" },
        interruptions: sessions.iter().filter(|session| session.was_interrupted).count(),
        ..Deviations::default()
    });
    let share = deviations.delivered_meterset / deviations.planned_meterset;
    if share == 0.0 {
        warnings.push(format!("the records hold no protons of {}, which is left out", beam.label()));
    } else if (share - 1.0).abs() > METERSET_SLACK {
        warnings.push(format!("by the records, {} got {:.1} % of its planned meterset", beam.label(), 100.0 * share));
    }
    (beam, deviations)
}
