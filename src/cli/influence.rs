//! `lowbeam influence`.

use super::progress;
use super::run::{self, warn};
use crate::Result;
use crate::output::{self, Influence};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    common: run::Args,
    /// Thin out doses below this share of a spot's highest dose
    #[arg(long, default_value_t = Influence::DEFAULT_CUTOFF, value_name = "SHARE")]
    cutoff: f64,
    /// The robustness scenario, as `lowbeam check` numbers them; 0 is the nominal one
    #[arg(long, default_value_t = 0, value_name = "N")]
    scenario: usize,
}

pub fn run(Args { common: args, cutoff, scenario }: &Args) -> Result<()> {
    let job = args.job()?;
    let mut pieces = job.influence_pieces(*cutoff, *scenario)?;
    let folder = args.out.clone().unwrap_or_else(|| args.case.default_folder("-influence"));
    output::check_folder(&folder, Influence::file_names())?;
    args.work(&mut pieces, &folder, &args.open(&job)?)?;
    let matrix = pieces.influence()?;
    warn(&matrix.warnings[job.warnings().len()..]);
    progress::commit(matrix.stage(&folder)?)?;
    args.tidy(&pieces);
    let (voxels, spots, entries) = (job.grid().voxel_count(), matrix.column_starts.len() - 1, matrix.voxels.len());
    args.say(format!("Matrix   {voxels} voxels x {spots} spots, {entries} entries, cut-off {cutoff}"));
    args.say(format!("Results  {}", folder.display()));
    Ok(())
}
