//! The weights that shift values by a part of a cell or a row.

/// Cell i of a column gets Σ `weights[t]` × cell (i + `first` + t).
#[derive(Clone, Copy)]
pub struct DriftStencil {
    pub weights: [f32; 6],
    pub first: i32,
    /// No cell is fed from further away than this.
    pub reach: i32,
}

impl DriftStencil {
    /// Six-point Lagrange interpolation for each column's shift along an axis of `cells`.
    pub fn all(shifts: &[f32], cells: usize) -> Vec<Self> {
        let taps = |shift: &f32| {
            let source = -shift.clamp(-(cells as f32), cells as f32);
            let passed = face_weights(source - source.floor(), 0.0, 0.0);
            let first = source.floor() as i32 - 2;
            Self { weights: cell_weights(passed, passed, 1.0), first, reach: (-first).max(first + 5) }
        };
        shifts.iter().map(taps).collect()
    }

    pub fn reach(all: &[Self]) -> usize {
        all.iter().map(|taps| taps.reach as usize).max().unwrap_or(0)
    }
}

/// A cumulative sum, interpolated through six faces, gains Σ ω_t × cell t − 2 between face 0 and f.
/// These are the coefficients of f to f⁵ in 120 ω_t.
const FACE_POLYNOMIALS: [[f32; 5]; 5] = [
    [-6.0, 5.0, 5.0, -5.0, 1.0],
    [54.0, -75.0, 10.0, 15.0, -4.0],
    [94.0, 75.0, -40.0, -15.0, 6.0],
    [-26.0, -5.0, 30.0, 5.0, -4.0],
    [4.0, 0.0, -5.0, 0.0, 1.0],
];

#[inline(always)]
fn polynomials([p1, p2, p3, p4, p5]: [f32; 5]) -> [f32; 5] {
    let mut weights = [0.0; 5];
    for (weight, c) in weights.iter_mut().zip(&FACE_POLYNOMIALS) {
        *weight = (c[0] * p1 + c[1] * p2 + c[2] * p3 + c[3] * p4 + c[4] * p5) * (1.0 / 120.0);
    }
    weights
}

/// ω averaged over shifts with the mean `f` and these cumulants: slowing down and straggling in one stencil.
#[inline(always)]
pub fn face_weights(f: f32, variance: f32, skew: f32) -> [f32; 5] {
    let m2 = f * f + variance;
    let m3 = f * m2 + 2.0 * variance * f + skew;
    let m4 = f * m3 + 3.0 * (variance * m2 + skew * f);
    polynomials([f, m2, m3, m4, f * m4 + 4.0 * variance * m3 + 6.0 * skew * m2])
}

/// dω/df.
#[inline(always)]
pub fn face_slopes(f: f32) -> [f32; 5] {
    polynomials([1.0, 2.0 * f, 3.0 * f * f, 4.0 * f * f * f, 5.0 * f * f * f * f])
}

/// What lies between two shifted faces, as weights of cells −2 to 3. `own` is the weight of cell 0 itself.
#[inline(always)]
pub fn cell_weights(low: [f32; 5], high: [f32; 5], own: f32) -> [f32; 6] {
    [-low[0], high[0] - low[1], own + high[1] - low[2], high[2] - low[3], high[3] - low[4], high[4]]
}
