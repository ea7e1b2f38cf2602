//! Finding and opening a device.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;
use std::sync::{Mutex, OnceLock, PoisonError};

use serde::Serialize;

use super::{Cpu, Gpu, Memory, Meter, gpu};
use crate::{Error, Result};

/// Which kind of device to open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// A hardware GPU if there is one, else the CPU backend. That also stands in, with a warning, if the GPU fails.
    #[default]
    Auto,
    /// A hardware GPU, or an error.
    Gpu,
    /// The shaders on a software driver such as lavapipe or WARP. Slow; for checking the GPU path.
    Software,
    /// Native code on all cores.
    Cpu,
}

impl FromStr for DeviceChoice {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "gpu" => Ok(Self::Gpu),
            "software" => Ok(Self::Software),
            "cpu" => Ok(Self::Cpu),
            _ => Err(Error::input(format!("unknown device \"{name}\"; use auto, gpu, software or cpu"))),
        }
    }
}

/// What kind of device one is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DeviceKind {
    /// A hardware GPU.
    Gpu,
    /// A driver that runs shaders on the CPU.
    Software,
    /// The native CPU backend.
    Cpu,
}

impl fmt::Display for DeviceKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Gpu => "gpu",
            Self::Software => "software",
            Self::Cpu => "cpu",
        })
    }
}

/// A device that can be opened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Its kind.
    pub kind: DeviceKind,
    /// Its place among the devices of its kind, from 0.
    pub index: usize,
    /// The adapter with its API and driver, or the threads and instruction set.
    pub name: String,
}

/// An opened device.
pub struct Device {
    info: DeviceInfo,
    opened: Opened,
    /// Whether `auto` chose this GPU, so that the CPU may stand in for it; and why it does.
    by_auto: bool,
    failure: OnceLock<String>,
    /// The outcomes of its self-checks, by what was checked.
    verdicts: Mutex<HashMap<String, String>>,
}

pub(crate) enum Opened {
    Cpu(Cpu),
    Gpu(Box<Gpu>),
}

/// Evaluates an expression that is generic over the backend: `on_backend!(device, |backend| solve(backend))`.
macro_rules! on_backend {
    ($device:expr, |$backend:ident| $body:expr) => {
        match $device.opened() {
            $crate::device::Opened::Cpu($backend) => $body,
            $crate::device::Opened::Gpu(boxed) => {
                let $backend = &**boxed;
                $body
            }
        }
    };
}
pub(crate) use on_backend;

const NO_GPU: &str = "no hardware GPU was found. Install its Vulkan, Metal or DirectX 12 driver; in an NVIDIA \
    container, add `graphics` to NVIDIA_DRIVER_CAPABILITIES. Or use the device `cpu`";
const NO_SOFTWARE: &str = "no software driver for shaders was found. On Linux install lavapipe (Debian's \
    mesa-vulkan-drivers). Or use the device `cpu`, which needs no driver and is faster";

impl Device {
    /// Every device: hardware GPUs, discrete ones first, then software drivers, then the CPU.
    pub fn list() -> Vec<DeviceInfo> {
        gpu::adapters().into_iter().map(|(info, _)| info).chain([Self::cpu().info]).collect()
    }

    /// Opens a device. `gpu_index` picks among several GPUs, as [`Device::list`] numbers them.
    pub fn open(choice: DeviceChoice, gpu_index: Option<usize>) -> Result<Self> {
        let (kind, missing) = match choice {
            DeviceChoice::Cpu => return Ok(Self::cpu()),
            DeviceChoice::Auto | DeviceChoice::Gpu => (DeviceKind::Gpu, NO_GPU),
            DeviceChoice::Software => (DeviceKind::Software, NO_SOFTWARE),
        };
        let adapters: Vec<_> = gpu::adapters().into_iter().filter(|(info, _)| info.kind == kind).collect();
        let index = gpu_index.unwrap_or(0);
        match adapters.get(index) {
            Some((info, adapter)) => match (Gpu::open(adapter), choice == DeviceChoice::Auto) {
                (Ok(gpu), by_auto) => Ok(Self::new(info.clone(), Opened::Gpu(Box::new(gpu)), by_auto)),
                (Err(error), true) => Ok(Self { failure: error.to_string().into(), ..Self::cpu() }),
                (Err(error), false) => Err(error),
            },
            None if choice == DeviceChoice::Auto && gpu_index.is_none() => Ok(Self::cpu()),
            None if adapters.is_empty() => Err(Error::device(missing)),
            None => Err(Error::device(format!(
                "there is no {kind} device {index}: they are numbered 0 to {}. `lowbeam devices` lists them",
                adapters.len() - 1
            ))),
        }
    }

    pub(super) fn new(info: DeviceInfo, opened: Opened, by_auto: bool) -> Self {
        Self { info, opened, by_auto, failure: OnceLock::new(), verdicts: Mutex::default() }
    }

    pub(crate) fn cpu() -> Self {
        let cpu = Cpu::new();
        Self::new(DeviceInfo { kind: DeviceKind::Cpu, index: 0, name: cpu.name() }, Opened::Cpu(cpu), false)
    }

    /// Which device this is.
    pub fn info(&self) -> &DeviceInfo {
        &self.info
    }

    /// Its kind and name in one line, such as `cpu: 8 threads, AVX2 and FMA`. Once the CPU stands in, this describes the CPU.
    pub fn description(&self) -> String {
        let info = if self.failure().is_some() { &Self::cpu().info } else { &self.info };
        format!("{}: {}", info.kind, info.name)
    }

    pub(crate) fn may_fall_back(&self) -> bool {
        self.by_auto
    }

    /// Why the CPU stands in for it, if it does.
    pub(crate) fn failure(&self) -> Option<&str> {
        self.failure.get().map(String::as_str)
    }

    pub(crate) fn give_up(&self, failure: &str) {
        self.failure.get_or_init(|| failure.into());
    }

    pub(crate) fn verdict(&self, subject: &str) -> Option<String> {
        self.verdicts.lock().unwrap_or_else(PoisonError::into_inner).get(subject).cloned()
    }

    pub(crate) fn set_verdict(&self, subject: String, verdict: String) {
        self.verdicts.lock().unwrap_or_else(PoisonError::into_inner).insert(subject, verdict);
    }

    pub(crate) fn opened(&self) -> &Opened {
        &self.opened
    }

    pub(crate) fn meter(&self) -> &Meter {
        on_backend!(self, |backend| backend.meter())
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Device").field(&self.info).finish()
    }
}
