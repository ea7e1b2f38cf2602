//! The `lowbeam` program.

use std::process::ExitCode;

fn main() -> ExitCode {
    // Mesa's device-select layer complains on standard error where there is no desktop.
    if std::env::var_os("NODEVICE_SELECT").is_none() {
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    lowbeam::cli::main(std::env::args_os()).into()
}
