//! The leading angular modes of saved low-rank factors.

use std::f64::consts::PI;

use rayon::prelude::*;

use super::axes::{Axis, PlotArea};
use super::colour::{DIVERGING, Scale, picture};
use super::html;
use crate::angular::{harmonics, moment_count};
use crate::model::Factors;

const SHOWN: usize = 8;
/// Circles of latitude, from the pole at +z to the one at −z.
const RINGS: usize = 360;
const PIXELS: usize = 200;
/// The maps reach half as far again from +z as holds this share of the flux's square.
const POWER_SHOWN: f64 = 0.99;

/// A mode on one circle of latitude: the amplitudes of cos kφ and sin kφ.
type Ring = Vec<[f64; 2]>;

pub fn section(factors: &Factors) -> String {
    let order = factors.angular_order;
    let columns: Vec<&[f32]> = factors.angular_basis.chunks_exact(moment_count(order)).take(SHOWN).collect();
    let rings: Vec<Vec<Ring>> = (0..=RINGS).into_par_iter().map(|ring| on_ring(&columns, order, polar(ring))).collect();
    let last = (last_ring(&rings, &factors.singular_values) * 3 / 2).clamp(2, RINGS);
    let reach_deg = polar(last).to_degrees();

    let scale = Scale::new(DIVERGING, "Amplitude", "share of the mode's largest", [-1.0, 1.0]);
    let axis = |name| Axis::new(name, "°", [-reach_deg, reach_deg]);
    let frame = PlotArea { x: axis("θ cos φ"), y: Some(axis("θ sin φ")), size: [200.0; 2] };
    let figure = |mode: usize| {
        let image = scale.image([PIXELS; 2], &map(&rings[..=last], mode));
        let share = f64::from(factors.singular_values[mode] / factors.singular_values[0]);
        let heading = format!("Mode {}, σ/σ₁ = {}", mode + 1, html::number(share));
        html::figure(&heading, &frame.svg(&picture(&image, [0.0; 2], frame.size, "")))
    };
    let figures: Vec<String> = (0..columns.len()).into_par_iter().map(figure).collect();
    let caption = format!(
        "The first {} of {} angular basis functions of the collided flux at {:.1} MeV, in P{order}. \
         θ is the angle from +z and φ the azimuth from +x.",
        columns.len(),
        factors.singular_values.len(),
        factors.energy_mev,
    );
    html::section("Angular modes", &caption, &(html::row(&figures) + &scale.bar()))
}

fn polar(ring: usize) -> f64 {
    PI * ring as f64 / RINGS as f64
}

/// At φ = 0 the harmonic (ℓ, k) is the polar factor that it shares with (ℓ, −k).
fn on_ring(columns: &[&[f32]], order: usize, polar: f64) -> Vec<Ring> {
    let factors = harmonics(order, [polar.sin(), 0.0, polar.cos()]);
    let amplitudes = |column: &[f32], k: usize| {
        let middles = (k..=order).map(|degree| degree * degree + degree);
        let sum = |moment: fn(usize, usize) -> usize| {
            middles.clone().map(|middle| factors[middle + k] * f64::from(column[moment(middle, k)])).sum()
        };
        [sum(|middle, k| middle + k), if k == 0 { 0.0 } else { sum(|middle, k| middle - k) }]
    };
    columns.iter().map(|column| (0..=order).map(|k| amplitudes(column, k)).collect()).collect()
}

fn last_ring(rings: &[Vec<Ring>], singular_values: &[f32]) -> usize {
    let mean_square = |waves: &Ring| waves[0][0].powi(2) + waves.iter().map(|[c, s]| c * c + s * s).sum::<f64>();
    let power = |ring: usize| {
        let modes = rings[ring].iter().zip(singular_values);
        polar(ring).sin() * modes.map(|(waves, &value)| f64::from(value).powi(2) * mean_square(waves)).sum::<f64>()
    };
    let mut left = POWER_SHOWN * (0..=RINGS).map(power).sum::<f64>();
    let exhausts = |&ring: &usize| {
        left -= power(ring);
        left <= 0.0
    };
    (0..=RINGS).find(exhausts).unwrap_or(RINGS)
}

/// The mode in the azimuthal equidistant projection, scaled to ±1, top row first.
fn map(rings: &[Vec<Ring>], mode: usize) -> Vec<f32> {
    let value = |pixel: usize| {
        let [x, down] = [pixel % PIXELS, pixel / PIXELS].map(|i| (2 * i + 1) as f64 / PIXELS as f64 - 1.0);
        let position = x.hypot(down) * (rings.len() - 1) as f64;
        let Some([inner, outer]) = rings.get(position as usize..).and_then(|rest| rest.first_chunk()) else {
            return f32::NAN;
        };
        let (turn_sin, turn_cos) = (-down).atan2(x).sin_cos();
        let (mut sum, mut wave) = (0.0, [1.0, 0.0]);
        for (near, far) in inner[mode].iter().zip(&outer[mode]) {
            sum +=
                (0..2).map(|part| wave[part] * (near[part] + position.fract() * (far[part] - near[part]))).sum::<f64>();
            wave = [wave[0] * turn_cos - wave[1] * turn_sin, wave[0] * turn_sin + wave[1] * turn_cos];
        }
        sum as f32
    };
    let values: Vec<f32> = (0..PIXELS * PIXELS).map(value).collect();
    let largest = values.iter().fold(f32::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    values.into_iter().map(|value| value / largest).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_beam_shows_at_its_own_angles() {
        let (polar_angle, azimuth) = (PI / 2.0, PI / 6.0);
        let beam: Vec<f32> = harmonics(20, [azimuth.cos(), azimuth.sin(), 0.0]).iter().map(|&m| m as f32).collect();
        let rings: Vec<_> = (0..=RINGS).map(|ring| on_ring(&[&beam], 20, polar(ring))).collect();
        let brightest = map(&rings, 0).iter().position(|&value| value == 1.0).unwrap();
        let radius = polar_angle / PI * PIXELS as f64 / 2.0;
        let expected = [azimuth.cos(), -azimuth.sin()].map(|part| PIXELS as f64 / 2.0 + radius * part);
        let found = [brightest % PIXELS, brightest / PIXELS].map(|i| i as f64 + 0.5);
        assert!((0..2).all(|a| (found[a] - expected[a]).abs() < 1.0), "{found:?} against {expected:?}");
    }
}
