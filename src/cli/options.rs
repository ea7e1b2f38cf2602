//! The options that several commands share.

use std::path::{Path, PathBuf};

use crate::{Case, Device, DeviceChoice, DeviceKind, Error, Result};

#[derive(clap::Args)]
pub struct CaseArgs {
    /// A case file
    case: PathBuf,
    /// Override a key of the case, such as solver.accuracy=fine or beam[0].energy_mev=120
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
}

fn assignment(text: &str) -> std::result::Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE, such as solver.method=energy")?;
    Ok((key.into(), value.into()))
}

impl CaseArgs {
    pub fn load(&self) -> Result<Case> {
        let mut case = Case::read(&self.case)?;
        for (key, value) in &self.set {
            case.set(key, value)?;
        }
        Ok(case)
    }

    /// `out/` and the name of the case: its file's, or its folder's if the file is just `case.toml`.
    pub fn default_folder(&self, suffix: &str) -> PathBuf {
        let path = self.case.canonicalize().unwrap_or_else(|_| self.case.clone());
        let name = match path.file_stem() {
            _ if path.is_dir() => path.file_name(),
            Some(stem) if stem == "case" => path.parent().and_then(Path::file_name),
            stem => stem,
        };
        let mut name = name.unwrap_or("case".as_ref()).to_owned();
        name.push(suffix);
        Path::new("out").join(name)
    }
}

#[derive(clap::Args)]
pub struct DeviceArgs {
    /// auto takes a hardware GPU if there is one, else the CPU; software runs the shaders on the CPU
    #[arg(long, default_value = "auto", value_name = "auto|gpu|software|cpu")]
    device: DeviceChoice,
    /// Which GPUs to use, as `lowbeam devices` numbers them: 1, or 0,2, or all
    #[arg(long, value_name = "LIST")]
    gpu: Option<String>,
    /// How many CPU threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl DeviceArgs {
    /// Sets the number of threads. It must come before any parallel work.
    pub fn limit_threads(&self) {
        if let Some(threads) = self.threads {
            // This fails only if the pool is there already.
            let _ = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
        }
    }

    pub fn open(&self) -> Result<Vec<Device>> {
        self.limit_threads();
        let Some(list) = &self.gpu else { return Ok(vec![Device::open(self.device, None)?]) };
        let kind = match self.device {
            DeviceChoice::Cpu => return Err(Error::input("--gpu does not go with --device cpu")),
            DeviceChoice::Software => DeviceKind::Software,
            _ => DeviceKind::Gpu,
        };
        let mut indices: Vec<usize> = if list.eq_ignore_ascii_case("all") {
            // With none, opening the first gives the message that says what to install.
            (0..Device::list().iter().filter(|device| device.kind == kind).count().max(1)).collect()
        } else {
            let numbers = list.split(',').map(|number| number.trim().parse().ok()).collect::<Option<_>>();
            numbers.ok_or_else(|| Error::input("--gpu takes numbers with commas between them, or all"))?
        };
        indices.sort_unstable();
        indices.dedup();
        indices.into_iter().map(|index| Device::open(self.device, Some(index))).collect()
    }
}
