//! Backends for tests.

use super::{Device, Gpu, Opened, gpu};

/// The first adapter, hardware or software. Without one the test says that it is skipped, or fails if
/// LOWBEAM_REQUIRE_ADAPTER is set.
pub fn gpu() -> Option<Gpu> {
    let Some((_, adapter)) = gpu::adapters().into_iter().next() else {
        assert!(std::env::var_os("LOWBEAM_REQUIRE_ADAPTER").is_none(), "no adapter can run the shaders");
        // Written past the test harness, which hides what a passing test prints.
        let name = std::thread::current().name().unwrap_or("a test").to_owned();
        std::io::Write::write_all(&mut std::io::stderr(), format!("{name}: shaders skipped, no adapter\n").as_bytes())
            .ok();
        return None;
    };
    Some(Gpu::open(&adapter).expect("the adapter opens"))
}

/// The same as a device, which `auto` may have chosen.
pub fn device(by_auto: bool) -> Option<Device> {
    Some(as_device(gpu()?, by_auto))
}

pub fn as_device(gpu: Gpu, by_auto: bool) -> Device {
    Device::new(gpu::adapters().swap_remove(0).0, Opened::Gpu(Box::new(gpu)), by_auto)
}
