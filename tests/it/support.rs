//! A scratch folder to run the program in, and readers for what it writes.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::Command;

use lowbeam::{Case, Device, DeviceChoice, Job, Progress, Results};
use ndarray::ArrayD;
use serde_json::Value;
use tempfile::TempDir;

/// A case that solves in milliseconds. The range is 22.3 mm.
pub const SMALL: &str = r#"
[phantom]
size_mm = [24, 20, 30]
voxel_mm = 2
material = "water"

[[beam]]
energy_mev = 50
energy_spread_percent = 1
sigma_mm = 3
position_mm = [12, 10, 0]
direction = [0, 0, 1]

[solver]
accuracy = "fast"
"#;

/// To go after [`SMALL`].
pub const SIDE_BEAM: &str = r#"
[[beam]]
energy_mev = 40
energy_spread_percent = 1
sigma_mm = 3
position_mm = [0, 10, 14]
direction = [1, 0, 0]
protons = 2
"#;

pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder that holds `case.toml`.
    pub fn with_case(text: &str) -> Self {
        let scratch = Self::new();
        scratch.write("case.toml", text);
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    pub fn array(&self, name: &str) -> ArrayD<f32> {
        ndarray_npy::read_npy(self.path(name)).unwrap()
    }

    /// The names in a folder, hidden ones too, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Copies the files of a folder, without its subfolders.
    pub fn copy(&self, from: &Path, to: &str) {
        for path in fs::read_dir(from).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_file()) {
            self.write(&format!("{to}/{}", path.file_name().unwrap().display()), fs::read(&path).unwrap());
        }
    }

    /// The program, with arguments that spaces separate.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lowbeam"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    /// Standard output, then standard error, of a command that must succeed.
    pub fn succeed(&self, arguments: &str) -> String {
        self.expect(arguments, 0)
    }

    /// The same of a command that must end in an error, not in a panic.
    pub fn fail(&self, arguments: &str) -> String {
        self.expect(arguments, 1)
    }

    /// Runs `case.toml` on the CPU.
    pub fn run(&self, options: &str) -> String {
        self.succeed(&format!("run case.toml --device cpu {options}"))
    }

    /// Standard output, then standard error, of a command that must end with this status.
    pub fn expect(&self, arguments: &str, status: i32) -> String {
        let output = self.command(arguments).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(status), "lowbeam {arguments}\n{text}");
        text
    }
}

/// A copy of the synthetic patient, whose case solves quickly and ends with `more_keys`.
pub fn quick_patient(more_keys: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("beam-model.txt", fs::read(source("assets/patient/beam-model.txt")).unwrap());
    scratch.copy(&source("assets/patient/dicom"), "dicom");
    let keys = "[ct]\npath = 'dicom'\n[plan]\npath = 'dicom'\nbeam_model = 'beam-model.txt'\n\
                [physics]\nnuclear = false\n[solver]\naccuracy = 'fast'\n[output]\nvoxel_mm = 3\n";
    scratch.write("case.toml", format!("{keys}{more_keys}"));
    scratch
}

pub fn cpu() -> Device {
    Device::open(DeviceChoice::Cpu, None).unwrap()
}

pub fn go_on(_: Progress) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// The case in `text`, with keys set by `KEY=VALUE` words.
pub fn case(text: &str, settings: &str) -> Case {
    let mut case = Case::from_toml(text, "").unwrap();
    for (key, value) in settings.split_whitespace().map(|word| word.split_once('=').unwrap()) {
        case.set(key, value).unwrap();
    }
    case
}

pub fn solve(case: &Case) -> Results {
    Job::new(case).unwrap().run(&[cpu()], &go_on).unwrap()
}

/// The largest difference, as a share of the largest value of `reference`.
pub fn difference<'a>(values: impl IntoIterator<Item = &'a f32>, reference: impl IntoIterator<Item = &'a f32>) -> f32 {
    let (values, reference): (Vec<_>, Vec<_>) = (values.into_iter().collect(), reference.into_iter().collect());
    assert_eq!(values.len(), reference.len());
    assert!(values.iter().all(|value| value.is_finite()));
    let worst = values.iter().zip(&reference).map(|(&a, &b)| (a - b).abs()).fold(0.0, f32::max);
    worst / reference.into_iter().copied().fold(0.0, f32::max)
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
