//! `lowbeam bench`.

use std::path::PathBuf;

use super::options::DeviceArgs;
use super::{note, print};
use crate::bench::{self, Bench, Solve};
use crate::{Case, Error, Job, Result};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    devices: DeviceArgs,
    /// Solve cases that fill a GPU; they take minutes on a CPU
    #[arg(long)]
    large: bool,
    /// Solve this case file instead
    #[arg(long, value_name = "FILE", conflicts_with = "large")]
    case: Option<PathBuf>,
    /// Solve the beamlets of this many spots of that case's first field, in place of its dose
    #[arg(long, value_name = "COUNT", requires = "case")]
    beamlets: Option<usize>,
    /// Print a JSON list, with one entry for each device
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let (devices, mut benches) = (args.devices.open()?, Vec::new());
    let jobs = match &args.case {
        // The output is made for sending on, and a path often holds a patient's name.
        Some(path) => vec![("given case".into(), Job::new(&Case::read(path)?)?)],
        None => bench::own_jobs(args.large)?,
    };
    for device in devices {
        note(&format!("Measuring {}", device.description()));
        benches.push(bench::run(&device, &jobs, args.beamlets)?);
    }
    if args.json {
        print(&serde_json::to_string_pretty(&benches).map_err(|error| Error::device(error.to_string()))?);
    } else {
        benches.iter().for_each(print_bench);
    }
    Ok(())
}

fn print_bench(bench: &Bench) {
    print(&format!("{}: {}\nCopy bandwidth: {:.1} GB/s", bench.device.kind, bench.device.name, bench.copy_gb_s));
    bench.solves.iter().for_each(|solve| print_solve(solve, bench.copy_gb_s));
}

fn print_solve(solve: &Solve, copy_gb_s: f64) {
    let a_step = |count: u64| match solve.steps {
        0 => count.to_string(),
        steps => format!("{count} ({:.1} a step)", count as f64 / steps as f64),
    };
    let [moved, uploaded, read_back] =
        [solve.bytes_moved, solve.bytes_uploaded, solve.bytes_read_back].map(|bytes| bytes as f64 * 1e-6);
    let Solve { name, seconds, first_seconds, host_cpu_seconds, steps, mean_rank, .. } = solve;
    let march = if *steps > 0 { format!(", {steps} steps, mean rank {mean_rank:.1}") } else { String::new() };
    print(&format!("\n{name}: {seconds:.3} s ({first_seconds:.3} s the first time){march}"));
    print(&format!("  {host_cpu_seconds:.3} CPU s on the host"));
    print(&format!("  dispatches {}, readbacks {}", a_step(solve.dispatches), a_step(solve.readbacks)));
    print(&format!("  {moved:.1} MB moved on the device, {uploaded:.1} MB uploaded, {read_back:.2} MB read back"));
    print(&format!(
        "  {:14}{:>11}{:>10}{:>9}{:>11}{:>9}",
        "kernel", "dispatches", "ms", "GB/s", "% of copy", "GFLOP/s"
    ));
    for kernel in &solve.kernels {
        let figure = |value: Option<f64>, scale: f64| value.map_or("-".into(), |value| format!("{:.1}", value * scale));
        print(&format!(
            "  {:14}{:>11}{:>10}{:>9}{:>11}{:>9}",
            kernel.name,
            kernel.dispatches,
            figure(kernel.seconds, 1e3),
            figure(kernel.gb_s, 1.0),
            figure(kernel.gb_s, 100.0 / copy_gb_s),
            figure(kernel.gflop_s, 1.0)
        ));
    }
}
