//! `lowbeam run`.

use std::path::{Path, PathBuf};

use super::{CaseArgs, DeviceArgs, note, print, progress};
use crate::job::Pieces;
use crate::output;
use crate::{Device, Job, Result};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub(super) case: CaseArgs,
    /// The output folder [default: out/ and the name of the case]
    #[arg(long, short, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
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

/// Returns the exit status.
pub fn run(args: &Args) -> Result<u8> {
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
    Ok(0)
}

impl Args {
    pub(super) fn job(&self) -> Result<Job> {
        self.device.limit_threads();
        self.case.job()
    }

    pub(super) fn open(&self, job: &Job) -> Result<Vec<Device>> {
        let devices = self.device.open()?;
        devices.iter().for_each(|device| self.say(format!("Device   {}", device.description())));
        warn(job.warnings());
        Ok(devices)
    }

    pub(super) fn work(&self, pieces: &mut Pieces, folder: &Path, devices: &[Device]) -> Result<()> {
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
    pub(super) fn tidy(&self, pieces: &Pieces) {
        if self.pieces.is_none() {
            pieces.discard_kept();
        }
    }

    pub(super) fn say(&self, line: String) {
        if !self.quiet {
            print(&line);
        }
    }
}

pub(super) fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| note(&format!("warning: {warning}")));
}
