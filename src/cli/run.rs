//! `lowbeam run`.

use std::path::{Path, PathBuf};

use super::{CaseArgs, DeviceArgs, note, print, progress};
use crate::job::Pieces;
use crate::output::{self, Check};
use crate::report::figure_rows;
use crate::{Device, Job, Result};

/// The exit status of a run whose results are written, and miss a limit of `[reference]`.
const LIMIT_MISSED: u8 = 3;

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
    if let Some(check) = results.check() {
        args.tell(check);
    }
    args.say(format!("Results  {}", folder.display()));
    Ok(if results.limits_met() == Some(false) { LIMIT_MISSED } else { 0 })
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

    /// A missed limit is told even to a quiet run.
    fn tell(&self, check: &Check) {
        check.notes.iter().for_each(|note| self.say(format!("Check    {note}")));
        for [name, value, meaning] in figure_rows(&check.comparison) {
            match name.as_str() {
                "mean" => self.say(format!("Mean     {value} {meaning}")),
                "gamma" => self.say(format!("Gamma    {value} {meaning}")),
                _ => (),
            }
        }
        for verdict in &check.verdicts {
            if verdict.met {
                self.say(format!("Limit    met: {verdict}"))
            } else {
                note(&format!("limit missed: {verdict}"))
            }
        }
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
