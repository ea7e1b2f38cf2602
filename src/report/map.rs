//! A quantity to be shown in colour on slices.

use super::colour::{DIVERGING, PASS_FAIL, Scale, VIRIDIS};
use crate::analysis::{Comparison, GAMMA_LIMIT, maximum};
use crate::model::Grid;

/// Below these shares of its maximum, a dose is not coloured over the anatomy, and not kept in the page.
pub const DOSE_SHOWN: f32 = 0.02;
pub const DOSE_KEPT: f32 = 0.001;
/// The scale of differences ends at this multiple of their 95th percentile: a few voxels at an edge would otherwise
/// bleach the rest.
const DIFFERENCE_REACH: f64 = 4.0;

pub struct Map<'a> {
    pub name: &'static str,
    pub caption: String,
    pub grid: Grid,
    /// Of the voxel with this index; NaN where there is nothing to show.
    pub value: Box<dyn Fn(usize) -> f32 + Sync + 'a>,
    pub scale: Scale,
    /// Only a dose has this. Lower values let the anatomy show.
    pub coloured_from: Option<f32>,
    /// Values need not be told apart more finely than this power of ten.
    pub finest_step: f64,
    /// What the pointer reads in place of NaN.
    pub absent: String,
}

impl<'a> Map<'a> {
    /// Coloured wherever it has a value, which is kept to two decimals.
    pub fn new(name: &'static str, grid: Grid, scale: Scale, value: impl Fn(usize) -> f32 + Sync + 'a) -> Self {
        let (caption, absent) = (String::new(), "–".into());
        Self { name, caption, grid, value: Box::new(value), scale, coloured_from: None, finest_step: 0.01, absent }
    }

    /// Of a dose or the like, on a scale from zero to `peak`.
    pub fn dose(name: &'static str, grid: Grid, values: &'a [f32], [label, unit]: [&str; 2], peak: f32) -> Self {
        let scale = Scale::new(VIRIDIS, label, unit, [0.0, peak.into()]);
        let value = move |i: usize| if values[i].abs() > DOSE_KEPT * peak { values[i] } else { f32::NAN };
        Self { coloured_from: Some(DOSE_SHOWN * peak), finest_step: 0.0, ..Self::new(name, grid, scale, value) }
    }

    /// The map whose isodose lines are drawn on this one: itself if it is a dose, or else `first`.
    pub fn lined_by<'b>(&'b self, first: &'b Self) -> &'b Self {
        if self.coloured_from.is_some() { self } else { first }
    }

    pub fn described(self, caption: impl Into<String>) -> Self {
        Self { caption: caption.into(), ..self }
    }

    /// The result, under `name`, the reference, their difference and gamma. `quantity` is a name and a unit.
    pub fn of_comparison(comparison: &'a Comparison, name: &'static str, quantity: [&str; 2]) -> [Self; 4] {
        let Comparison { grid, values: [ours, theirs], gamma, figures, .. } = comparison;
        let peak = maximum(theirs);
        let top = peak.max(maximum(ours));
        let difference = move |i: usize| match ours[i].abs().max(theirs[i]) > DOSE_SHOWN * peak {
            true => 100.0 * (ours[i] - theirs[i]) / peak,
            false => f32::NAN,
        };
        let reach = figures.max.min(DIFFERENCE_REACH * figures.p95).max(0.1);
        let differences = Scale::new(DIVERGING, "Difference", "% of the reference's maximum", [-reach, reach]);
        let indices = Scale::new(PASS_FAIL, "γ; 1 is the limit", "", [0.0, GAMMA_LIMIT]);
        [
            Self::dose(name, *grid, ours, quantity, top),
            Self::dose("Reference", *grid, theirs, quantity, top),
            Self::new("Difference", *grid, differences, difference).described(
                "The result less the reference, where either is above 2 %. Red is higher than the reference. \
                 Larger differences take the scale's end colours.",
            ),
            Self::new("Gamma", gamma.map.grid, indices, |i| gamma.map.values[i])
                .described("Blue passes and red fails; values stop at 2. Voxels that were left out have no colour."),
        ]
    }
}
