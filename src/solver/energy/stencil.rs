//! Upwind differences in flux form.
//!
//! With D⁺ for protons that fly up an axis and D⁻ for those that fly down it, the streaming term is
//! D⁺ φ A⁺ + D⁻ φ A⁻ = C φ A + H φ |A|, where C = (D⁺ + D⁻)/2 is central and H = (D⁺ − D⁻)/2 dissipates.

use crate::device::energy::{Stencil, TAPS};
use crate::model::Scheme;

/// The value at a face from the three cells upwind and the two downwind of it.
fn face_weights(scheme: Scheme) -> [f64; 5] {
    match scheme {
        Scheme::Paper => [0.0, -0.5, 1.5, 0.0, 0.0],
        Scheme::Improved => [2.0, -13.0, 47.0, 27.0, -3.0].map(|weight| weight / 60.0),
    }
}

/// The largest path / cell at which the fourth-order Runge-Kutta method is stable along one axis.
pub fn courant_limit(scheme: Scheme) -> f64 {
    match scheme {
        Scheme::Paper => 0.69,
        Scheme::Improved => 1.65,
    }
}

/// The weights of C and H for each of `count` cells, on the cells from three before it to three after.
///
/// Nothing enters through the first face, cells before it are empty, and cells past the last repeat it.
pub fn weights(scheme: Scheme, count: usize, spacing_mm: f64) -> Vec<[[f64; TAPS]; 2]> {
    let upwind = |cell: usize| {
        let mut row = [0.0; TAPS];
        for (face, sign) in [(cell, -1.0), (cell + 1, 1.0)].into_iter().filter(|&(face, _)| face > 0) {
            for (offset, weight) in face_weights(scheme).into_iter().enumerate() {
                if let Some(other) = (face + offset).checked_sub(3) {
                    row[other.min(count - 1) + 3 - cell] += sign * weight / spacing_mm;
                }
            }
        }
        row
    };
    let split = |cell: usize| {
        // D⁻ is minus the mirror image of D⁺.
        let (up, mirrored) = (upwind(cell), upwind(count - 1 - cell));
        [-1.0, 1.0].map(|sign| std::array::from_fn(|tap| (up[tap] + sign * mirrored[TAPS - 1 - tap]) / 2.0))
    };
    (0..count).map(split).collect()
}

/// The column sums of C and H: how much of each cell's φ A and φ |A| leaves through the two ends.
pub fn outflow(scheme: Scheme, count: usize, spacing_mm: f64) -> Vec<[f64; 2]> {
    let mut sums = vec![[0.0; 2]; count + TAPS];
    for (cell, [central, dissipative]) in weights(scheme, count, spacing_mm).into_iter().enumerate() {
        for tap in 0..TAPS {
            sums[cell + tap][0] += central[tap];
            sums[cell + tap][1] += dissipative[tap];
        }
    }
    sums[3..count + 3].to_vec()
}

/// The stencil of a box with vacuum around it.
pub fn on_box(scheme: Scheme, shape: [usize; 3], spacing_mm: [f64; 3]) -> Stencil {
    let reach = if scheme == Scheme::Paper { 2 } else { 3 };
    let mut stencil = Stencil { shape, reach, weights: Default::default() };
    for (axis, places) in stencil.weights.iter_mut().enumerate() {
        for (place, rows) in places.iter_mut().zip(weights(scheme, shape[axis].min(TAPS), spacing_mm[axis])) {
            *place = rows.map(|row| std::array::from_fn(|tap| row.get(tap).map_or(0.0, |&weight| weight as f32)));
        }
    }
    stencil
}
