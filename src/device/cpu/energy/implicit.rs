use super::product::{Product, View};
use super::qr::cholesky;
use super::{Cpu, Matrix, Pivoting};

pub fn implicit(cpu: &Cpu, b: &Matrix, g: &[f32], moments: &mut Matrix) {
    let size = moments.columns;
    for (degree, g) in g.chunks(b.columns / size).enumerate() {
        let system = |i: usize, j: usize| {
            let terms = g.iter().zip(b.row(i)[j..].iter().step_by(size));
            f64::from(u8::from(i == j)) + terms.map(|(&g, &b)| f64::from(g) * f64::from(b)).sum::<f64>()
        };
        // The inverse of the system is T Tᵀ.
        let [_, t] = cholesky(size, system, Pivoting { shift: 0.0, floor: 0.0 });
        let entry = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() as f32;
        let inverse: Vec<f32> = t.chunks(size).flat_map(|a| t.chunks(size).map(move |b| entry(a, b))).collect();
        let rows = 2 * degree + 1;
        let out = &mut moments.buffer[degree * degree * size..][..rows * size];
        let before = out.to_vec();
        let a = View::rows(&before, size);
        Product { a, b: &inverse, b_step: size, c_step: size, rows, depth: size, columns: size, add: false }
            .run(cpu, out);
    }
}
