//! The march itself, for a batch of fields or bundles at once.

use super::tuning::{ASKING_SHARE, SPARE_STEPS};
use crate::device::Backend;
use crate::device::depth::{March, Marched, Status};
use crate::solver::beam_frame::Site;
use crate::solver::observer::{Observer, report};
use crate::{Error, Result};

/// The share of a batch's progress that its steps stand for; the secondaries and gathering the dose are the rest.
const PROGRESS_SHARE: f64 = 0.95;

pub fn march<B: Backend>(site: &Site<B>, marches: &[March], observer: Observer) -> Result<Vec<Marched<B::Tally>>> {
    if marches.is_empty() {
        return Ok(Vec::new());
    }
    // Room for the most columns and all rows is never outgrown, and memory may run out before that.
    let mut spare = 0;
    loop {
        let mut marching = site.backend.enter(&site.loaded, marches, spare)?;
        if steps(site, marches, &mut marching, observer)? {
            return site.backend.scores(marches, marching);
        }
        log::debug!("a march has outgrown its room, and its batch starts again");
        spare += 1;
    }
}

/// Makes steps until all marches have ended, or until one needs more room. Returns whether they have ended.
fn steps<B: Backend>(
    site: &Site<B>,
    marches: &[March],
    marching: &mut B::Marching,
    observer: Observer,
) -> Result<bool> {
    let (backend, most) = (site.backend, |of: fn(&March) -> usize| marches.iter().map(of).max().unwrap_or(0));
    let (expected, count) = (most(|march| march.expected_steps), most(|march| march.steps.len()));
    let between_asking = if B::QUEUES { ((ASKING_SHARE * expected as f64) as usize).max(2 * SPARE_STEPS) } else { 1 };
    let (mut asked_after, mut rank) = (if B::QUEUES { expected } else { 1 }, 0);
    for step in 0..count {
        backend.resample(&site.loaded, marches, marching, step);
        backend.update_basis(marches, marching, step)?;
        backend.transport(marches, marching, step)?;
        report(observer, PROGRESS_SHARE * ((step + 1) as f64 / expected as f64).min(1.0), rank)?;
        if step + 1 < asked_after.min(count) {
            continue;
        }
        asked_after += between_asking;
        let statuses = backend.status(marches, marching)?;
        if let Some(index) = statuses.iter().position(|&status| status == Status::Diverged) {
            return Err(Error::solver(format!(
                "{}: the march in depth diverged; try solver.accuracy = \"fine\", and report this case",
                marches[index].frame.field.name
            )));
        }
        if statuses.contains(&Status::Outgrown) {
            return Ok(false);
        }
        let running = |status: &Status| if let Status::Running { rank } = status { Some(*rank) } else { None };
        let Some(highest) = statuses.iter().filter_map(running).max() else { break };
        rank = highest;
    }
    Ok(true)
}
