//! `lowbeam run`.

use std::path::PathBuf;

use super::{CaseArgs, DeviceArgs, note, print, progress};
use crate::{Job, Result, output};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    case: CaseArgs,
    /// The output folder [default: out/ and the name of the case]
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceArgs,
    /// Print only warnings and errors
    #[arg(long, short)]
    quiet: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let say = |line: String| (!args.quiet).then(|| print(&line));
    args.device.limit_threads();
    let job = Job::new(&args.case.load()?)?;
    let folder = args.out.clone().unwrap_or_else(|| args.case.default_folder(""));
    output::check_folder(job.setup(), &folder)?;
    let devices = args.device.open()?;
    for device in &devices {
        say(format!("Device   {}", device.description()));
    }
    warn(job.warnings());
    let results = progress::watch(args.quiet, |observer| job.run(&devices, observer))?;
    warn(&results.warnings()[job.warnings().len()..]);
    results.write_unless(&folder, progress::interrupted)?;

    let (solution, balance) = (results.solution(), results.solution().balance);
    say(format!("Solved   in {:.3} s, mean rank {:.1}", results.seconds(), solution.mean_rank()));
    let [deposited, escaped] = [balance.deposited_mev, balance.escaped_mev].map(|part| 100.0 * part / balance.in_mev);
    say(format!("Energy   {:.4e} MeV in, {deposited:.2} % deposited, {escaped:.2} % escaped", balance.in_mev));
    say(format!("Results  {}", folder.display()));
    Ok(())
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| note(&format!("warning: {warning}")));
}
