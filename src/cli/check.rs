//! `lowbeam check`.

use super::{CaseArgs, note, print};
use crate::case::limits::show_bytes;
use crate::{Result, output};

pub fn run(args: &CaseArgs) -> Result<()> {
    let job = args.job()?;
    for (label, text) in output::describe(job.setup()) {
        print(&format!("{label:11} {text}"));
    }
    print(&format!("{:11} {}", "Files", output::file_names(job.setup()).join(", ")));
    print(&format!("{:11} about {}", "Memory", show_bytes(job.memory_bytes())));
    job.warnings().iter().for_each(|warning| note(&format!("warning: {warning}")));
    Ok(())
}
