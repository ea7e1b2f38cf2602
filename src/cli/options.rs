//! The options that several commands share.

use std::path::{Path, PathBuf};

use crate::formats::dicom;
use crate::{Case, Device, DeviceChoice, DeviceKind, Error, Job, Result};

#[derive(clap::Args)]
pub struct CaseArgs {
    /// A case file, or a folder with a patient's CT and plan in DICOM
    case: PathBuf,
    /// The machine's beam model, which a DICOM folder needs: MCsquare's BDL, or CSV
    #[arg(long, value_name = "FILE")]
    beam_model: Option<PathBuf>,
    /// The dose to compare with [default: the RT Dose that lies with the plan and refers to it]
    #[arg(long, value_name = "PATH")]
    reference: Option<PathBuf>,
    /// Override a key of the case, such as solver.accuracy=fine or beam[0].energy_mev=120
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// Other protons for the spots, in the order of a matrix's columns: .npy, a number a line, or its spots.csv
    #[arg(long, value_name = "FILE")]
    protons: Option<PathBuf>,
}

fn assignment(text: &str) -> std::result::Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE, such as solver.method=energy")?;
    Ok((key.into(), value.into()))
}

impl CaseArgs {
    pub fn job(&self) -> Result<Job> {
        let mut case = self.read()?;
        if let Some(path) = &self.reference {
            case.set_path("reference.path", &std::path::absolute(path).map_err(|cause| Error::io(path, cause))?)?;
        }
        for (key, value) in &self.set {
            case.set(key, value)?;
        }
        self.protons.iter().try_for_each(|path| case.read_protons(path).map(drop))?;
        Job::new(&case).map_err(|error| match error.to_string() {
            message if self.case.is_dir() && message.contains("pick one with") => {
                Error::input(message + "\nOn the command line, give that key as --set KEY=VALUE")
            }
            _ => error,
        })
    }

    fn read(&self) -> Result<Case> {
        let refuse = |message| Err(Error::input(message).at(self.case.display()));
        match &self.beam_model {
            Some(model) if self.case.is_dir() => Case::from_dicom(&self.case, model),
            None if self.case.is_dir() => refuse("is a folder; name a case file, or add --beam-model FILE for DICOM"),
            _ if dicom::is_dicom(&self.case) => refuse("is one DICOM file; name the folder with the CT and the plan"),
            Some(model) => {
                let model = std::path::absolute(model).map_err(|cause| Error::io(model, cause))?;
                Case::read(&self.case)?.set_path("plan.beam_model", &model).cloned()
            }
            None => Case::read(&self.case),
        }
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
