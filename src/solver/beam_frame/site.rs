//! A scene on a device.

use super::Scene;
use crate::Result;
use crate::device::Backend;
use crate::device::frame::{Loaded, Target};

/// A scene, and the device that holds its medium.
pub struct Site<'a, B: Backend> {
    pub scene: &'a Scene<'a>,
    pub backend: &'a B,
    pub loaded: Loaded<'a, B::Medium>,
}

impl<'a, B: Backend> Site<'a, B> {
    pub fn new(scene: &'a Scene<'a>, target: &'a Target<'a>, backend: &'a B) -> Result<Self> {
        Ok(Self { scene, backend, loaded: backend.load(target)? })
    }
}
