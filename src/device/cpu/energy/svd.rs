use super::{Cpu, Matrix};
use crate::device::energy::{CONVERGED_COSINE, RESOLVED_SQUARE, ROTATED_COSINE, ROTATED_SQUARE, UNCONVERGED};

pub fn svd(cpu: &Cpu, core: &Matrix, sweeps: usize, failed: &mut f32, values: &mut Matrix, vectors: &mut Matrix) {
    let (count, width) = (core.rows, core.columns);
    let largest = core.values().iter().fold(1e-30_f32, |largest, value| largest.max(value.abs()));
    // Each row is followed by its row of the identity, which gathers the rotations.
    let step = width + count;
    let mut rows = vec![0.0; count * step];
    for (i, row) in rows.chunks_mut(step).enumerate() {
        row.iter_mut().zip(core.row(i)).for_each(|(to, from)| *to = from / largest);
        row[width + i] = 1.0;
    }
    let cosine = cpu.simd(
        #[inline(always)]
        || {
            let mut cosine = 0.0_f32;
            for _ in 0..sweeps {
                cosine = 0.0;
                for i in 0..count {
                    let (a, rest) = rows[i * step..].split_at_mut(step);
                    for b in rest.chunks_exact_mut(step) {
                        cosine = cosine.max(rotate(a, b, width));
                    }
                }
                if cosine == 0.0 {
                    break;
                }
            }
            cosine
        },
    );
    if cosine > CONVERGED_COSINE {
        *failed += 1.0;
    }
    let norm = |row: &[f32]| row[..width].iter().map(|value| value * value).sum::<f32>().sqrt();
    let mut sorted: Vec<_> = rows.chunks(step).map(|row| (norm(row), &row[width..])).collect();
    sorted.sort_by(|a, b| b.0.total_cmp(&a.0));
    for (place, (norm, vector)) in sorted.into_iter().enumerate() {
        values.buffer[place] = if *failed == 0.0 { norm * largest } else { UNCONVERGED };
        vector.iter().enumerate().for_each(|(i, &value)| vectors.buffer[i * count + place] = value);
    }
}

/// Makes the first `width` values of two rows orthogonal, unless they are. Returns the cosine that they had, or zero.
#[inline(always)]
fn rotate(a: &mut [f32], b: &mut [f32], width: usize) -> f32 {
    let mut sums = [[0.0_f32; 4]; 3];
    for (a, b) in a[..width].as_chunks::<4>().0.iter().zip(b.as_chunks::<4>().0) {
        for lane in 0..4 {
            sums[0][lane] += a[lane] * a[lane];
            sums[1][lane] += b[lane] * b[lane];
            sums[2][lane] += a[lane] * b[lane];
        }
    }
    let [aa, bb, ab] = sums.map(|lanes| lanes.iter().sum::<f32>());
    if aa.min(bb) < ROTATED_SQUARE || ab.abs() <= ROTATED_COSINE * (aa * bb).sqrt() {
        return 0.0;
    }
    let cotangent = (bb - aa) / (2.0 * ab);
    let tangent = cotangent.signum() / (cotangent.abs() + (1.0 + cotangent * cotangent).sqrt());
    let cosine = 1.0 / (1.0 + tangent * tangent).sqrt();
    for (a, b) in a.iter_mut().zip(b) {
        (*a, *b) = (cosine * (*a - tangent * *b), cosine * (*b + tangent * *a));
    }
    // An unresolved pair only asks for another sweep.
    if aa.min(bb) < RESOLVED_SQUARE { f32::MIN_POSITIVE } else { ab.abs() / (aa * bb).sqrt() }
}
