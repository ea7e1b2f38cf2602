//! The tissues of one of MCsquare's scanners: a table of material numbers, and the installation's list of materials.

use std::path::{Path, PathBuf};

use super::topas::element_place;
use crate::error::{Error, Result};
use crate::formats::table::{Table, number};
use crate::formats::text::{self, quoted};
use crate::model::{Composition, ELEMENT_COUNT};
use crate::physics::materials::BUILT_IN;
use crate::physics::schneider;

pub const DENSITIES: &str = "HU_Density_Conversion.txt";
pub const MATERIALS: &str = "HU_Material_Conversion.txt";
const MAX_TISSUES: usize = 1000;
/// Schneider's tissues as MCsquare calls them, in their order. The bones follow, by number.
const SOFT_TISSUES: [&str; 9] =
    ["air", "lung", "at_ag_si1", "at_ag_si2", "at_ag_si3", "at_ag_si4", "at_ag_si5", "softtissus", "connectivetissue"];

pub struct Tissues {
    /// The lowest CT number of each but the first.
    pub starts: Vec<f64>,
    pub compositions: Vec<Composition>,
}

/// The scanner's table: the lowest CT number of each tissue, rising, and its material's number.
pub struct Labels(Vec<[f64; 2]>);

impl Labels {
    /// Nothing if the folder has no such table.
    pub fn read(scanner: &Path) -> Result<Option<Self>> {
        let path = scanner.join(MATERIALS);
        let parse = |text: String| {
            let rows = Table::parse(&text)?.rows.into_iter();
            let rows = rows.map(|row| Ok([row.number(0, "the CT number")?, row.number(1, "the material's label")?]));
            let mut rows: Vec<[f64; 2]> = rows.collect::<Result<_>>()?;
            if rows.len() > MAX_TISSUES {
                return Err(Error::input(format!("it has more than {MAX_TISSUES} tissues; merge some")));
            }
            rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
            Ok(Self(rows))
        };
        path.is_file().then(|| parse(text::read(&path)?).map_err(|error| error.at(path.display()))).transpose()
    }

    /// Whether they count up at Schneider's CT numbers, as in the table that MCsquare comes with.
    pub fn are_schneiders(&self) -> bool {
        let fits = |(i, &[start, label]): (usize, &[f64; 2])| {
            let [before, after] = [start - 2.0, start + 2.0].map(schneider::composition_index);
            label == self.0[0][1] + i as f64 && after == i && before == i.saturating_sub(1)
        };
        self.0.len() == schneider::compositions().len() && self.0.iter().enumerate().all(fits)
    }

    /// The numbers differ between installations, so this is nothing unless the scanner lies in one.
    pub fn tissues(&self, scanner: &Path) -> Result<Option<Tissues>> {
        let Some(library) = find_library(scanner) else { return Ok(None) };
        let list = text::read(&library.join("list.dat"))?;
        let composition = |&[_, label]: &[f64; 2]| {
            let entry = lines(&list).find(|words| words.len() > 1 && number(words[0]) == Some(label));
            let missing = || Error::input(format!("list.dat has no material {label}; correct it or {MATERIALS}"));
            composition(&library, entry.ok_or_else(missing)?[1])
        };
        let compositions = self.0.iter().map(composition).collect::<Result<_>>();
        let compositions = compositions.map_err(|error| error.at(library.display()))?;
        Ok(Some(Tissues { starts: self.0[1..].iter().map(|row| row[0]).collect(), compositions }))
    }
}

/// `Materials` lies beside `Scanners`, which holds the scanner's folder.
fn find_library(scanner: &Path) -> Option<PathBuf> {
    let scanner = scanner.canonicalize().ok()?;
    scanner.ancestors().take(3).map(|folder| folder.join("Materials")).find(|folder| folder.join("list.dat").is_file())
}

/// The words of each line, without comments.
fn lines(text: &str) -> impl Iterator<Item = Vec<&str>> {
    text.lines().map(|line| line.split('#').next().unwrap_or_default().split_whitespace().collect())
}

/// MCsquare's files leave out minor elements and I, so a material that is known here is taken from here.
fn composition(library: &Path, name: &str) -> Result<Composition> {
    let lower = name.to_lowercase();
    let tissue = lower.strip_prefix("schneider_").and_then(|tissue| match tissue.strip_prefix("marrow_bone") {
        Some(bone) => Some(SOFT_TISSUES.len() - 1 + usize::from(bone.parse::<u8>().ok()?)),
        None => SOFT_TISSUES.iter().position(|known| *known == tissue),
    });
    let built_in = BUILT_IN.iter().find(|(known, ..)| *known == lower).map(|(_, composition, _)| composition);
    if let Some(known) = tissue.and_then(|tissue| schneider::compositions().get(tissue)).or(built_in) {
        return Ok(*known);
    }
    let mut mass_fractions = [0.0; ELEMENT_COUNT];
    for words in lines(&text::read(&library.join(name).join("Material_Properties.dat"))?) {
        if let ["Mixture_Component", _, element, percent, ..] = words[..] {
            let percent = number(percent).filter(|percent| (0.0..=100.0).contains(percent));
            mass_fractions[element_place(element)?] += percent.unwrap_or(f64::NAN);
        }
    }
    match mass_fractions.iter().sum() {
        0.0 => mass_fractions[element_place(name)?] = 1.0,
        total @ (0.98..=1.02 | 98.0..=102.0) => mass_fractions = mass_fractions.map(|percent| percent / total),
        _ => return Err(Error::input(format!("the components of {} do not sum to 100 %; correct them", quoted(name)))),
    }
    Ok(Composition { mass_fractions, mean_excitation_ev: None })
}
