//! The march in depth on a GPU. A batch is described once; from then on the host only queues steps, and the shaders
//! keep each march's columns, rows and status.

mod description;
mod kernels;
mod layout;
mod marching;
mod scores;
mod slabs;

#[cfg(test)]
pub use self::kernels::KERNELS;
use self::layout::Progress;
use self::marching::Marching;
use super::frame::GpuTally;
use super::{Gpu, Paged, cut_short};
use crate::Result;
use crate::device::depth::{DepthKernels, March, Marched, Status};
use crate::device::frame::Loaded;

pub struct Batch {
    marching: Marching,
    /// As it was last read.
    progress: Vec<Progress>,
}

/// The numbers are those of shaders/shared/march.wgsl.
fn status(progress: &Progress) -> Result<Status> {
    match progress.status {
        0 => Ok(Status::Running { rank: progress.rank as usize }),
        1 => Ok(Status::Ended),
        2 => Ok(Status::Diverged),
        3 => Ok(Status::Outgrown),
        _ => Err(cut_short()),
    }
}

impl DepthKernels for Gpu {
    type Marching = Batch;

    const QUEUES: bool = true;

    fn enter(&self, loaded: &Loaded<Paged>, marches: &[March], spare: u32) -> Result<Batch> {
        let marching = Marching::new(self, marches, &loaded.target.matter.medium.grid, spare)?;
        marching.enter(self, marches).map(|()| Batch { marching, progress: Vec::new() })
    }

    fn resample(&self, loaded: &Loaded<Paged>, marches: &[March], batch: &mut Batch, step: usize) {
        batch.marching.resample(self, &loaded.medium, marches, step);
    }

    fn update_basis(&self, _: &[March], batch: &mut Batch, _: usize) -> Result<()> {
        batch.marching.update_basis(self);
        Ok(())
    }

    fn transport(&self, marches: &[March], batch: &mut Batch, step: usize) -> Result<()> {
        batch.marching.transport(self, marches, step)
    }

    fn status(&self, _: &[March], batch: &mut Batch) -> Result<Vec<Status>> {
        batch.marching.survey(self, true);
        batch.progress =
            self.read_with(&[&batch.marching.progress], |values| bytemuck::cast_slice(values[0]).to_vec())?;
        batch.progress.iter().map(status).collect()
    }

    fn scores(&self, marches: &[March], batch: Batch) -> Result<Vec<Marched<GpuTally>>> {
        scores::scores(self, marches, batch.marching, &batch.progress)
    }
}
