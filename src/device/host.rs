//! What the operating system tells about this computer.

use std::fs::read_to_string;

/// The memory that this process can still take, within its container's limit. Known on Linux only.
pub(crate) fn host_free_bytes() -> Option<u64> {
    let available = entry("/proc/meminfo", "MemAvailable:")? * 1024;
    let number = |path| read_to_string(path).ok()?.trim().parse::<u64>().ok();
    // The file cache counts towards the limit but gives way, so only anonymous memory is taken off.
    let contained = number("/sys/fs/cgroup/memory.max")
        .map(|limit| limit.saturating_sub(entry("/sys/fs/cgroup/memory.stat", "anon ").unwrap_or(0)))
        .or_else(|| number("/sys/fs/cgroup/memory/memory.limit_in_bytes"));
    Some(available.min(contained.unwrap_or(u64::MAX)))
}

fn entry(path: &str, key: &str) -> Option<u64> {
    read_to_string(path).ok()?.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}
