//! The progress bar, and Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressStyle};

use crate::{Observer, Progress};

const TICKS: u64 = 10_000;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub fn interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// Does `work` under a bar, if standard error is a terminal. From here on Ctrl-C asks to stop, and a second insists.
pub fn watch<T>(quiet: bool, work: impl FnOnce(Observer) -> T) -> T {
    let _ = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
    });
    let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::new(TICKS) };
    let shown = !bar.is_hidden();
    if shown && let Ok(style) = ProgressStyle::with_template("{wide_bar} {percent:>3} %  {msg}{eta} left ") {
        bar.set_style(style);
    }
    let outcome = work(&|progress: Progress| {
        if shown {
            bar.set_message(if progress.rank > 0 { format!("rank {:<3} ", progress.rank) } else { String::new() });
            bar.set_position(bar.position().max((progress.fraction * TICKS as f64) as u64));
        }
        if interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    bar.finish_and_clear();
    outcome
}
