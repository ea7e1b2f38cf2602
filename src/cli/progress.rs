//! The progress bar, and Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressStyle};

use crate::output::Staging;
use crate::{Error, Observer, Progress, Result};

const TICKS: u64 = 10_000;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
/// Only while this is set may a second Ctrl-C end the process: no result is being written then.
static SOLVING: AtomicBool = AtomicBool::new(false);

fn interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// Puts the files in place, unless Ctrl-C came while they were being written.
pub fn commit(staging: Staging) -> Result<()> {
    if interrupted() { Err(Error::cancelled()) } else { staging.commit() }
}

/// Does `work` under a bar, if standard error is a terminal. From here on Ctrl-C asks to stop, and a second insists.
pub fn watch<T>(quiet: bool, work: impl FnOnce(Observer) -> T) -> T {
    let _ = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) && SOLVING.load(Ordering::Relaxed) {
            std::process::exit(130);
        }
    });
    let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::new(TICKS) };
    let shown = !bar.is_hidden();
    if shown && let Ok(style) = ProgressStyle::with_template("{wide_bar} {percent:>3} %  {msg}{eta} left ") {
        bar.set_style(style);
    }
    SOLVING.store(true, Ordering::Relaxed);
    let outcome = work(&|progress: Progress| {
        if shown {
            bar.set_message(if progress.rank > 0 { format!("rank {:<3} ", progress.rank) } else { String::new() });
            bar.set_position(bar.position().max((progress.fraction * TICKS as f64) as u64));
        }
        if interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    SOLVING.store(false, Ordering::Relaxed);
    bar.finish_and_clear();
    outcome
}
