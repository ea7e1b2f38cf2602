//! A case with its files read, its defaults filled in and its values checked.

use super::limits::{covering_grid, optional};
use super::materials::Catalogue;
use super::spec::{Format, MethodChoice, Numbers, Spec};
use super::{Case, Place, beams, phantom};
use crate::model::{Field, Grid, Method, Physics, Problem, Settings, Wanted};
use crate::{Error, Result};

#[derive(Debug)]
pub struct Setup {
    /// The keys, with every default in place.
    pub spec: Spec,
    pub problem: Problem,
    /// Every spot, in the order of the case or the plan.
    pub places: Vec<Place>,
    pub warnings: Vec<String>,
}

impl Setup {
    pub(super) fn new(case: &Case, mut spec: Spec) -> Result<Self> {
        let mut warnings = Vec::new();
        fill_defaults(&mut spec);
        let (settings, wanted) = (settings(&spec, &mut warnings)?, wanted(&spec)?);
        let catalogue = Catalogue::new(&spec.materials)?;
        let _ = case;
        let Some(phantom) = &spec.phantom else { return Err(Error::input("a case needs a [phantom]")) };
        let medium = phantom::medium(phantom, &catalogue)?;
        let (fields, places) = beams::fields(&spec.beam, spec.output.per_beam)?;
        check_aim(&fields, &places, &medium.grid, &mut warnings)?;
        let dose_grid = dose_grid(&mut spec, &medium.grid)?;
        let physics = Physics { scattering: spec.physics.scattering, nuclear: spec.physics.nuclear };
        let problem = Problem { medium, fields, physics, settings, dose_grid, wanted };
        Ok(Self { spec, problem, places, warnings })
    }

    pub fn formats(&self) -> &[Format] {
        self.spec.output.formats.as_deref().unwrap_or_default()
    }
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
    spec.output.letd.get_or_insert(patient);
    spec.output.rbe.get_or_insert(1.0);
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
        warnings.push("solver.scheme has no effect on the depth method.".into());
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
    if let Some(rbe) = output.rbe.filter(|&rbe| rbe != 1.0 && rbe != 1.1) {
        return Err(Error::input(format!("output.rbe is {rbe}, and must be 1 (physical dose) or 1.1")));
    }
    let top_mev = spec.beam.iter().map(|beam| beam.energy_mev).reduce(f64::max).unwrap_or(250.0);
    Ok(Wanted {
        dose_to_water: output.dose_to_water,
        letd: output.letd == Some(true),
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

fn check_aim(fields: &[Field], places: &[Place], grid: &Grid, warnings: &mut Vec<String>) -> Result<()> {
    let misses = |place: &Place, sigmas| {
        let field = &fields[place.field];
        !beams::meets(field, &field.spots[place.spot], grid, sigmas)
    };
    if fields.iter().all(|field| field.energy_mev() == 0.0) {
        return Err(Error::input("there are no protons: a case needs a [[beam]] with protons above 0, or a [plan]"));
    }
    if let Some(i) = places.iter().position(|place| misses(place, 1.0)) {
        return Err(Error::input(format!(
            "beam[{i}] misses the volume, which fills {:?} to {:?} mm; check its position_mm and direction",
            grid.min_mm(),
            grid.max_mm()
        )));
    }
    match places.iter().filter(|place| misses(place, 0.0)).count() {
        0 => (),
        count => warnings.push(format!("The axes of {count} of {} spots pass beside the volume.", places.len())),
    }
    Ok(())
}
