//! Materials by name or CT number, and their mixtures.

use std::collections::BTreeMap;

use super::keys::suggest;
use super::limits::{optional, within};
use super::spec;
use crate::formats::text::quoted;
use crate::model::{Composition, ELEMENT_COUNT, ELEMENT_SYMBOLS, element_index};
use crate::physics::materials::{ALIASES, BUILT_IN};
use crate::physics::{self, schneider};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Matter {
    pub composition: Composition,
    pub density_g_cm3: f64,
}

/// The built-in materials and those of the case, which take their place.
pub struct Catalogue(BTreeMap<String, Matter>);

impl Catalogue {
    pub fn new(materials: &BTreeMap<String, spec::Material>) -> Result<Self> {
        let entry =
            |&(name, composition, density_g_cm3): &(&str, _, _)| (name.into(), Matter { composition, density_g_cm3 });
        let mut named: BTreeMap<String, Matter> = BUILT_IN.iter().map(entry).collect();
        for (name, material) in materials {
            named.insert(name.clone(), matter(material).map_err(|error| error.at(format!("materials.{name}")))?);
        }
        Ok(Self(named))
    }

    pub fn named(&self, name: &str) -> Result<Matter> {
        let typed = name.trim().to_lowercase();
        let hyphenated = typed.replace([' ', '_'], "-");
        let usual = ALIASES.iter().find(|(alias, _)| *alias == hyphenated).map_or(&*hyphenated, |(_, usual)| usual);
        self.0.get(&typed).or_else(|| self.0.get(usual)).copied().ok_or_else(|| {
            let known: Vec<&str> = self.0.keys().map(String::as_str).collect();
            Error::input(format!("no material {} is defined under [materials]{}", quoted(name), suggest(name, &known)))
        })
    }

    /// What the keys `material` and `hu` of one table name.
    pub fn choose(&self, material: Option<&str>, hu: Option<f64>) -> Result<Matter> {
        match (material, optional("hu", hu, -1024.0..=3071.0)?) {
            (Some(name), None) => self.named(name),
            (None, Some(hu)) => Ok(Matter {
                composition: schneider::compositions()[schneider::composition_index(hu)],
                density_g_cm3: schneider::density_g_cm3(hu),
            }),
            _ => Err(Error::input("give exactly one of the keys material and hu")),
        }
    }
}

fn matter(material: &spec::Material) -> Result<Matter> {
    let mut mass_fractions = [0.0; ELEMENT_COUNT];
    for (symbol, &fraction) in &material.mass_fractions {
        let Some(element) = element_index(symbol) else {
            let (symbol, known) = (quoted(symbol), ELEMENT_SYMBOLS.join(", "));
            return Err(Error::input(format!("mass_fractions has the unknown element {symbol}; known are {known}")));
        };
        mass_fractions[element] = within(&format!("mass_fractions.{}", ELEMENT_SYMBOLS[element]), fraction, 0.0..=1.0)?;
    }
    // Published tables are rounded, so a sum near one is taken as one.
    let sum: f64 = mass_fractions.iter().sum();
    if (sum - 1.0).abs() > 0.005 {
        return Err(Error::input(format!("mass_fractions sum to {sum:.4}, and must sum to 1")));
    }
    let mean_excitation_ev = optional("mean_excitation_ev", material.mean_excitation_ev, 15.0..=1000.0)?;
    Ok(Matter {
        composition: Composition { mass_fractions: mass_fractions.map(|part| part / sum), mean_excitation_ev },
        density_g_cm3: within("density_g_cm3", material.density_g_cm3, 1e-6..=25.0)?,
    })
}

/// Mixes materials, each with its share of the volume. By Bragg's rule ln I is a mean over the electrons.
pub fn mix(parts: &[(Matter, f64)]) -> Matter {
    let density_g_cm3 = parts.iter().map(|(matter, share)| matter.density_g_cm3 * share).sum();
    if parts.iter().all(|(matter, _)| matter.composition == parts[0].0.composition) {
        return Matter { composition: parts[0].0.composition, density_g_cm3 };
    }
    let (mut mass_fractions, mut electrons, mut log_excitation) = ([0.0; ELEMENT_COUNT], 0.0, 0.0);
    for (Matter { composition, density_g_cm3: own_density }, share) in parts {
        let mass = share * own_density / density_g_cm3;
        mass_fractions.iter_mut().zip(composition.mass_fractions).for_each(|(sum, part)| *sum += mass * part);
        let own_electrons = mass * physics::electrons_mol_g(composition);
        electrons += own_electrons;
        log_excitation += own_electrons * physics::excitation_ev(composition).ln();
    }
    let mean_excitation_ev = Some((log_excitation / electrons).exp());
    Matter { composition: Composition { mass_fractions, mean_excitation_ev }, density_g_cm3 }
}
