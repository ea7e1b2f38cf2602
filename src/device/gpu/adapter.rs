//! The adapters that can run the shaders.

use wgpu::DeviceType;

use crate::device::{DeviceInfo, DeviceKind};

/// Discrete GPUs, then other hardware, then software drivers.
pub fn adapters() -> Vec<(DeviceInfo, wgpu::Adapter)> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let mut found: Vec<_> = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::PRIMARY))
        .into_iter()
        .map(|adapter| (adapter.get_info(), adapter))
        .collect();
    // Windows shows a card under both Vulkan and DirectX; keep the first API that has it.
    let seen: Vec<_> = found.iter().map(|(info, _)| (info.vendor, info.device, info.backend)).collect();
    found.retain(|(info, _)| {
        seen.iter().find(|s| (s.0, s.1) == (info.vendor, info.device)).is_some_and(|s| s.2 == info.backend)
    });
    found.sort_by_key(|(info, _)| match info.device_type {
        DeviceType::DiscreteGpu => 0,
        DeviceType::Cpu => 2,
        _ => 1,
    });
    let hardware = found.iter().filter(|(info, _)| info.device_type != DeviceType::Cpu).count();
    let describe = |(place, (info, adapter)): (usize, (wgpu::AdapterInfo, _))| {
        let (kind, index) =
            if place < hardware { (DeviceKind::Gpu, place) } else { (DeviceKind::Software, place - hardware) };
        let name = format!("{}, {:?} {}", info.name, info.backend, info.driver_info).trim().to_owned();
        (DeviceInfo { kind, index, name }, adapter)
    };
    found.into_iter().enumerate().map(describe).collect()
}
