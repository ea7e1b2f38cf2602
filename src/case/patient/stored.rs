//! The matter that a structure set's physical properties describe.

use crate::case::limits::{optional, within};
use crate::case::materials::Matter;
use crate::formats::Quantity;
use crate::model::{Composition, ELEMENT_COUNT, StoredMaterial};
use crate::physics::materials::BUILT_IN;
use crate::physics::{AIR, AIR_DENSITY_G_CM3, WATER, element_of_charge, schneider};
use crate::{Error, Result};

// Without elements, the composition is guessed from the value: air, water, bone and metal, between these.
const AIR_BELOW: f64 = 0.01;
const WATER_BELOW: f64 = 1.1;
const BONE_BELOW: f64 = 2.1;
/// Unknown elements up to this share of the mass are passed over.
const TRACE_SHARE: f64 = 0.005;

/// The matter, and in words what it was made from. Nothing unless a density or a stopping power is stored.
pub fn matter(stored: &StoredMaterial) -> Result<Option<(Matter, String)>> {
    let Some((quantity, value)) = leading_value(stored) else { return Ok(None) };
    within(quantity.name(), value, 0.0..=25.0)?;
    let (mut composition, source) =
        if stored.elements.is_empty() { guess(quantity, value) } else { (compose(&stored.elements)?, "its elements") };
    let excitation_ev = optional("MEAN_EXCI_ENERGY", stored.mean_excitation_ev.filter(|&ev| ev != 0.0), 15.0..=1000.0)?;
    composition.mean_excitation_ev = excitation_ev.or(composition.mean_excitation_ev);
    let density_g_cm3 = (value / quantity.at_unit_density(&composition)).max(AIR_DENSITY_G_CM3);
    Ok(Some((Matter { composition, density_g_cm3 }, format!("{} {value} as {source}", quantity.name()))))
}

/// The value that fixes the range best. Programs write zero for one that they do not know, and for air.
fn leading_value(stored: &StoredMaterial) -> Option<(Quantity, f64)> {
    let mut values = [
        (Quantity::StoppingPower, stored.stopping_power),
        (Quantity::ElectronDensity, stored.electron_density),
        (Quantity::Density, stored.mass_density),
    ];
    if !stored.elements.is_empty() {
        values.swap(1, 2);
    }
    values.into_iter().filter_map(|(quantity, value)| Some((quantity, value?))).min_by_key(|&(_, value)| value == 0.0)
}

fn guess(quantity: Quantity, value: f64) -> (Composition, &'static str) {
    let miss = |composition: &Composition, density_g_cm3: f64| {
        (density_g_cm3 * quantity.at_unit_density(composition) / value).ln().abs()
    };
    let nearest = |choices: Vec<(&'static str, Composition, f64)>| {
        let scored = choices.into_iter().map(|(name, made_of, density)| (miss(&made_of, density), made_of, name));
        scored.min_by(|a, b| a.0.total_cmp(&b.0)).map_or((WATER, "water"), |(_, made_of, name)| (made_of, name))
    };
    // The middle of each of Schneider's skeletal tissues.
    let bones = (150..1600).step_by(100).map(f64::from).map(|number| {
        ("bone", schneider::compositions()[schneider::composition_index(number)], schneider::density_g_cm3(number))
    });
    match value {
        ..AIR_BELOW => (AIR, "air"),
        ..WATER_BELOW => (WATER, "water"),
        ..BONE_BELOW => nearest(bones.collect()),
        _ => nearest(BUILT_IN.to_vec()),
    }
}

/// The fractions may also be in percent.
fn compose(elements: &[[f64; 2]]) -> Result<Composition> {
    let total: f64 = elements.iter().map(|[_, fraction]| fraction).sum();
    if elements.iter().any(|&[_, part]| part < 0.0)
        || [1.0, 100.0].iter().all(|whole| (total / whole - 1.0).abs() > 0.02)
    {
        return Err(Error::input(format!("its mass fractions sum to {total:.3}, or one is negative")));
    }
    let (mut mass_fractions, mut known) = ([0.0; ELEMENT_COUNT], total);
    for &[charge, fraction] in elements {
        match element_of_charge(charge) {
            Some(element) => mass_fractions[element] += fraction,
            None => known -= fraction,
        }
        if known < (1.0 - TRACE_SHARE) * total {
            return Err(Error::input(format!("the element of atomic number {charge} is unknown")));
        }
    }
    Ok(Composition { mass_fractions: mass_fractions.map(|fraction| fraction / known), mean_excitation_ev: None })
}
