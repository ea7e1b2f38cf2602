//! From CT number to tissue: a curve of density, stopping power or electron density, and the tissues' compositions.

mod curves;
mod mcsquare;
mod quantity;
#[cfg(test)]
mod tests;
mod topas;

use std::ops::RangeInclusive;
use std::path::Path;

use self::curves::Curve;
use self::mcsquare::{Labels, Tissues};
use self::quantity::Mentions;
pub use self::quantity::Quantity;
use super::text;
use crate::error::{Error, Result};
use crate::model::{Composition, Material};
use crate::physics::{AIR_DENSITY_G_CM3, schneider};

/// Osmium, the densest element, has 22.6 g/cm³. Its other two quantities are lower.
const MAX_VALUE: f64 = 23.0;
/// Tables often start at zero, where no range is finite.
const MIN_VALUE: f64 = AIR_DENSITY_G_CM3 / 10.0;
/// A curve from air to bone spans far more CT numbers than this.
const MIN_SPAN: f64 = 100.0;
/// The inserts of a phantom scatter about their curve by less than this.
const MAX_FALL: f64 = 0.15;
/// In bone, stopping power is 10 % below density, and electron density 5 %. Scanners differ by nearly as much, so a
/// curve that is lower than this share of Schneider's at [`BONE_NUMBER`] only looks like one of those two.
const LOW_IN_BONE: f64 = 0.985;
const BONE_NUMBER: f64 = 1000.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Calibration {
    quantity: Quantity,
    /// CT number, rising, and the quantity; none for Schneider's curve.
    points: Vec<[f64; 2]>,
    /// The lowest CT number of each tissue but the first; none for Schneider's tissues.
    tissue_starts: Option<Vec<f64>>,
    compositions: Vec<Composition>,
    /// For each composition, the quantity at 1 g/cm³.
    per_density: Vec<f64>,
}

impl Calibration {
    pub fn schneider() -> Self {
        Self::with_schneiders_tissues(Quantity::Density, Vec::new())
    }

    fn with_schneiders_tissues(quantity: Quantity, points: Vec<[f64; 2]>) -> Self {
        let compositions = schneider::compositions().to_vec();
        let per_density = compositions.iter().map(|tissue| quantity.at_unit_density(tissue)).collect();
        Self { quantity, points, tissue_starts: None, compositions, per_density }
    }

    /// Reads a table, TOPAS's parameters, or the folder of one of MCsquare's scanners. `stated` is what the case says
    /// that the file holds.
    pub fn from_file(path: &Path, stated: Option<Quantity>, warnings: &mut Vec<String>) -> Result<Self> {
        if path.is_dir() {
            return Self::from_scanner(path, stated, warnings);
        }
        let is_mcsquares = path.file_name().is_some_and(|name| name == mcsquare::DENSITIES);
        let labels = path.parent().filter(|_| is_mcsquares).and_then(|scanner| Labels::read(scanner).ok()?);
        if labels.is_some_and(|labels| !labels.are_schneiders()) {
            let remedy = "to apply it, set ct.calibration to the folder";
            warnings.push(format!("{} beside the calibration is not applied; {remedy}", mcsquare::MATERIALS));
        }
        Self::from_one_file(path, stated, warnings)
    }

    fn from_one_file(path: &Path, stated: Option<Quantity>, warnings: &mut Vec<String>) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        Self::from_text(&text::read(path)?, &name, stated, warnings).map_err(|error| error.at(path.display()))
    }

    fn from_scanner(folder: &Path, stated: Option<Quantity>, warnings: &mut Vec<String>) -> Result<Self> {
        let curve = Self::from_one_file(&folder.join(mcsquare::DENSITIES), stated, warnings)?;
        let Some(labels) = Labels::read(folder)? else { return Ok(curve) };
        let Some(Tissues { starts, compositions }) = labels.tissues(folder)? else {
            if !labels.are_schneiders() {
                let remedy = "put MCsquare's folder Materials into the scanner's";
                warnings.push(format!("{} is not applied, but Schneider's tissues; {remedy}", mcsquare::MATERIALS));
            }
            return Ok(curve);
        };
        let per_density = compositions.iter().map(|tissue| curve.quantity.at_unit_density(tissue)).collect();
        Ok(Self { tissue_starts: Some(starts), compositions, per_density, ..curve })
    }

    pub fn from_text(text: &str, name: &str, stated: Option<Quantity>, warnings: &mut Vec<String>) -> Result<Self> {
        if topas::is_parameter_file(text) {
            if stated.is_some_and(|stated| stated != Quantity::Density) {
                return Err(Error::input("TOPAS's parameters give mass density; remove ct.calibration_quantity"));
            }
            return topas::parse(text);
        }
        let curve = choose(curves::parse(text)?, stated, warnings)?;
        let quantity = settle_quantity(&curve, name, stated, warnings);
        let calibration = Self::with_schneiders_tissues(quantity, curve.points);
        calibration.warn_of_shape(warnings);
        Ok(calibration)
    }

    /// What its table holds. Schneider's curve has none.
    pub fn tabulated(&self) -> Option<Quantity> {
        (!self.points.is_empty()).then_some(self.quantity)
    }

    /// The CT numbers that it covers; for Schneider's curve, those of a 12-bit scanner.
    pub fn range(&self) -> RangeInclusive<f64> {
        match self.points[..] {
            [[first, _], .., [last, _]] => first..=last,
            _ => -1024.0..=3071.0,
        }
    }

    fn clamp(&self, number: f64) -> f64 {
        number.clamp(*self.range().start(), *self.range().end())
    }

    /// The curve's own quantity: linear between the points of a table, and constant outside the range.
    pub fn value(&self, number: f64) -> f64 {
        if self.points.is_empty() {
            schneider::density_g_cm3(self.clamp(number))
        } else {
            interpolate(&self.points, number)
        }
    }

    /// The tissue of a CT number, at the density that gives it the curve's value.
    pub fn material(&self, number: f64) -> Material {
        let composition = match &self.tissue_starts {
            Some(starts) => starts.partition_point(|&start| start <= self.clamp(number)),
            None => schneider::composition_index(self.clamp(number)),
        };
        Material { composition, density_g_cm3: self.value(number) / self.per_density[composition] }
    }

    /// What [`Material::composition`] counts into.
    pub fn compositions(&self) -> &[Composition] {
        &self.compositions
    }

    fn warn_of_shape(&self, warnings: &mut Vec<String>) {
        let (water, name) = (self.value(0.0), self.quantity.name());
        if !(0.9..=1.1).contains(&water) {
            let is_shifted = (0.9..=1.1).contains(&self.value(1000.0));
            let hint = if is_shifted { "; if its CT numbers put water at 1000, subtract 1000" } else { "" };
            warnings.push(format!("the calibration gives water, CT number 0, a {name} of {water:.3}{hint}"));
        }
        if let Some([[from, high], [to, low]]) = self.points.array_windows().find(|[a, b]| a[1] - b[1] > MAX_FALL) {
            warnings.push(format!("the calibration falls from {high} at CT number {from} to {low} at {to}; check it"));
        }
    }
}

fn interpolate(points: &[[f64; 2]], number: f64) -> f64 {
    let above = points.partition_point(|point| point[0] < number);
    match (points.get(above.wrapping_sub(1)), points.get(above)) {
        (Some(low), Some(high)) => low[1] + (high[1] - low[1]) * (number - low[0]) / (high[0] - low[0]),
        (Some(end), None) | (None, Some(end)) => end[1],
        (None, None) => MIN_VALUE,
    }
}

/// Of several curves in one file: the one that the case names; else density, or else stopping power.
fn choose(mut curves: Vec<Curve>, stated: Option<Quantity>, warnings: &mut Vec<String>) -> Result<Curve> {
    if curves.len() == 1 {
        return Ok(curves.remove(0));
    }
    let kind = |curve: &Curve| curve.quantity.unwrap_or(Quantity::Density);
    let held: Vec<Quantity> = Quantity::ALL.into_iter().filter(|&q| curves.iter().any(|c| kind(c) == q)).collect();
    let (wanted, names) = (stated.unwrap_or(held[0]), held.iter().map(|q| q.name()).collect::<Vec<_>>().join(" and "));
    curves.retain(|curve| kind(curve) == wanted);
    let wanted = wanted.name();
    match curves.len() {
        0 => return Err(Error::input(format!("it holds {names}, and no {wanted}; correct ct.calibration_quantity"))),
        1 => (),
        count => return Err(Error::input(format!("it holds {count} curves of {wanted}; keep the one for this CT"))),
    }
    if stated.is_none() {
        warnings
            .push(format!("the calibration holds {names}; {wanted} is used, as ct.calibration_quantity is not set"));
    }
    Ok(curves.remove(0))
}

/// What the case says, else what the file says, else density.
fn settle_quantity(curve: &Curve, file_name: &str, stated: Option<Quantity>, warnings: &mut Vec<String>) -> Quantity {
    let is_matrads = file_name.to_lowercase().ends_with(".hlut");
    let (quantity, warning) = match (stated, curve.quantity) {
        (Some(stated), Some(said)) if stated != said => (
            stated,
            Some(format!("says that it holds {}, and is taken as {} as the case says", said.name(), stated.name())),
        ),
        (Some(stated), _) => (stated, None),
        (None, Some(Quantity::ElectronDensity)) if is_matrads => (
            Quantity::ElectronDensity,
            Some("is taken as electron density, as it says, but matRad uses it as stopping power".into()),
        ),
        (None, Some(said)) => (said, None),
        (None, None) if is_matrads => {
            (Quantity::StoppingPower, Some("is taken as stopping power, as matRad takes its .hlut files".into()))
        }
        (None, None) => {
            let doubt = "is taken as mass density, but looks like stopping power or electron density";
            (Quantity::Density, looks_like_another(curve, file_name).then(|| doubt.into()))
        }
    };
    let remedy = if stated.is_none() { "; set ct.calibration_quantity" } else { "" };
    warnings.extend(warning.map(|warning| format!("the calibration {warning}{remedy}")));
    quantity
}

fn looks_like_another(curve: &Curve, file_name: &str) -> bool {
    let (name, top) = (Mentions::of(file_name), curve.points[curve.points.len() - 1][0].min(BONE_NUMBER));
    let is_low =
        top >= BONE_NUMBER / 2.0 && interpolate(&curve.points, top) < LOW_IN_BONE * schneider::density_g_cm3(top);
    let says_density = curve.says_density || name.density;
    curve.hints_at_another || name.stopping_power || name.electron_density || is_low && !says_density
}
