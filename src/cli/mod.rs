//! The command line.

mod bench;
mod check;
mod commission;
mod compare;
mod influence;
mod options;
mod progress;
mod run;

use std::ffi::OsString;
use std::io::Write;

use clap::{Parser, Subcommand};
use options::{CaseArgs, DeviceArgs};

use crate::{Device, ErrorKind, Result};

/// Proton dose by dynamical low-rank transport. Research software, not a medical device.
#[derive(Parser)]
#[command(name = "lowbeam", bin_name = "lowbeam", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compute the dose of a case
    Run(run::Args),
    /// Compute the dose of each spot of a case, as a sparse matrix
    Influence(influence::Args),
    /// Validate a case; show what was understood and the memory it will need
    Check(CaseArgs),
    /// Compare a result A with a reference B: error figures, range and gamma
    Compare(compare::Args),
    /// Fit a beam model to a machine's depth doses, spot sizes and output
    Commission(commission::Args),
    /// List the devices that can be used
    Devices,
    /// Measure a device: its bandwidth, and each kernel within three solves
    Bench(bench::Args),
}

/// Runs the command line, whose first argument is the program's name, and returns the exit status.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(usage) => {
            let _ = usage.print();
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    let _ = env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("off")).try_init();
    let outcome = match cli.command {
        Command::Run(args) => run::run(&args),
        Command::Influence(args) => influence::run(&args).map(|()| 0),
        Command::Check(args) => check::run(&args).map(|()| 0),
        Command::Compare(args) => compare::run(&args).map(|()| 0),
        Command::Commission(args) => commission::run(&args).map(|()| 0),
        Command::Devices => devices().map(|()| 0),
        Command::Bench(args) => bench::run(&args).map(|()| 0),
    };
    match outcome {
        Ok(status) => status,
        Err(error) if error.kind() == ErrorKind::Cancelled => {
            note("Stopped. No result was written.");
            130
        }
        Err(error) => {
            note(&format!("error: {error}"));
            1
        }
    }
}

fn devices() -> Result<()> {
    for device in Device::list() {
        print(&format!("{:8} {}  {}", device.kind, device.index, device.name));
    }
    Ok(())
}

/// A line on standard output. Unlike `println!`, it does not panic when the reader has gone.
fn print(line: &str) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

/// A line on standard error.
fn note(line: &str) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
