//! `machine.toml`: a machine's geometry, its measurements, and how each was made.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::Remarks;
use super::bragg::Measured;
use super::tuning::{DEPTH_CHAMBER_MM, NOZZLE_MM, OUTPUT_CHAMBER_MM, SOURCE_DISTANCE_MM};
use crate::case::keys;
use crate::case::limits::{all_within, at_most, optional, within};
use crate::case::spec::Numbers;
use crate::formats::measurements::{Output, SpotSize, read_depth_doses, read_outputs, read_spot_sizes};
use crate::formats::text;
use crate::{Error, Result};

/// MCsquare holds no more.
const MAX_SHIFTERS: usize = 10;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
struct Keys {
    name: Option<String>,
    nozzle_mm: Option<f64>,
    source_distance_mm: Option<Numbers<2>>,
    smooth: Option<bool>,
    depth_dose: Option<DepthDoseKeys>,
    spot_size: Option<SpotSizeKeys>,
    output: Option<OutputKeys>,
    #[serde(default)]
    range_shifter: Vec<Shifter>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
struct DepthDoseKeys {
    path: PathBuf,
    chamber_diameter_mm: Option<f64>,
    #[serde(alias = "chamber_window_mm")]
    window_mm: Option<f64>,
    surface_upstream_mm: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
struct SpotSizeKeys {
    path: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
struct OutputKeys {
    path: PathBuf,
    chamber_diameter_mm: Option<f64>,
    surface_upstream_mm: Option<f64>,
}

/// A range shifter. It is not fitted, only listed in the beam model.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Shifter {
    pub id: String,
    pub water_equivalent_mm: f64,
    pub density_g_cm3: Option<f64>,
    /// Its number in MCsquare's `Materials/list.dat`.
    pub mcsquare_material: Option<u32>,
}

/// A water tank with a round chamber on the axis.
#[derive(Clone, Copy, Default)]
pub struct Tank {
    pub surface_upstream_mm: f64,
    pub chamber_diameter_mm: f64,
}

/// Each kind of measurement is in the order of its energies.
#[derive(Default)]
pub struct Machine {
    pub(super) name: Option<String>,
    /// How far upstream of the isocentre the model describes the beam.
    pub(super) nozzle_mm: f64,
    pub(super) source_distance_mm: [f64; 2],
    pub(super) smooth: bool,
    pub(super) shifters: Vec<Shifter>,
    pub(super) depth_doses: Vec<Measured>,
    pub(super) depth_tank: Tank,
    pub(super) spot_sizes: Vec<SpotSize>,
    pub(super) outputs: Vec<Output>,
    pub(super) output_tank: Tank,
    pub(super) remarks: Remarks,
}

impl Machine {
    pub fn read(path: &Path) -> Result<Self> {
        if path.is_dir() {
            return Err(Error::input("is a folder; name the machine.toml that describes it").at(path.display()));
        }
        let keys = keys::parse(&text::read(path)?).and_then(|table| keys::interpret(&table));
        let machine = keys.and_then(|keys| Self::new(keys, path.parent().unwrap_or(Path::new(""))));
        machine.map_err(|error| error.at(path.display()))
    }

    fn new(keys: Keys, folder: &Path) -> Result<Self> {
        if keys.depth_dose.is_none() && keys.spot_size.is_none() && keys.output.is_none() {
            return Err(Error::input("it names no measurement; give [depth_dose], [spot_size] or [output]"));
        }
        check_shifters(&keys.range_shifter)?;
        let (smooth, shifters) = (keys.smooth.unwrap_or(true), keys.range_shifter);
        let mut machine = Self { name: keys.name, smooth, shifters, ..Self::default() };
        let nozzle_mm = optional("nozzle_mm", keys.nozzle_mm, 0.0..=3000.0)?;
        machine.nozzle_mm = machine.or_assume(nozzle_mm, "nozzle_mm", NOZZLE_MM);
        let sources_mm = match keys.source_distance_mm {
            Some(distances) => distances.0,
            None => [machine.or_assume(None, "source_distance_mm", SOURCE_DISTANCE_MM); 2],
        };
        machine.source_distance_mm = all_within("source_distance_mm", sources_mm, machine.nozzle_mm + 100.0..=1e9)?;

        // Windows' separator is understood everywhere.
        let beside = |path: &Path| match folder.join(path) {
            literal if literal.exists() => literal,
            _ => folder.join(path.to_string_lossy().replace('\\', "/")),
        };
        if let Some(keys) = keys.depth_dose {
            machine.add_depth_doses(&keys, &beside(&keys.path))?;
        }
        if let Some(keys) = keys.spot_size {
            machine.add_spot_sizes(&beside(&keys.path))?;
        }
        if let Some(keys) = keys.output {
            machine.add_outputs(&keys, &beside(&keys.path))?;
        }
        Ok(machine)
    }

    fn or_assume(&mut self, given: Option<f64>, key: &str, default: f64) -> f64 {
        if given.is_none() {
            self.remarks.assumed.push(format!("{key} is {default}"));
        }
        given.unwrap_or(default)
    }

    /// Refuses a plane that the protons reach before they have left the nozzle.
    fn downstream(&self, key: &str, upstream_mm: f64) -> Result<f64> {
        if upstream_mm > self.nozzle_mm {
            let nozzle_mm = self.nozzle_mm;
            return Err(Error::input(format!(
                "{key} is {upstream_mm}, which is inside the nozzle; check it, or raise nozzle_mm from {nozzle_mm}"
            )));
        }
        within(key, upstream_mm, -2000.0..=self.nozzle_mm)
    }

    fn add_depth_doses(&mut self, keys: &DepthDoseKeys, path: &Path) -> Result<()> {
        let mut length_mm = |key: &str, given, default, range| within(key, self.or_assume(given, key, default), range);
        let chamber_diameter_mm =
            length_mm("depth_dose.chamber_diameter_mm", keys.chamber_diameter_mm, DEPTH_CHAMBER_MM, 20.0..=400.0)?;
        let window_mm = length_mm("depth_dose.window_mm", keys.window_mm, 0.0, -50.0..=100.0)?;
        let key = "depth_dose.surface_upstream_mm";
        let surface_mm = self.or_assume(keys.surface_upstream_mm, key, 0.0);
        self.depth_tank = Tank { surface_upstream_mm: self.downstream(key, surface_mm)?, chamber_diameter_mm };
        for curve in read_depth_doses(path, &mut self.remarks.warnings)? {
            self.depth_doses.push(Measured::new(curve, window_mm, &mut self.remarks)?);
        }
        Ok(())
    }

    fn add_spot_sizes(&mut self, path: &Path) -> Result<()> {
        let mut sizes = read_spot_sizes(path)?;
        if sizes[0].upstream_mm.is_none() {
            self.remarks.assumed.push("the spot sizes were measured at the isocentre".into());
        }
        for size in &sizes {
            let checked = self.downstream("upstream_mm", size.upstream_mm.unwrap_or(0.0));
            checked.map_err(|error| error.at(format!("{}: line {}", path.display(), size.line)))?;
        }
        sizes.sort_by(|a, b| a.nominal_mev.total_cmp(&b.nominal_mev));
        self.spot_sizes = sizes;
        Ok(())
    }

    fn add_outputs(&mut self, keys: &OutputKeys, path: &Path) -> Result<()> {
        let (mut outputs, key) = (read_outputs(path)?, "output.surface_upstream_mm");
        if outputs.iter().any(|output| output.surface_upstream_mm.is_none()) {
            let surface_mm = self.or_assume(keys.surface_upstream_mm, key, 0.0);
            self.output_tank.surface_upstream_mm = self.downstream(key, surface_mm)?;
        }
        let diameter_mm = optional("output.chamber_diameter_mm", keys.chamber_diameter_mm, 1.0..=200.0)?;
        self.output_tank.chamber_diameter_mm = diameter_mm.unwrap_or(OUTPUT_CHAMBER_MM);
        for output in &outputs {
            let checked = output.surface_upstream_mm.map(|mm| self.downstream("surface_upstream_mm", mm)).transpose();
            checked.map_err(|error| error.at(format!("{}: line {}", path.display(), output.line)))?;
        }
        outputs.sort_by(|a, b| a.nominal_mev.total_cmp(&b.nominal_mev));
        self.outputs = outputs;
        Ok(())
    }
}

fn check_shifters(shifters: &[Shifter]) -> Result<()> {
    at_most("range_shifter", shifters.len(), MAX_SHIFTERS)?;
    for (index, shifter) in shifters.iter().enumerate() {
        let key = |name: &str| format!("range_shifter[{index}].{name}");
        within(&key("water_equivalent_mm"), shifter.water_equivalent_mm, 0.01..=400.0)?;
        optional(&key("density_g_cm3"), shifter.density_g_cm3, 0.1..=23.0)?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || " _-.+/()".contains(c);
        let is_repeated = shifters[..index].iter().any(|other| other.id.eq_ignore_ascii_case(&shifter.id));
        if !(1..=64).contains(&shifter.id.trim().len()) || !shifter.id.chars().all(is_plain) || is_repeated {
            let rule = "must differ from the others, and be 1 to 64 letters, digits, spaces or any of _-.+/()";
            return Err(Error::input(format!("{} {rule}", key("id"))));
        }
    }
    Ok(())
}
