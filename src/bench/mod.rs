//! Measures a device: its copy bandwidth, and each kernel within real solves.

use std::ops::ControlFlow;
use std::time::Instant;

use cpu_time::ThreadTime;
use serde::Serialize;

use crate::device::{Counters, Memory, on_backend};
use crate::model::{Method, Problem};
use crate::solver::{self, BeamletContents};
use crate::{Case, Device, DeviceInfo, Error, InfluenceOptions, Job, Result};

/// Several times the last-level cache of most processors.
const COPY_LEN: usize = 32 << 20;

const TISSUE: &str = include_str!("../../assets/cases/tissue-90.toml");
/// Overrides of that case, as keys and values.
type Overrides = &'static [(&'static str, &'static str)];
const METHODS: [(&str, Overrides); 3] = [
    ("energy, paper", &[("solver.method", "energy"), ("solver.scheme", "paper")]),
    ("energy, improved", &[("solver.method", "energy"), ("solver.scheme", "improved")]),
    ("depth", &[("solver.method", "depth")]),
];
/// Seconds even on a software driver.
const SMALL: Overrides = &[
    ("phantom.size_mm", "[20, 20, 20]"),
    ("beam[0].energy_mev", "40"),
    ("beam[0].energy_spread_percent", "5"),
    ("solver.accuracy", "fast"),
];
/// Enough work in a dispatch to fill a GPU.
const LARGE: Overrides = &[("phantom.voxel_mm", "0.5"), ("solver.accuracy", "fine")];

#[derive(Debug, Serialize)]
pub struct Bench {
    pub format_version: u32,
    pub version: &'static str,
    pub device: DeviceInfo,
    /// The bytes read and the bytes written, together.
    pub copy_gb_s: f64,
    pub solves: Vec<Solve>,
}

#[derive(Debug, Serialize)]
pub struct Solve {
    pub name: String,
    /// With compiling the shaders that earlier solves did not need.
    pub first_seconds: f64,
    pub seconds: f64,
    /// The CPU time of lowbeam's own threads. A driver's are left out, and with them the shaders on a software device.
    pub host_cpu_seconds: f64,
    /// Zero for beamlets.
    pub steps: usize,
    pub mean_rank: f64,
    pub dispatches: u64,
    pub submissions: u64,
    pub readbacks: u64,
    pub bytes_moved: u64,
    pub bytes_uploaded: u64,
    pub bytes_read_back: u64,
    pub buffers_created: u64,
    pub bind_groups_created: u64,
    /// In the first solve; a repeat creates none.
    pub pipelines_created: u64,
    /// The slowest first.
    pub kernels: Vec<Kernel>,
}

/// The time and the rates are missing where the device cannot time the kernel.
#[derive(Debug, Serialize)]
pub struct Kernel {
    pub name: &'static str,
    pub dispatches: u64,
    pub bytes: u64,
    pub flops: u64,
    pub seconds: Option<f64>,
    pub gb_s: Option<f64>,
    pub gflop_s: Option<f64>,
}

/// One beam by each method, with their names.
pub fn own_jobs(large: bool) -> Result<Vec<(String, Job)>> {
    let job = |(name, method): (&str, Overrides)| {
        let mut case = Case::from_toml(TISSUE, ".")?;
        for (key, value) in method.iter().chain(if large { LARGE } else { SMALL }) {
            case.set(key, value)?;
        }
        Ok((format!("{name}, {}", if large { "large" } else { "small" }), Job::new(&case)?))
    };
    METHODS.into_iter().map(job).collect()
}

/// With a number of `beamlets`, each job's first field gives those of so many of its spots, in place of its dose.
pub fn run(device: &Device, jobs: &[(String, Job)], beamlets: Option<usize>) -> Result<Bench> {
    let copy_gb_s = on_backend!(device, |backend| copy_gb_s(backend))?;
    let solves =
        jobs.iter().map(|(name, job)| solve(name, &job.setup().problem, beamlets, device)).collect::<Result<_>>()?;
    if let Some(failure) = device.failure() {
        // The CPU stood in, and its figures must not pass for the GPU's.
        return Err(Error::device(failure));
    }
    Ok(Bench {
        format_version: 1,
        version: env!("CARGO_PKG_VERSION"),
        device: device.info().clone(),
        copy_gb_s,
        solves,
    })
}

/// The best of five rounds, the first of which also touches the pages.
fn copy_gb_s<B: Memory>(backend: &B) -> Result<f64> {
    let (mut a, mut b) = (backend.upload(&vec![1.0; COPY_LEN])?, backend.zeros(COPY_LEN)?);
    let mut seconds = f64::INFINITY;
    for _ in 0..5 {
        backend.finish()?;
        let start = Instant::now();
        backend.copy(&a, 0..COPY_LEN, &mut b, 0);
        backend.copy(&b, 0..COPY_LEN, &mut a, 0);
        backend.finish()?;
        seconds = seconds.min(start.elapsed().as_secs_f64());
    }
    Ok(16e-9 * COPY_LEN as f64 / seconds)
}

/// That of this thread and of the pool that it hands work to.
fn host_cpu_seconds() -> f64 {
    let own = || ThreadTime::try_now().map_or(0.0, |time| time.as_duration().as_secs_f64());
    let of_pool: f64 = rayon::broadcast(|_| own()).into_iter().sum();
    of_pool + if rayon::current_thread_index().is_none() { own() } else { 0.0 }
}

/// Returns each step's rank, or none for beamlets.
fn solve_once(problem: &Problem, beamlets: Option<usize>, device: &Device) -> Result<Vec<u32>> {
    let go_on = |_| ControlFlow::Continue(());
    let Some(count) = beamlets else { return Ok(solver::solve(problem, std::slice::from_ref(device), &go_on)?.ranks) };
    let spots = problem.fields.first().map_or(0, |field| field.spots.len());
    if problem.settings.method != Method::Depth || !(1..=spots).contains(&count) {
        return Err(Error::input(format!(
            "--beamlets takes 1 to {spots}, the spots of the case's first field, and needs solver.method = \"depth\""
        )));
    }
    let contents = BeamletContents { cutoff: InfluenceOptions::default().cutoff, ..Default::default() };
    solver::beamlets(problem, 0, 0..count, contents, device, &go_on).map(|_| Vec::new())
}

/// Solves three times: to compile, to time the whole, and to time each kernel.
fn solve(name: &str, problem: &Problem, beamlets: Option<usize>, device: &Device) -> Result<Solve> {
    let once = |profiling: bool| -> Result<([f64; 2], Counters, _)> {
        device.meter().take();
        device.meter().set_profiling(profiling);
        let (start, cpu_start) = (Instant::now(), host_cpu_seconds());
        let ranks = solve_once(problem, beamlets, device);
        device.meter().set_profiling(false);
        Ok(([start.elapsed().as_secs_f64(), host_cpu_seconds() - cpu_start], device.meter().take(), ranks?))
    };
    let ([first_seconds, _], first, _) = once(false)?;
    let ([seconds, host_cpu_seconds], counters, ranks) = once(false)?;
    let mut kernels: Vec<Kernel> = (once(true)?.1.kernels.into_iter())
        .map(|(name, totals)| {
            let seconds = (totals.seconds > 0.0).then_some(totals.seconds);
            let [gb_s, gflop_s] = [totals.bytes, totals.flops].map(|amount| Some(1e-9 * amount as f64 / seconds?));
            Kernel {
                name,
                dispatches: totals.dispatches,
                bytes: totals.bytes,
                flops: totals.flops,
                seconds,
                gb_s,
                gflop_s,
            }
        })
        .collect();
    kernels.sort_by(|a, b| b.seconds.unwrap_or(0.0).total_cmp(&a.seconds.unwrap_or(0.0)));
    Ok(Solve {
        name: name.into(),
        first_seconds,
        seconds,
        host_cpu_seconds,
        steps: ranks.len(),
        mean_rank: ranks.iter().map(|&rank| f64::from(rank)).sum::<f64>() / ranks.len().max(1) as f64,
        dispatches: counters.dispatches(),
        submissions: counters.submissions,
        readbacks: counters.readbacks,
        bytes_moved: counters.bytes_moved(),
        bytes_uploaded: counters.bytes_uploaded,
        bytes_read_back: counters.bytes_read_back,
        buffers_created: counters.buffers_created,
        bind_groups_created: counters.bind_groups_created,
        pipelines_created: first.pipelines_created,
        kernels,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DeviceChoice;

    #[test]
    fn counts_and_times_every_method() {
        let bench = run(&Device::open(DeviceChoice::Cpu, None).unwrap(), &own_jobs(false).unwrap(), None).unwrap();
        assert!(bench.copy_gb_s.is_finite() && bench.copy_gb_s > 0.0);
        assert_eq!(bench.solves.len(), METHODS.len());
        for solve in &bench.solves {
            assert!(solve.steps > 5 && solve.readbacks > 0 && solve.host_cpu_seconds > 0.0, "{}", solve.name);
            // The two come from different runs of the same solve.
            assert_eq!(solve.kernels.iter().map(|kernel| kernel.dispatches).sum::<u64>(), solve.dispatches);
            assert!(solve.kernels[0].gb_s.is_some_and(|rate| rate > 0.0));
        }
    }
}
