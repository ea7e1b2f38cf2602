//! The materials that are built in.

use crate::model::Composition;

pub const WATER: Composition = Composition::of(&[("H", 0.111_894), ("O", 0.888_106)], Some(78.0));
pub const AIR: Composition =
    Composition::of(&[("C", 0.000_124), ("N", 0.755_268), ("O", 0.231_781), ("Ar", 0.012_827)], Some(85.7));
/// Dry, at 20 °C and sea level.
pub const AIR_DENSITY_G_CM3: f64 = 0.001_205;
/// Polycarbonate.
pub const LEXAN: Composition = Composition::of(&[("H", 0.055_491), ("C", 0.755_751), ("O", 0.188_758)], Some(73.1));
pub const PMMA: Composition = Composition::of(&[("H", 0.080_538), ("C", 0.599_848), ("O", 0.319_614)], Some(74.0));

/// An element or a mixture whose I follows from Bragg's rule.
const fn mixed(parts: &[(&str, f64)]) -> Composition {
    Composition::of(parts, None)
}

/// Name, composition, and density in g/cm³. The alloys have the middle of their standards' ranges.
pub static BUILT_IN: [(&str, Composition, f64); 18] = [
    ("water", WATER, 1.0),
    ("air", AIR, AIR_DENSITY_G_CM3),
    ("pmma", PMMA, 1.19),
    ("lexan", LEXAN, 1.2),
    // C19 H12 O3.
    ("peek", mixed(&[("H", 0.041_954), ("C", 0.791_557), ("O", 0.166_489)]), 1.3),
    ("aluminium", mixed(&[("Al", 1.0)]), 2.699),
    ("titanium", mixed(&[("Ti", 1.0)]), 4.54),
    ("ti-6al-4v", mixed(&[("Ti", 0.9), ("Al", 0.06), ("V", 0.04)]), 4.43),
    // Stainless 316L.
    ("steel", mixed(&[("Fe", 0.67), ("Cr", 0.17), ("Ni", 0.12), ("Mo", 0.025), ("Mn", 0.01), ("Si", 0.005)]), 8.0),
    // Co-28Cr-6Mo.
    ("cobalt-chrome", mixed(&[("Co", 0.66), ("Cr", 0.28), ("Mo", 0.06)]), 8.3),
    // Free-cutting, C36000.
    ("brass", mixed(&[("Cu", 0.615), ("Zn", 0.355), ("Pb", 0.03)]), 8.5),
    ("cerrobend", mixed(&[("Bi", 0.5), ("Pb", 0.267), ("Sn", 0.133), ("Cd", 0.1)]), 9.4),
    ("nickel", mixed(&[("Ni", 1.0)]), 8.902),
    ("copper", mixed(&[("Cu", 1.0)]), 8.96),
    ("tantalum", mixed(&[("Ta", 1.0)]), 16.654),
    ("tungsten", mixed(&[("W", 1.0)]), 19.3),
    ("gold", mixed(&[("Au", 1.0)]), 19.32),
    ("lead", mixed(&[("Pb", 1.0)]), 11.35),
];

/// Other names for some of them.
pub const ALIASES: [(&str, &str); 5] = [
    ("aluminum", "aluminium"),
    ("stainless-steel", "steel"),
    ("cobalt-chromium", "cobalt-chrome"),
    ("cocr", "cobalt-chrome"),
    ("polycarbonate", "lexan"),
];
