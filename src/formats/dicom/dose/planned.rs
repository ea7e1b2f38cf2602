//! Finding a plan's dose among RT Dose files: one for the whole plan, or one for each beam.

use std::fs;
use std::path::{Path, PathBuf};

use dicom_dictionary_std::tags;

use super::meaning::Meaning;
use super::{Dose, read_dose};
use crate::error::{Error, Result};
use crate::formats::dicom::dataset::Dataset;
use crate::formats::dicom::dose_writer::MANUFACTURER;
use crate::formats::dicom::file::{File, read_start};
use crate::formats::dicom::{Kind, folder};
use crate::formats::plan::Plan;
use crate::formats::text::quoted;

/// Nearly always enough for the elements of group 8, which name the kind of a file.
const START_BYTES: u64 = 16 << 10;
/// The values of DoseSummationType for a whole plan and for beams.
const OF_PLAN: [&str; 3] = ["PLAN", "FRACTION", "FRACTION_SESSION"];
const OF_BEAMS: [&str; 2] = ["BEAM", "BEAM_SESSION"];
/// Those for more than a plan, or for less than a beam.
const NEVER_OF_PLAN: [&str; 4] = ["MULTI_PLAN", "CONTROL_POINT", "BRACHY", "BRACHY_SESSION"];
/// Scripts store these quantities as physical dose, and name them only in free text.
const OTHER_QUANTITIES: [&str; 3] = ["LET", "LETD", "EQD2"];

/// What an RT Dose is the dose of. Errors about several of them name no file, since a name may be the patient's.
#[derive(Clone, Debug)]
pub struct Listing {
    pub path: PathBuf,
    /// Whether lowbeam wrote it.
    pub is_own: bool,
    instance: Option<String>,
    plans: Vec<String>,
    fraction_group: Option<i32>,
    beams: Vec<i32>,
    summation: String,
    dose_type: String,
    /// Otherwise it holds only DVHs, or values without a unit.
    has_grid_in_gray: bool,
    /// Whether its comment or description says LET or EQD2.
    pub names_other_quantity: bool,
}

impl Listing {
    pub fn read(path: &Path) -> Result<Self> {
        File::read(path, |_, dataset| Kind::Dose.expect(dataset).and_then(|()| Self::parse(path, dataset)))
    }

    fn parse(path: &Path, dataset: &Dataset) -> Result<Self> {
        let plans = dataset.items(tags::REFERENCED_RT_PLAN_SEQUENCE)?;
        let groups =
            plans.first().map_or(Ok(Vec::new()), |plan| plan.items(tags::REFERENCED_FRACTION_GROUP_SEQUENCE))?;
        let (mut fraction_group, mut beams) = (None, Vec::new());
        if let Some(group) = groups.first() {
            fraction_group = group.integer(tags::REFERENCED_FRACTION_GROUP_NUMBER)?;
            for beam in group.items(tags::REFERENCED_BEAM_SEQUENCE)? {
                beams.extend(beam.integer(tags::REFERENCED_BEAM_NUMBER)?);
            }
        }
        let words = [tags::DOSE_COMMENT, tags::SERIES_DESCRIPTION].map(|tag| dataset.code(tag)).join(" ");
        Ok(Self {
            path: path.into(),
            is_own: dataset.text(tags::MANUFACTURER).is_some_and(|maker| maker == MANUFACTURER),
            instance: dataset.text(tags::SOP_INSTANCE_UID),
            plans: plans.iter().filter_map(|plan| plan.text(tags::REFERENCED_SOP_INSTANCE_UID)).collect(),
            fraction_group,
            beams,
            summation: dataset.code(tags::DOSE_SUMMATION_TYPE),
            dose_type: dataset.code(tags::DOSE_TYPE),
            has_grid_in_gray: dataset.bytes(tags::PIXEL_DATA).is_some() && dataset.code(tags::DOSE_UNITS) == "GY",
            names_other_quantity: words.split(|c: char| !c.is_alphanumeric()).any(|w| OTHER_QUANTITIES.contains(&w)),
        })
    }

    /// Whether it names this plan and its fraction group. A spot list has no name, so any dose may be its own.
    pub fn refers_to(&self, plan: Option<&Plan>) -> bool {
        let Some(identity) = plan.and_then(|plan| plan.identity.as_ref()) else { return true };
        let other_group = self.fraction_group.zip(identity.fraction_group).is_some_and(|(a, b)| a != b);
        identity.instance.as_ref().is_some_and(|uid| self.plans.contains(uid)) && !other_group
    }

    /// The beams that it is the dose of, unless that is the whole plan.
    pub fn beams(&self) -> Option<&[i32]> {
        OF_BEAMS.contains(&self.summation.as_str()).then_some(&self.beams)
    }

    /// Why it cannot stand for the dose of a plan or of beams, even if the user names it.
    pub fn fault(&self) -> Option<String> {
        if !self.has_grid_in_gray {
            Some("holds no dose grid in Gy (DoseUnits, PixelData); export it with absolute doses".into())
        } else if self.dose_type == "ERROR" {
            Some("holds a dose difference (DoseType ERROR); export the plan's dose".into())
        } else if self.dose_type == "CODED" {
            Some("holds neither physical nor RBE-weighted dose (DoseType CODED); export one of those".into())
        } else if NEVER_OF_PLAN.contains(&self.summation.as_str()) {
            Some(format!("has the DoseSummationType {}; export the dose by plan or by beam", self.summation))
        } else {
            None
        }
    }

    /// Why a search passes over it. An evaluation dose may be of another CT, or of a shifted patient.
    fn doubt(&self, is_one_group: bool) -> Option<String> {
        if is_one_group && self.summation == "PLAN" {
            return Some("holds all fraction groups, and plan.fraction_group picks one; export it by beam".into());
        }
        let is_planned = OF_PLAN.contains(&self.summation.as_str()) || self.beams().is_some();
        let summation = quoted(&self.summation);
        let doubt = format!("has the DoseSummationType {summation}; if it is the plan's, name it with reference.path");
        self.fault().or((!is_planned).then_some(doubt))
    }
}

/// The RT Dose files in and below a folder.
pub fn in_folder(path: &Path) -> Result<Vec<PathBuf>> {
    folder::scan(path, Kind::Dose, &mut Vec::new(), |path, _| Ok(path.to_owned()))
}

/// Those in the folder of a file. What lies below that folder may be anything, and is not searched.
pub fn beside(file: &Path) -> Vec<PathBuf> {
    let is_dose = |path: &Path| {
        let file = read_start(path, START_BYTES).and_then(File::new);
        file.is_ok_and(|file| file.dataset(8).is_ok_and(|(dataset, _)| Kind::of(&dataset) == Some(Kind::Dose)))
    };
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut paths: Vec<_> = entries.filter(|path| path.is_file() && is_dose(path)).collect();
    paths.sort();
    paths
}

/// The files whose sum is the plan's dose. One for the whole plan comes before those by beam, and physical dose,
/// which needs no RBE to be assumed, before effective dose. What may be no dose at all comes last.
/// With `is_one_group`, the plan's beams are those of one fraction group among several.
pub fn choose(mut listings: Vec<Listing>, plan: Option<&Plan>, is_one_group: bool) -> Result<Vec<Listing>> {
    let count = listings.len();
    listings.retain(|listing| listing.refers_to(plan));
    if listings.is_empty() {
        return Err(Error::input(format!(
            "no RT Dose of the {count} found refers to this plan and fraction group; name a file with reference.path"
        )));
    }
    let is_usable = |listing: &Listing| listing.doubt(is_one_group).is_none();
    if let Some(doubt) = listings[0].doubt(is_one_group).filter(|_| !listings.iter().any(is_usable)) {
        return Err(Error::input(format!("the plan's RT Dose {doubt}")));
    }
    listings.retain(is_usable);
    let rank = |one: &Listing| (one.names_other_quantity, one.beams().is_some(), one.dose_type == "EFFECTIVE");
    listings.sort_by_key(|listing| (rank(listing), listing.instance.clone()));
    // A file may have been copied under another name.
    listings.dedup_by(|a, b| a.instance.is_some() && a.instance == b.instance);
    let is_doubtful = listings[0].names_other_quantity;
    listings.retain(|listing| listing.names_other_quantity == is_doubtful);
    let sets: Vec<_> = listings.chunk_by(|a, b| rank(a) == rank(b)).map(|set| whole_plan(set, plan)).collect();
    sets.iter().find(|set| set.is_ok()).unwrap_or(&sets[0]).clone()
}

/// Those of `set` that hold each beam of the plan once.
pub fn whole_plan(set: &[Listing], plan: Option<&Plan>) -> Result<Vec<Listing>> {
    let planned: Vec<i32> = plan.iter().flat_map(|plan| &plan.beams).map(|beam| beam.number).collect();
    let holders = |number: &i32| set.iter().filter(|listing| listing.beams.contains(number)).count();
    match set {
        [only] if only.beams().is_none() || planned.is_empty() || (planned.len() == 1 && only.beams.is_empty()) => {
            Ok(set.to_vec())
        }
        [first, ..] if first.beams().is_none() || planned.is_empty() => {
            Err(Error::input(format!("{} RT Dose files could be the plan's; name one with reference.path", set.len())))
        }
        _ => match planned.iter().find(|number| holders(number) != 1) {
            Some(number) => Err(Error::input(format!(
                "the RT Dose is by beam, and {} files hold beam {number}; set reference.path to a folder with one \
                 for each beam, or export the dose of the whole plan",
                holders(number)
            ))),
            None => Ok(set.iter().filter(|one| one.beams.iter().any(|beam| planned.contains(beam))).cloned().collect()),
        },
    }
}

/// The doses of files that are to be added, and what they all are.
pub fn read_parts(listings: &[Listing]) -> Result<(Vec<Dose>, Meaning)> {
    let doses = listings.iter().map(|listing| read_dose(&listing.path)).collect::<Result<Vec<_>>>()?;
    let terms = |dose: &Dose| (Meaning::of_rt_dose(dose), dose.frame_of_reference.clone());
    let first = doses.first().map(terms).unwrap_or_default();
    if doses.iter().any(|dose| terms(dose) != first) {
        return Err(Error::input(
            "the beams' RT Dose files differ in what they hold or in their frame of reference; export them together",
        ));
    }
    Ok((doses, first.0))
}

impl Dose {
    /// Whether it has the coordinates of this CT; `None` if either does not say.
    pub fn shares_frame(&self, image: &crate::formats::Identity) -> Option<bool> {
        Some(self.frame_of_reference.as_ref()? == image.frame_of_reference.as_ref()?)
    }
}
