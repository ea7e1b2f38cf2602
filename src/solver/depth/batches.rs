//! How many marches a device takes at once.

use std::ops::Range;

use super::part::Parts;
use super::tuning::BATCH_BYTES;
use crate::solver::beam_frame::Scene;
use crate::{ErrorKind, Result};

/// Runs of bundles that fill a GPU's memory, and have no more than `most` each.
pub fn fitting(scene: &Scene, bundles: &[Parts], most: usize) -> Vec<Range<usize>> {
    let (mut batches, mut held) = (Vec::<Range<usize>>::new(), 0);
    for (index, bundle) in bundles.iter().enumerate() {
        // A GPU holds two states.
        let bytes: u64 =
            bundle.parts.iter().map(|part| part.bytes(scene)).map(|[state, scores]| 2 * state + scores).sum();
        match batches.last_mut() {
            Some(batch) if batch.len() < most && held + bytes <= BATCH_BYTES => {
                (batch.end, held) = (index + 1, held + bytes)
            }
            _ => {
                batches.push(index..index + 1);
                held = bytes;
            }
        }
    }
    batches
}

/// Solves a batch; in halves, if the device has no room for it.
pub fn halving<T>(batch: Range<usize>, solve: &impl Fn(Range<usize>) -> Result<Vec<T>>) -> Result<Vec<T>> {
    match solve(batch.clone()) {
        Err(error) if error.kind() == ErrorKind::Device && batch.len() > 1 => {
            log::debug!("halving a batch of {}: {error}", batch.len());
            let middle = batch.start + batch.len() / 2;
            let mut solved = halving(batch.start..middle, solve)?;
            solved.extend(halving(middle..batch.end, solve)?);
            Ok(solved)
        }
        outcome => outcome,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;

    #[test]
    fn only_a_devices_failure_halves_a_batch() {
        let within = |room: usize, error: fn() -> Error| {
            halving(2..9, &|batch| if batch.len() > room { Err(error()) } else { Ok(batch.collect()) })
        };
        assert_eq!(within(2, || Error::device("full")).unwrap(), [2, 3, 4, 5, 6, 7, 8]);
        assert_eq!(within(0, || Error::device("full")).unwrap_err().kind(), ErrorKind::Device);
        assert_eq!(within(2, || Error::solver("diverged")).unwrap_err().kind(), ErrorKind::Solver);
    }
}
