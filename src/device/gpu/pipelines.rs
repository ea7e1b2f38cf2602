//! Compiled kernels and their bind groups, both made on first use and kept.

use std::collections::HashMap;
use std::num::NonZeroU64;

use super::pages::with_bound_pages;
use super::{Binding, Dispatch, constants};

/// Past this many bind groups, all are forgotten.
const MOST_GROUPS: usize = 4096;

#[derive(Clone)]
pub struct Pipeline {
    pub compiled: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
}

/// A buffer, the first byte and the length of what is bound of it, and the binding's number.
pub type Window = (wgpu::Buffer, u64, u64, u32);

/// The compiled forms of one source, by their override constants.
type Variants = HashMap<Vec<(&'static str, u32)>, Pipeline>;

/// By the shader's path, and a bit for each binding that is host data.
#[derive(Default)]
pub struct Pipelines(HashMap<(&'static str, u32), Variants>);

impl Pipelines {
    /// With whether it had to be compiled.
    pub fn get(&mut self, device: &wgpu::Device, dispatch: &Dispatch, pages: usize) -> (Pipeline, bool) {
        let from_host =
            dispatch.bindings.iter().fold(0, |bits, binding| 2 * bits + u32::from(binding.host_data().is_some()));
        let variants = self.0.entry((dispatch.kernel.path, from_host)).or_default();
        match variants.get(dispatch.constants) {
            Some(pipeline) => (pipeline.clone(), false),
            None => {
                (variants.entry(dispatch.constants.to_vec()).or_insert(compile(device, dispatch, pages)).clone(), true)
            }
        }
    }
}

/// Host data lies anywhere in the ring, and is found by a dynamic offset. So a bind group serves many dispatches.
fn binding_type(binding: &Binding) -> wgpu::BindingType {
    let ty = match binding {
        Binding::Read(..) | Binding::Data(_) | Binding::Absent => wgpu::BufferBindingType::Storage { read_only: true },
        Binding::Write(..) | Binding::Unwritten => wgpu::BufferBindingType::Storage { read_only: false },
        Binding::Uniform(..) | Binding::UniformData(_) => wgpu::BufferBindingType::Uniform,
    };
    let has_dynamic_offset = matches!(binding, Binding::Data(_) | Binding::UniformData(_));
    wgpu::BindingType::Buffer { ty, has_dynamic_offset, min_binding_size: None }
}

fn compile(device: &wgpu::Device, dispatch: &Dispatch, pages: usize) -> Pipeline {
    let (label, visibility) = (Some(dispatch.kernel.name), wgpu::ShaderStages::COMPUTE);
    let entries: Vec<_> = (0..)
        .zip([&Binding::UniformData(dispatch.parameters)].into_iter().chain(dispatch.bindings))
        .filter(|(_, bound)| !matches!(bound, Binding::Absent))
        .map(|(binding, bound)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility,
            ty: binding_type(bound),
            count: None,
        })
        .collect();
    let group = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
    let layout = wgpu::PipelineLayoutDescriptor { label, bind_group_layouts: &[Some(&group)], immediate_size: 0 };
    let source =
        wgpu::ShaderSource::Wgsl((constants::declarations() + &with_bound_pages(dispatch.kernel.source, pages)).into());
    // The counter that wgpu would add to each loop keeps drivers from unrolling it.
    let checks = wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
    // SAFETY: the source is one of this crate's shaders, and each of their loops ends.
    let module = unsafe { device.create_shader_module_trusted(wgpu::ShaderModuleDescriptor { label, source }, checks) };
    let constants: Vec<_> = dispatch.constants.iter().map(|&(name, value)| (name, f64::from(value))).collect();
    let compiled = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label,
        layout: Some(&device.create_pipeline_layout(&layout)),
        module: &module,
        entry_point: Some("main"),
        compilation_options: wgpu::PipelineCompilationOptions {
            constants: &constants,
            zero_initialize_workgroup_memory: false,
        },
        cache: None,
    });
    Pipeline { compiled, layout: group }
}

#[derive(Default)]
pub struct BindGroups(HashMap<(wgpu::BindGroupLayout, Vec<Window>), wgpu::BindGroup>);

impl BindGroups {
    /// With whether it had to be made.
    pub fn get(&mut self, device: &wgpu::Device, pipeline: Pipeline, windows: Vec<Window>) -> (wgpu::BindGroup, bool) {
        if self.0.len() >= MOST_GROUPS {
            self.0.clear();
        }
        let before = self.0.len();
        let group = self.0.entry((pipeline.layout, windows)).or_insert_with_key(|(layout, windows)| {
            let entries: Vec<_> = windows
                .iter()
                .map(|&(ref buffer, offset, bytes, binding)| {
                    let window = wgpu::BufferBinding { buffer, offset, size: NonZeroU64::new(bytes) };
                    wgpu::BindGroupEntry { binding, resource: wgpu::BindingResource::Buffer(window) }
                })
                .collect();
            device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries })
        });
        (group.clone(), self.0.len() > before)
    }

    /// A bind group keeps its buffers alive.
    pub fn forget(&mut self, buffer: &wgpu::Buffer) {
        self.0.retain(|(_, windows), _| windows.iter().all(|(bound, ..)| bound != buffer));
    }
}
