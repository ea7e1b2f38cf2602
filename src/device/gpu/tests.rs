use std::fs;
use std::path::Path;

use naga::back::{hlsl, msl, pipeline_constants::process_overrides, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::*;
use crate::ErrorKind;
use crate::device::{Cost, Device, DeviceChoice, DeviceKind, Memory, testing};

/// out[i] = factor · (x[i − 1] + x[i + 1]), one value a workgroup.
const NEIGHBOURS: Kernel = Kernel {
    name: "neighbours",
    path: "tests/neighbours.wgsl",
    source: concat!(
        include_str!("../../../shaders/common.wgsl"),
        "struct Parameters { first: u32, count: u32, bound: u32, len: u32 }
        @group(0) @binding(0) var<uniform> p: Parameters;
        @group(0) @binding(1) var<storage, read> x: array<f32>;
        @group(0) @binding(2) var<storage, read> factor: array<f32>;
        @group(0) @binding(3) var<storage, read_write> out: array<f32>;
        @compute @workgroup_size(1) fn main(@builtin(workgroup_id) id: vec3u) {
            let i = workgroup_index(id);
            if i >= p.count { return; }
            var sum = 0.0;
            if p.first + i > 0u { sum += x[p.first + i - 1u - p.bound]; }
            if p.first + i + 1u < p.len { sum += x[p.first + i + 1u - p.bound]; }
            out[i] = factor[0] * sum;
        }"
    ),
};

fn neighbours(gpu: &Gpu, x: &GpuBuffer, out: &mut GpuBuffer) {
    let len = gpu.len(x);
    for slab in gpu.slabs(len, 1, 1) {
        gpu.dispatch(Dispatch {
            kernel: &NEIGHBOURS,
            constants: &[],
            parameters: bytemuck::bytes_of(
                &[slab.rows.start, slab.rows.len(), slab.reach.start, len].map(|n| n as u32),
            ),
            bindings: &[
                Binding::Read(x, slab.halo_window(1)),
                Binding::Data(bytemuck::bytes_of(&0.5_f32)),
                Binding::Write(out, slab.rows.clone()),
            ],
            workgroups: slab.rows.len(),
            cost: Cost::new(2 * slab.rows.len(), slab.rows.len()),
        });
    }
}

#[test]
fn dispatches_span_many_workgroups_slabs_and_submissions() {
    for binding_len in [1 << 20, 500] {
        let Some(gpu) = testing::gpu() else { return };
        let gpu = gpu.with_binding_len(binding_len);
        gpu.meter().set_profiling(true);
        let ramp: Vec<f32> = (0..70_001).map(|i| i as f32).collect();
        let (x, mut out) = (gpu.upload(&ramp).unwrap(), gpu.zeros(ramp.len()).unwrap());
        neighbours(&gpu, &x, &mut out);
        assert_eq!(gpu.read(&out, 1..70_000).unwrap(), ramp[1..70_000]);
        let counters = gpu.meter().take();
        assert_eq!((counters.pipelines_created, counters.buffers_created, counters.readbacks), (1, 2, 1));
        assert_eq!(counters.dispatches() > 100, binding_len == 500);
    }
}

#[test]
fn long_arrays_go_up_and_come_back_in_pieces() {
    let Some(gpu) = testing::gpu() else { return };
    let mut values: Vec<f32> = (0..4_500_001).map(|i| i as f32).collect();
    let (from, mut to) = (gpu.upload(&values).unwrap(), gpu.zeros(values.len()).unwrap());
    gpu.copy(&from, 0..values.len(), &mut to, 0);
    gpu.clear(&mut to, 3..10);
    values[3..10].fill(0.0);
    assert!(gpu.read(&to, 0..values.len()).unwrap() == values);
    let joined = gpu.upload_parts(&[&values[..7], &[], &values[7..3_000_000], &values[3_000_000..]]).unwrap();
    assert!(gpu.read_with(&[&joined, &to], |arrays| arrays == [&values, &values]).unwrap());
}

#[test]
fn failures_become_errors() {
    let Some(gpu) = testing::gpu() else { return };
    assert!(gpu.zeros(usize::MAX / 8).err().unwrap().to_string().contains("out of memory"));
    let (x, mut out) = (gpu.zeros(100).unwrap(), gpu.zeros(100).unwrap());
    gpu.lose();
    neighbours(&gpu, &x, &mut out);
    let error = gpu.read(&out, 0..100).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Device);
    assert!(error.to_string().contains("GPU"), "{error}");
}

#[test]
fn software_is_never_chosen_silently() {
    let hardware = Device::list().iter().any(|info| info.kind == DeviceKind::Gpu);
    let kind = Device::open(DeviceChoice::Auto, None).unwrap().info().kind;
    assert_eq!(kind, if hardware { DeviceKind::Gpu } else { DeviceKind::Cpu });
    assert_eq!(Device::open(DeviceChoice::Gpu, None).is_ok(), hardware);
    assert!(Device::open(DeviceChoice::Auto, Some(999)).is_err());
}

/// The overrides at their most costly, beside the defaults.
const LARGEST: [(&str, &[(&str, f64)]); 5] = [
    ("energy-list", &[("KIND", 1.0), ("OUTSIDE", 29.0)]),
    ("energy-list", &[("KIND", 2.0), ("OUTSIDE", 29.0)]),
    ("energy-list", &[("KIND", 4.0), ("OUTSIDE", 3.0)]),
    ("energy-list", &[("KIND", 8.0), ("HELD", 0.0)]),
    ("energy-list", &[("KIND", 9.0), ("HELD", 0.0)]),
];

/// The energy method's kernels are found on disk, and the others are listed. If LOWBEAM_SHADER_FOLDER is set, the translations are
/// written there, for benches/probes.py.
#[test]
fn every_shader_translates_to_spirv_msl_and_hlsl() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders");
    let entries = |folder: &Path| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let listed: Vec<_> = depth::KERNELS.iter().chain(&frame::KERNELS).chain(&secondaries::KERNELS).collect();
    for kernel in &listed {
        let name = kernel.path.trim_end_matches(".wgsl").replace('/', "-");
        translate(&name, kernel.source, &[]);
        let largest = [("PAGED", 1.0), ("QUADS", 28.0), ("HELD", 0.0), ("NEIGHBOURHOOD", 1.0)].into_iter();
        let largest: Vec<_> =
            largest.filter(|(name, _)| kernel.source.contains(&format!("override {name}:"))).collect();
        if !largest.is_empty() {
            translate(&format!("{name}-largest"), kernel.source, &largest);
        }
    }
    for file in entries(&root).filter(|path| path.is_dir() && !path.ends_with("energy")).flat_map(|path| entries(&path))
    {
        let text = fs::read_to_string(&file).unwrap();
        assert!(listed.iter().any(|kernel| kernel.source.contains(&text)), "no listed kernel has {file:?}");
    }
    let energy = root.join("energy");
    let operations =
        entries(&energy.join("operations")).map(|part| fs::read_to_string(part).unwrap()).collect::<String>();
    for file in entries(&energy).filter(|file| file.is_file() && !file.ends_with("common.wgsl")) {
        let parts = [&root.join("common.wgsl"), &energy.join("common.wgsl"), &file];
        let source = parts.map(|part| fs::read_to_string(part).unwrap()).concat() + &operations;
        let name = format!("energy-{}", file.file_stem().unwrap().to_str().unwrap());
        translate(&name, &source, &[]);
        for (index, (_, constants)) in LARGEST.iter().filter(|(known, _)| *known == name).enumerate() {
            translate(&format!("{name}-largest-{index}"), &source, constants);
        }
    }
}

fn translate(name: &str, source: &str, constants: &[(&str, f64)]) {
    let source = &(constants::declarations() + source);
    let module =
        naga::front::wgsl::parse_str(source).unwrap_or_else(|e| panic!("{name}: {}", e.emit_to_string(source)));
    // No capabilities: no f64, f16, subgroups or float atomics.
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty())
        .validate(&module)
        .unwrap_or_else(|e| panic!("{name}: {}", e.emit_to_string(source)));
    let constants = constants.iter().map(|&(name, value)| (name.to_owned(), value)).collect();
    let (module, info) = process_overrides(&module, &info, None, &constants).expect(name);

    // The options are those that the engine asks wgpu for.
    let zero_initialize_workgroup_memory = spv::ZeroInitializeWorkgroupMemoryMode::None;
    let options = spv::Options {
        force_loop_bounding: false,
        zero_initialize_workgroup_memory,
        fake_missing_bindings: true,
        ..Default::default()
    };
    let words = spv::write_vec(&module, &info, &options, None).expect(name);
    let options = msl::Options { lang_version: (2, 1), ..Default::default() };
    let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).expect(name);
    assert!(matches!(metal.entry_point_names[..], [Ok(_)]), "{name}");
    let mut text = String::new();
    let options =
        hlsl::Options { force_loop_bounding: false, zero_initialize_workgroup_memory: false, ..Default::default() };
    let written = hlsl::Writer::new(&mut text, &options, &Default::default()).write(&module, &info, None);
    assert!(matches!(written.expect(name).entry_point_names[..], [Ok(_)]), "{name}");

    if let Some(folder) = std::env::var_os("LOWBEAM_SHADER_FOLDER") {
        // A letter for each binding: u for a uniform, s for storage.
        let mut kinds = [b's'; 18];
        for (handle, variable) in module.global_variables.iter().filter(|(_, v)| v.space == naga::AddressSpace::Uniform)
        {
            if !info.get_entry_point(0)[handle].is_empty() {
                kinds[variable.binding.unwrap().binding as usize] = b'u';
            }
        }
        for (ending, bytes) in [("spv", bytemuck::cast_slice(&words)), ("hlsl", text.as_bytes()), ("kinds", &kinds)] {
            fs::write(Path::new(&folder).join(format!("{name}.{ending}")), bytes).unwrap();
        }
    }
}
