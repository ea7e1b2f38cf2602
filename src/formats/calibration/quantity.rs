//! What a calibration's curve can hold, and the words by which a file says so.

use crate::error::{Error, Result};
use crate::formats::table::key;
use crate::formats::text::quoted;
use crate::model::Composition;
use crate::physics::{Substance, WATER, electrons_mol_g, water};

/// The energy at which a ratio of stopping powers is met exactly.
const RATIO_ENERGY_MEV: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// In g/cm³.
    Density,
    /// Relative to water's.
    StoppingPower,
    /// Relative to water's.
    ElectronDensity,
}

impl Quantity {
    pub(super) const ALL: [Self; 3] = [Self::Density, Self::StoppingPower, Self::ElectronDensity];

    /// The value of `ct.calibration_quantity`.
    pub fn parse(word: &str) -> Result<Self> {
        match key(word).as_str() {
            "density" | "mass_density" => Ok(Self::Density),
            "stopping_power" => Ok(Self::StoppingPower),
            "electron_density" => Ok(Self::ElectronDensity),
            _ => Err(Error::input(format!(
                "unknown value {}; known here: density, stopping-power, electron-density",
                quoted(word)
            ))),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Density => "mass density",
            Self::StoppingPower => "stopping power",
            Self::ElectronDensity => "electron density",
        }
    }

    /// Its value for a composition at 1 g/cm³.
    pub fn at_unit_density(self, composition: &Composition) -> f64 {
        match self {
            Self::Density => 1.0,
            Self::StoppingPower => {
                Substance::new(composition).stopping_mev_mm(RATIO_ENERGY_MEV)
                    / water().stopping_mev_mm(RATIO_ENERGY_MEV)
            }
            Self::ElectronDensity => electrons_mol_g(composition) / electrons_mol_g(&WATER),
        }
    }
}

/// What a column's name, or the text above a table, speaks of.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mentions {
    pub ct_number: bool,
    pub stopping_power: bool,
    pub electron_density: bool,
    pub mass_density: bool,
    /// A density of either kind.
    pub density: bool,
    /// One that is called neither relative nor of electrons.
    pub plain_density: bool,
    pub relative: bool,
    pub kg_m3: bool,
    /// A standard deviation or the like, which is no curve.
    pub spread: bool,
}

impl Mentions {
    pub fn of(text: &str) -> Self {
        // Both spellings, since `rSP` is one word and `RelED` is two.
        let words = format!("_{}_{}_", key(text), key(&split_camel_case(text)));
        let word = |wanted: &[&str]| words.split('_').any(|word| wanted.contains(&word));
        let part = |wanted: &[&str]| wanted.iter().any(|part| words.contains(part));
        let kg_m3 = part(&["_kg_m"]);
        let is_plain_density = |[before, word]: &[&str; 2]| {
            let is_qualified = before.contains("lectron") || ["rel", "relative", "e", "el", "elec"].contains(before);
            (word.starts_with("densit") || ["dens", "dichte", "rho", "ρ"].contains(word)) && !is_qualified
        };
        Self {
            ct_number: word(&["hu", "hus", "ct", "ctn", "ctnumber", "ctvalue"]) || part(&["hounsfield"]),
            stopping_power: word(&["spr", "rsp", "rlsp", "rstp", "rpsp", "prsp", "sp", "wer", "rwet", "wepl"])
                || part(&["stopping", "_stop_", "bremsverm", "water_equivalen"]),
            electron_density: word(&["red", "ed", "rhoe", "ρe"])
                || part(&["lectron", "lektron", "_elec_", "_rho_e_", "_ρ_e_", "_e_dens", "_el_dens", "_edens"]),
            mass_density: kg_m3
                || part(&["mass_dens", "massdens", "physical_dens", "massendichte", "_g_cm", "_g_cc", "_g_ml"]),
            density: word(&["rho", "ρ"]) || part(&["dens", "dichte"]),
            plain_density: words.split('_').collect::<Vec<_>>().array_windows().any(is_plain_density),
            relative: word(&["rel", "relative"]),
            kg_m3,
            spread: word(&["sd", "std", "stdev", "sigma", "error", "uncertainty", "deviation", "tolerance"]),
        }
    }

    /// The same for running text, where an abbreviation that is also a word or a name needs its capitals.
    pub fn of_prose(text: &str) -> Self {
        let is_ordinary = |word: &str| ["red", "Red", "ed", "Ed", "sp", "Sp", "wer", "Wer"].contains(&word);
        let pieces = text.split_inclusive(|c: char| !c.is_alphanumeric());
        let kept = pieces.filter(|piece| !is_ordinary(piece.trim_end_matches(|c: char| !c.is_alphanumeric())));
        Self::of(&kept.collect::<String>())
    }

    /// The quantity, if the words leave no doubt. matRad's tables name both electron density, for photons, and
    /// stopping power, for particles.
    pub fn quantity(&self) -> Option<Quantity> {
        match (self.mass_density, self.stopping_power, self.electron_density) {
            (true, false, false) => Some(Quantity::Density),
            (false, true, _) => Some(Quantity::StoppingPower),
            (false, false, true) => Some(Quantity::ElectronDensity),
            _ => None,
        }
    }

    pub fn names_a_curve(&self) -> bool {
        self.density || self.mass_density || self.stopping_power || self.electron_density
    }
}

/// `MassDensity` as `Mass Density`, `HUValue` as `HU Value`, and `HU2RSP` as `HU 2 RSP`.
fn split_camel_case(text: &str) -> String {
    let letters: Vec<char> = text.chars().collect();
    let mut split = String::new();
    for (i, &letter) in letters.iter().enumerate() {
        let before = letters.get(i.wrapping_sub(1)).copied().unwrap_or(' ');
        let starts_word = letter.is_uppercase() && letters.get(i + 1).is_some_and(|next| next.is_lowercase());
        if starts_word || before.is_lowercase() && letter.is_uppercase() || before.is_numeric() != letter.is_numeric() {
            split.push(' ');
        }
        split.push(letter);
    }
    split
}
