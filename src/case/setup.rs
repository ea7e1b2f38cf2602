//! A case with its files read, its defaults filled in and its values checked.

mod apertures;
pub mod rbe;
pub mod reference;

use self::rbe::Rbe;
use self::reference::Reference;
use super::limits::{covering_grid, optional};
use super::materials::Catalogue;
use super::patient::Patient;
use super::spec::{DoseTo, Format, MethodChoice, Numbers, RbeChoice, Scenario, Spec, Tissue};
use super::{Case, Place, beams, phantom, scenarios};
use crate::model::{Field, Grid, Method, Physics, Problem, Settings, Wanted};
use crate::{Error, Result};

#[derive(Debug)]
pub struct Setup {
    /// The keys, with every default in place.
    pub spec: Spec,
    pub problem: Problem,
    /// Every spot, in the order of the case or the plan.
    pub places: Vec<Place>,
    /// The nominal one comes first, and is always there.
    pub scenarios: Vec<Scenario>,
    pub patient: Patient,
    pub rbe: Rbe,
    /// The dose to compare with.
    pub reference: Option<Reference>,
    /// Whether the spots have other protons than the keys or the plan say.
    pub reweighted: bool,
    pub warnings: Vec<String>,
}

impl Setup {
    pub(super) fn new(case: &Case, mut spec: Spec) -> Result<Self> {
        let mut warnings = Vec::new();
        fill_defaults(&mut spec);
        let (settings, mut wanted) = (settings(&spec, &mut warnings)?, wanted(&spec)?);
        let catalogue = Catalogue::new(&spec.materials)?;
        let scenarios = scenarios::list(spec.robustness.as_mut())?;
        check_parts(&spec)?;

        let mut patient = Patient::default();
        let (mut fields, places) = match &spec.plan {
            Some(plan) => beams::placed(patient.read_plan(case, plan, &catalogue, &mut warnings)?),
            None => beams::fields(&spec.beam, spec.output.per_beam)?,
        };
        apertures::add(&spec, &catalogue, &mut fields)?;
        if let Some(protons) = &case.protons {
            beams::reweight(&mut fields, &places, protons)?;
        }
        let ct = spec.ct.as_ref().map(|ct| patient.read_ct(case, ct, &mut warnings)).transpose()?;
        patient.read_structures(case, &spec, &mut warnings)?;
        let scanned = ct.as_ref().map(|ct| ct.grid);
        let medium = match (ct, &spec.phantom) {
            (Some(ct), _) => patient.medium(case, &spec, ct, &catalogue, &mut warnings)?,
            (None, Some(phantom)) => phantom::medium(phantom, &catalogue)?,
            (None, None) => return Err(Error::input("a case needs a [phantom] or a [ct]")),
        };
        patient.place_beams(&mut fields, &scanned.unwrap_or(medium.grid), &mut warnings);
        check_aim(&patient, &fields, &places, &medium.grid, &mut warnings)?;
        let dose_grid = case.aligned(dose_grid(&mut spec, &medium.grid)?, &medium.grid)?;
        let rbe = Rbe::new(&mut spec.output, &patient, &dose_grid, &mut warnings)?;
        let reference = Reference::new(case, &spec, &patient, &dose_grid, &mut warnings)?;
        spec.output.dose_to_water |= reference.as_ref().is_some_and(|reference| reference.dose_to == DoseTo::Water);
        wanted.dose_to_water = spec.output.dose_to_water;

        // From here on these labels go into files that must not identify the patient.
        let names: Vec<_> = patient.structures.iter().map(|structure| patient.scrub(&structure.name)).collect();
        patient.structures.iter_mut().zip(names).for_each(|(structure, name)| structure.name = name);
        fields.iter_mut().for_each(|field| field.name = patient.scrub(&field.name));
        let warnings = warnings.iter().map(|warning| patient.scrub_quoted(warning)).collect();

        let physics = Physics { scattering: spec.physics.scattering, nuclear: spec.physics.nuclear };
        let problem = Problem { medium, fields, physics, settings, dose_grid, wanted };
        Ok(Self {
            spec,
            problem,
            places,
            scenarios,
            patient,
            rbe,
            reference,
            reweighted: case.protons.is_some(),
            warnings,
        })
    }

    /// The plan's number for a beam, or its place counted from 1.
    pub fn number_of_beam(&self, beam: usize) -> i32 {
        self.patient.plan.as_ref().map_or(beam as i32 + 1, |plan| plan.beams[beam].number)
    }

    /// The number of the beam that a field is part of.
    pub fn beam_number(&self, field: usize) -> i32 {
        self.number_of_beam(self.beam_of(field))
    }

    pub fn has_scenarios(&self) -> bool {
        self.scenarios.len() > 1
    }

    /// What the scenarios after the nominal one score.
    pub fn scenario_wanted(&self) -> Wanted {
        Wanted { letd: self.rbe.is_variable(), ..Wanted::default() }
    }

    /// How many arrays on the dose grid are kept for single beams and scenarios.
    pub fn kept_arrays(&self) -> usize {
        let beams = if self.spec.output.per_beam { self.beam_count() } else { 0 };
        beams + (self.scenarios.len() - 1) * if self.rbe.is_variable() { 3 } else { 1 }
    }

    /// The RBE with its parameters, in words.
    pub fn rbe_description(&self) -> String {
        let keys = &self.spec.output;
        let choice = keys.rbe.unwrap_or(RbeChoice::Constant(1.0));
        match &self.rbe {
            Rbe::Constant(rbe) => rbe.to_string(),
            Rbe::LinearLet { slope_um_kev } => format!("1 + {slope_um_kev} µm/keV × LETd in water"),
            Rbe::LinearQuadratic { .. } => {
                let own = |tissue: &Tissue| {
                    format!(", {} Gy in {}", tissue.alpha_beta_gy, self.patient.scrub(&tissue.structure))
                };
                let tissues: String = keys.tissue.iter().map(own).collect();
                format!("{choice}, with α/β = {} Gy{tissues}", keys.alpha_beta_gy.unwrap_or_default())
            }
        }
    }

    pub fn formats(&self) -> &[Format] {
        self.spec.output.formats.as_deref().unwrap_or_default()
    }
}

fn check_parts(spec: &Spec) -> Result<()> {
    let overrides = spec.structures.as_ref().is_some_and(|structures| !structures.overrides.is_empty());
    Err(Error::input(match spec {
        Spec { phantom: Some(_), ct: Some(_), .. } => "a case has a [phantom] or a [ct], not both",
        Spec { plan: Some(_), beam, .. } if !beam.is_empty() => "a case has [[beam]] tables or a [plan], not both",
        Spec { ct: None, .. } if overrides => "structures.override needs a [ct]; in a phantom use [[phantom.box]]",
        _ => return Ok(()),
    }))
}

fn fill_defaults(spec: &mut Spec) {
    let patient = spec.is_patient();
    spec.format_version = Some(1);
    if spec.solver.method == MethodChoice::Auto {
        spec.solver.method = MethodChoice::Depth;
    }
    if spec.solver.method != MethodChoice::Depth {
        spec.solver.scheme.get_or_insert_default();
    }
    spec.output.letd.get_or_insert(patient || spec.output.rbe.is_some_and(RbeChoice::is_variable));
    let formats =
        spec.output.formats.get_or_insert_with(|| if patient { vec![Format::Mha, Format::Dicom] } else { vec![] });
    formats.push(Format::Npy);
    formats.sort();
    formats.dedup();
}

fn settings(spec: &Spec, warnings: &mut Vec<String>) -> Result<Settings> {
    let solver = &spec.solver;
    let method = solver.method.method();
    optional("solver.angular_order", solver.angular_order.map(|order| order as f64), 1.0..=400.0)?;
    optional("solver.max_rank", solver.max_rank.map(|rank| rank as f64), 2.0..=1024.0)?;
    if method == Method::Depth && solver.scheme.is_some() {
        warnings.push("solver.scheme has no effect on the depth method".into());
    }
    Ok(Settings {
        method,
        scheme: solver.scheme.filter(|_| method != Method::Depth).unwrap_or_default(),
        accuracy: solver.accuracy,
        angular_order: solver.angular_order,
        tolerance: optional("solver.tolerance", solver.tolerance, 1e-8..=0.5)?,
        max_rank: solver.max_rank,
    })
}

fn wanted(spec: &Spec) -> Result<Wanted> {
    let (output, method) = (&spec.output, spec.solver.method.method());
    if output.uncollided && method == Method::Depth {
        return Err(Error::input("output.uncollided needs solver.method = \"energy\" or \"full-rank\""));
    }
    if output.factors_at_mev.is_some() && method != Method::Energy {
        return Err(Error::input("output.factors_at_mev needs solver.method = \"energy\""));
    }
    let top_mev = spec.beam.iter().map(|beam| beam.energy_mev).reduce(f64::max).unwrap_or(250.0);
    Ok(Wanted {
        dose_to_water: output.dose_to_water,
        letd: output.letd == Some(true) || output.rbe.is_some_and(RbeChoice::is_variable),
        uncollided: output.uncollided,
        factors_at_mev: optional("output.factors_at_mev", output.factors_at_mev, 0.1..=top_mev.max(10.0))?,
    })
}

fn dose_grid(spec: &mut Spec, medium: &Grid) -> Result<Grid> {
    let default_mm = if spec.phantom.is_some() { medium.spacing_mm } else { [2.0; 3] };
    let voxel_mm = spec.output.voxel_mm.get_or_insert(Numbers(default_mm)).0;
    if voxel_mm == medium.spacing_mm {
        return Ok(*medium);
    }
    let size_mm = [0, 1, 2].map(|a| medium.max_mm()[a] - medium.min_mm()[a]);
    covering_grid("output.voxel_mm", medium.min_mm(), size_mm, voxel_mm)
}

fn check_aim(
    patient: &Patient,
    fields: &[Field],
    places: &[Place],
    grid: &Grid,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let misses = |place: &Place, sigmas| {
        let field = &fields[place.field];
        !beams::meets(field, &field.spots[place.spot], grid, sigmas)
    };
    if fields.iter().all(|field| field.energy_mev() == 0.0) {
        return Err(Error::input("there are no protons: a case needs a [[beam]] with protons above 0, or a [plan]"));
    }
    let missing = match &patient.plan {
        None => places
            .iter()
            .position(|place| misses(place, 1.0))
            .map(|i| (format!("beam[{i}]"), "position_mm and direction")),
        Some(plan) => (0..plan.beams.len())
            .find(|&beam| {
                places.iter().filter(|place| plan.beam_of(place.field) == beam).all(|place| misses(place, 1.0))
            })
            .map(|beam| (format!("beam {} of the plan", plan.beams[beam].number), "isocentre (plan.isocenter_mm)")),
    };
    if let Some((beam, keys)) = missing {
        let [low, high] = [grid.min_mm(), grid.max_mm()].map(|corner| corner.map(|mm| mm as f32));
        return Err(Error::input(format!(
            "{beam} misses the volume, which fills {low:?} to {high:?} mm; check its {keys}"
        )));
    }
    match places.iter().filter(|place| misses(place, 0.0)).count() {
        0 => (),
        count => warnings.push(format!("the axes of {count} of {} spots pass beside the volume", places.len())),
    }
    Ok(())
}
