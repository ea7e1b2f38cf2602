//! `lowbeam commission`.

use std::path::PathBuf;

use super::run::warn;
use super::{DeviceArgs, note, print, progress};
use crate::commission::{FILES, Fit, Machine, write_example};
use crate::{Result, output};

#[derive(clap::Args)]
pub struct Args {
    /// A TOML file that names the measurements, and says how they were made
    #[arg(required_unless_present = "example")]
    machine: Option<PathBuf>,
    /// The folder for beam-model.txt and report.html
    #[arg(long, short, value_name = "DIR", default_value = "out/machine")]
    out: PathBuf,
    /// Fit nothing, but write an invented machine's files into this folder, to try or to start from
    #[arg(long, value_name = "DIR", conflicts_with_all = ["machine", "out"])]
    example: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceArgs,
    /// Print only assumptions, warnings and errors
    #[arg(long, short)]
    quiet: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let say = |name: &str, text: String| {
        if !args.quiet {
            print(&format!("{name:12} {text}"));
        }
    };
    if let Some(folder) = &args.example {
        write_example(folder)?;
        say("Fit it with", format!("lowbeam commission {}", folder.join("machine.toml").display()));
    }
    let Some(path) = &args.machine else { return Ok(()) };
    let machine = Machine::read(path)?;
    output::check_folder(&args.out, FILES.map(String::from).into())?;
    let devices = args.device.open()?;
    devices.iter().for_each(|device| say("Device", device.description()));
    let fit = progress::watch(args.quiet, |observer| Fit::new(&machine, &devices, observer))?;
    progress::commit(fit.stage(&args.out)?)?;

    fit.remarks.assumed.iter().for_each(|assumed| note(&format!("assumed: {assumed}")));
    fit.remarks.outliers.iter().for_each(|outlier| note(&format!("outlier: {outlier}")));
    warn(&fit.remarks.warnings);
    fit.headlines().into_iter().for_each(|(name, text)| say(name, text));
    say("Results", args.out.display().to_string());
    Ok(())
}
