//! `lowbeam run` and `lowbeam influence`.

use std::path::{Path, PathBuf};

use super::{CaseArgs, DeviceArgs, note, print, progress};
use crate::job::Pieces;
use crate::output::{self, Influence};
use crate::{Device, Job, Result};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    case: CaseArgs,
    /// The output folder [default: out/ and the name of the case]
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceArgs,
    /// Keep finished pieces of the work here, and resume from them [default for scenarios and matrices: pieces/ in
    /// the output folder, until the result is written]
    #[arg(long, value_name = "DIR")]
    pieces: Option<PathBuf>,
    /// Print only warnings and errors
    #[arg(long, short)]
    quiet: bool,
}

#[derive(clap::Args)]
pub struct InfluenceArgs {
    #[command(flatten)]
    common: Args,
    /// Thin out doses below this share of a spot's highest dose
    #[arg(long, default_value_t = Influence::DEFAULT_CUTOFF, value_name = "SHARE")]
    cutoff: f64,
    /// The robustness scenario, as `lowbeam check` numbers them; 0 is the nominal one
    #[arg(long, default_value_t = 0, value_name = "N")]
    scenario: usize,
}

pub fn run(args: &Args) -> Result<()> {
    let job = args.job()?;
    let folder = args.out.clone().unwrap_or_else(|| args.case.default_folder(""));
    output::check_folder(&folder, output::file_names(job.setup()))?;
    let devices = args.open(&job)?;
    let (results, pieces) = if args.pieces.is_some() || job.setup().has_scenarios() {
        let mut pieces = job.dose_pieces();
        args.work(&mut pieces, &folder, &devices)?;
        (pieces.results()?, Some(pieces))
    } else {
        (progress::watch(args.quiet, |observer| job.run(&devices, observer))?, None)
    };
    warn(&results.warnings()[job.warnings().len()..]);
    progress::commit(results.stage(&folder)?)?;
    pieces.inspect(|pieces| args.tidy(pieces));

    let (solution, balance) = (results.solution(), results.solution().balance);
    args.say(format!("Solved   in {:.3} s, mean rank {:.1}", results.seconds(), solution.mean_rank()));
    let [deposited, escaped] = [balance.deposited_mev, balance.escaped_mev].map(|part| 100.0 * part / balance.in_mev);
    args.say(format!("Energy   {:.4e} MeV in, {deposited:.2} % deposited, {escaped:.2} % escaped", balance.in_mev));
    args.say(format!("Results  {}", folder.display()));
    Ok(())
}

pub fn influence(InfluenceArgs { common: args, cutoff, scenario }: &InfluenceArgs) -> Result<()> {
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

impl Args {
    fn job(&self) -> Result<Job> {
        self.device.limit_threads();
        self.case.job()
    }

    fn open(&self, job: &Job) -> Result<Vec<Device>> {
        let devices = self.device.open()?;
        devices.iter().for_each(|device| self.say(format!("Device   {}", device.description())));
        warn(job.warnings());
        Ok(devices)
    }

    fn work(&self, pieces: &mut Pieces, folder: &Path, devices: &[Device]) -> Result<()> {
        let kept = self.pieces.clone().unwrap_or_else(|| folder.join("pieces"));
        pieces.keep_in(&kept)?;
        let done =
            |pieces: &Pieces| format!("{} of {} pieces", pieces.count() - pieces.missing().len(), pieces.count());
        if pieces.missing().len() < pieces.count() {
            self.say(format!("Resuming with {} done", done(pieces)));
        }
        let outcome = progress::watch(self.quiet, |observer| pieces.run(devices, observer));
        if outcome.is_err() && pieces.missing().len() < pieces.count() {
            note(&format!("{} are kept in {}; the same command resumes.", done(pieces), kept.display()));
        }
        outcome
    }

    /// Pieces stay only in a folder that the user named.
    fn tidy(&self, pieces: &Pieces) {
        if self.pieces.is_none() {
            pieces.discard_kept();
        }
    }

    fn say(&self, line: String) {
        if !self.quiet {
            print(&line);
        }
    }
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| note(&format!("warning: {warning}")));
}
