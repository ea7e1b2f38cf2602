//! Matter that takes the place of the CT in a structure, or around the body.

use super::samples;
use super::text::quoted;
use crate::error::{Error, Result};
use crate::model::{Composition, Fill, Grid, Material, Medium, Structure};
use crate::physics::{AIR, AIR_DENSITY_G_CM3};

/// A voxel belongs to a structure from this share on.
const INSIDE_SHARE: f32 = 0.5;
/// Whole voxels that miss a structure's volume by more than this share are warned of.
const MAX_VOLUME_ERROR: f64 = 0.15;
/// Lighter matter is not worth a larger volume.
const MIN_EXTENDING_G_CM3: f64 = 2.0 * AIR_DENSITY_G_CM3;
/// No couch reaches further than this beyond a CT.
const MAX_EXTENSION_MM: f64 = 2000.0;

#[derive(Clone, Debug)]
pub struct Override<'a> {
    pub region: Region<'a>,
    pub composition: Composition,
    pub density_g_cm3: f64,
}

#[derive(Clone, Debug)]
pub enum Region<'a> {
    /// It is an error if that is no voxel.
    Inside(&'a Structure),
    /// The same with only a warning, for an override that the user did not write.
    Stored(&'a Structure),
    /// Outside all of these, whose holes count as inside.
    Outside(Vec<&'a Structure>),
}

/// Later overrides win. The medium grows to hold them, with air in the rest of the new voxels.
pub(super) fn apply(overrides: &[Override], medium: &mut Medium, warnings: &mut Vec<String>) -> Result<()> {
    extend(overrides, medium, warnings)?;
    for Override { region, composition, density_g_cm3 } in overrides {
        let material = register(medium, composition, *density_g_cm3)?;
        match region {
            Region::Outside(kept) => fill_outside(kept, material, medium),
            Region::Inside(structure) | Region::Stored(structure) => {
                let name = quoted(&structure.name);
                match fill_inside(structure, material, medium) {
                    0.0 if matches!(region, Region::Inside(_)) => {
                        return Err(Error::input(format!(
                            "structure {name} fills no voxel of the CT; remove its override"
                        )));
                    }
                    ratio if (ratio - 1.0).abs() > MAX_VOLUME_ERROR => warnings.push(format!(
                        "structure {name} is thin for the CT's voxels: its override fills {:.0} % of its volume",
                        100.0 * ratio
                    )),
                    _ => (),
                }
            }
        }
    }
    Ok(())
}

fn register(medium: &mut Medium, composition: &Composition, density_g_cm3: f64) -> Result<u16> {
    let index = u16::try_from(medium.materials.len())
        .map_err(|_| Error::input("the CT numbers and overrides make more than 65536 materials; clamp the CT"))?;
    let known = medium.compositions.iter().position(|known| known == composition);
    medium.materials.push(Material { composition: known.unwrap_or(medium.compositions.len()), density_g_cm3 });
    medium.compositions.extend(known.is_none().then_some(*composition));
    Ok(index)
}

/// Returns the volume that was filled, as a share of the structure's.
fn fill_inside(structure: &Structure, material: u16, medium: &mut Medium) -> f64 {
    let (mut filled, mut drawn) = (0.0, 0.0);
    structure.cover(&medium.grid, |first, shares| {
        for (voxel, &share) in medium.voxels[first..].iter_mut().zip(shares).filter(|&(_, &share)| share > 0.0) {
            drawn += f64::from(share);
            if share >= INSIDE_SHARE {
                (*voxel, filled) = (material, filled + 1.0);
            }
        }
    });
    if filled > 0.0 { filled / drawn } else { 0.0 }
}

fn fill_outside(kept: &[&Structure], material: u16, medium: &mut Medium) {
    // In hundredths, summed so that a voxel between the body and a bolus stays.
    let mut inside = vec![0_u8; medium.voxels.len()];
    for &structure in kept {
        Structure { fill: Fill::Solid, ..structure.clone() }.cover(&medium.grid, |first, shares| {
            for (total, share) in inside[first..].iter_mut().zip(shares) {
                *total = total.saturating_add((100.0 * share + 0.5) as u8);
            }
        });
    }
    let outside = medium.voxels.iter_mut().zip(inside).filter(|&(_, share)| f32::from(share) < 100.0 * INSIDE_SHARE);
    outside.for_each(|(voxel, _)| *voxel = material);
}

fn extend(overrides: &[Override], medium: &mut Medium, warnings: &mut Vec<String>) -> Result<()> {
    let (old, mut margins) = (medium.grid, [[0; 3]; 2]);
    for replacement in overrides.iter().filter(|replacement| replacement.density_g_cm3 >= MIN_EXTENDING_G_CM3) {
        let (Region::Inside(structure) | Region::Stored(structure)) = replacement.region else { continue };
        let ([low, high], name) = (structure.bounds_mm(), quoted(&structure.name));
        let beyond_mm = [[0, 1, 2].map(|a| old.min_mm()[a] - low[a]), [0, 1, 2].map(|a| high[a] - old.max_mm()[a])];
        let furthest_mm = beyond_mm.into_iter().flatten().fold(0.0, f64::max);
        if furthest_mm > MAX_EXTENSION_MM {
            let remedy = "correct it, remove its override, or set structures.stored_overrides = false";
            return Err(Error::input(format!("structure {name} reaches {furthest_mm:.0} mm beyond the CT; {remedy}")));
        }
        let needed = beyond_mm.map(|side| [0, 1, 2].map(|a| (side[a] / old.spacing_mm[a]).round() as usize));
        if needed != [[0; 3]; 2] {
            warnings
                .push(format!("structure {name} reaches {furthest_mm:.0} mm beyond the CT; the volume is extended"));
            margins = [0, 1].map(|side| [0, 1, 2].map(|a| needed[side][a].max(margins[side][a])));
        }
    }
    if margins == [[0; 3]; 2] { Ok(()) } else { pad(medium, margins) }
}

/// Adds so many voxels of air before and after each axis.
fn pad(medium: &mut Medium, [before, after]: [[usize; 3]; 2]) -> Result<()> {
    let old = medium.grid;
    let grid = Grid {
        shape: [0, 1, 2].map(|a| before[a] + old.shape[a] + after[a]),
        origin_mm: [0, 1, 2].map(|a| old.origin_mm[a] - before[a] as f64 * old.spacing_mm[a]),
        ..old
    };
    let count = samples::count(&grid.shape).map_err(|error| error.at("the CT with its overrides"))?;
    let mut voxels = vec![register(medium, &AIR, AIR_DENSITY_G_CM3)?; count];
    for (row, values) in medium.voxels.chunks(old.shape[0]).enumerate() {
        let first = grid.index([before[0], before[1] + row % old.shape[1], before[2] + row / old.shape[1]]);
        voxels[first..][..values.len()].copy_from_slice(values);
    }
    (medium.grid, medium.voxels) = (grid, voxels);
    Ok(())
}
