use std::io;

use rustix::process::{Resource, Rlimit, setrlimit};

/// Keeps this process's memory out of core dumps, for good. Call it before reading any secret.
///
/// On Linux it also stops other processes of the same user from attaching a debugger.
pub fn forbid_core_dumps() -> io::Result<()> {
    setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?;
    // The limit alone is ignored where dumps are piped to a collector, as under systemd.
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)?;
    Ok(())
}
