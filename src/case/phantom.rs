//! A phantom and its boxes, as voxels.

use std::collections::{BTreeMap, HashMap};

use super::limits::{POSITION_MM, all_within, at_most, covering_grid};
use super::materials::{Catalogue, Matter, mix};
use super::spec;
use crate::model::{Grid, Material, Medium};
use crate::{Error, Result};

/// A box of one material; it hides the blocks before it.
struct Block {
    min_mm: [f64; 3],
    max_mm: [f64; 3],
    matter: Matter,
}

pub fn medium(phantom: &spec::Phantom, catalogue: &Catalogue) -> Result<Medium> {
    let size_mm = all_within("phantom.size_mm", phantom.size_mm.0, 0.01..=1e4)?;
    let grid = covering_grid("phantom.voxel_mm", [0.0; 3], size_mm, phantom.voxel_mm.0)?;
    if let Some(a) = (0..3).find(|&a| grid.max_mm()[a] - size_mm[a] > 1e-4 * grid.spacing_mm[a]) {
        return Err(Error::input(format!(
            "phantom.size_mm: {} mm is not a whole number of voxels of {} mm; change it or phantom.voxel_mm",
            size_mm[a], grid.spacing_mm[a]
        )));
    }
    let matter = catalogue.choose(phantom.material.as_deref(), phantom.hu).map_err(|error| error.at("phantom"))?;
    let mut blocks = vec![Block { min_mm: [0.0; 3], max_mm: grid.max_mm(), matter }];
    at_most("phantom.box", phantom.boxes.len(), 1000)?;
    for (i, insert) in phantom.boxes.iter().enumerate() {
        blocks.push(block(insert, size_mm, catalogue).map_err(|error| error.at(format!("phantom.box[{i}]")))?);
    }
    paint(grid, &blocks)
}

fn block(insert: &spec::Insert, size_mm: [f64; 3], catalogue: &Catalogue) -> Result<Block> {
    let min_mm = all_within("min_mm", insert.min_mm.0, POSITION_MM)?;
    let max_mm = all_within("max_mm", insert.max_mm.0, POSITION_MM)?;
    if (0..3).any(|a| min_mm[a] >= max_mm[a]) {
        return Err(Error::input("max_mm must be above min_mm along every axis"));
    }
    if (0..3).any(|a| max_mm[a] <= 0.0 || min_mm[a] >= size_mm[a]) {
        return Err(Error::input(format!("it lies outside the phantom, which fills [0, 0, 0] to {size_mm:?} mm")));
    }
    Ok(Block { min_mm, max_mm, matter: catalogue.choose(insert.material.as_deref(), insert.hu)? })
}

fn paint(grid: Grid, blocks: &[Block]) -> Result<Medium> {
    // Until the voxels are numbered by material, each holds the last block that fills it, or this.
    const CUT: u16 = u16::MAX;
    let mut voxels = vec![0; grid.voxel_count()];
    for (number, block) in blocks.iter().enumerate().skip(1) {
        let [xs, ys, zs] = [0, 1, 2].map(|a| grid.overlaps(a, block.min_mm[a], block.max_mm[a]));
        for &(z, dz) in &zs {
            for &(y, dy) in &ys {
                for &(x, dx) in &xs {
                    let filled = dx * dy * dz > (1.0 - 1e-6) * grid.voxel_volume_mm3();
                    voxels[grid.index([x, y, z])] = if filled { number as u16 } else { CUT };
                }
            }
        }
    }
    let mut medium = Medium { grid, compositions: Vec::new(), materials: Vec::new(), voxels: Vec::new() };
    let (mut pure, mut mixed) = (vec![None; blocks.len()], HashMap::new());
    for (index, voxel) in voxels.iter_mut().enumerate() {
        *voxel = if *voxel == CUT {
            let shares = shares(&grid, index, blocks);
            let key: Vec<_> = shares.iter().map(|(&block, share)| (block, (share * 1e6).round() as u32)).collect();
            match mixed.get(&key) {
                Some(&material) => material,
                None => {
                    let parts: Vec<_> = shares.iter().map(|(&block, &share)| (blocks[block].matter, share)).collect();
                    *mixed.entry(key).or_insert(register(&mut medium, mix(&parts))?)
                }
            }
        } else {
            let block = usize::from(*voxel);
            match pure[block] {
                Some(material) => material,
                None => *pure[block].insert(register(&mut medium, blocks[block].matter)?),
            }
        };
    }
    Ok(Medium { voxels, ..medium })
}

/// The share of a voxel's volume in which each block shows.
fn shares(grid: &Grid, index: usize, blocks: &[Block]) -> BTreeMap<usize, f64> {
    let centre = grid.centre_mm(grid.voxel(index));
    let [low, high] = [-0.5, 0.5].map(|side| [0, 1, 2].map(|a| centre[a] + side * grid.spacing_mm[a]));
    let touches = |block: &Block| (0..3).all(|a| block.min_mm[a] < high[a] && block.max_mm[a] > low[a]);
    let near: Vec<_> = blocks.iter().enumerate().filter(|(_, block)| touches(block)).collect();
    // The faces of the blocks cut the voxel into cells of one material each.
    let [xs, ys, zs] = [0, 1, 2].map(|a| {
        let faces = near.iter().flat_map(|(_, block)| [block.min_mm[a], block.max_mm[a]]);
        let mut cuts: Vec<f64> = faces.map(|face| face.clamp(low[a], high[a])).collect();
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        cuts.windows(2).map(|ends| ((ends[0] + ends[1]) / 2.0, ends[1] - ends[0])).collect::<Vec<_>>()
    });
    let mut shares = BTreeMap::new();
    for &(z, dz) in &zs {
        for &(y, dy) in &ys {
            for &(x, dx) in &xs {
                let holds = |block: &Block| (0..3).all(|a| (block.min_mm[a]..block.max_mm[a]).contains(&[x, y, z][a]));
                let top = near.iter().rfind(|(_, block)| holds(block)).map_or(0, |&(number, _)| number);
                *shares.entry(top).or_default() += dx * dy * dz / grid.voxel_volume_mm3();
            }
        }
    }
    shares.retain(|_, share| *share > 1e-9);
    shares
}

fn register(medium: &mut Medium, matter: Matter) -> Result<u16> {
    fn place<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
        list.iter().position(|known| *known == item).unwrap_or_else(|| {
            list.push(item);
            list.len() - 1
        })
    }
    let composition = place(&mut medium.compositions, matter.composition);
    match place(&mut medium.materials, Material { composition, density_g_cm3: matter.density_g_cm3 }) {
        material @ ..4096 => Ok(material as u16),
        _ => Err(Error::input("phantom.box: the boxes make over 4096 mixtures; put their faces between voxels")),
    }
}
