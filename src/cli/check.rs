//! `lowbeam check`.

use super::{CaseArgs, note, print};
use crate::case::limits::show_bytes;
use crate::{Job, Result, output};

pub fn run(args: &CaseArgs) -> Result<()> {
    let job = Job::new(&args.load()?)?;
    for (label, text) in output::describe(job.setup()) {
        print(&format!("{label:11} {text}"));
    }
    print(&format!("{:11} about {}", "Memory", show_bytes(job.memory_bytes())));
    job.warnings().iter().for_each(|warning| note(&format!("warning: {warning}")));
    Ok(())
}
