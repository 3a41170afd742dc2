//! The disk under the SQLite files. Its last part is kept for the audit log, without which nothing
//! is released.

use std::path::Path;

/// Unless that is more than an eighth of the disk.
const RESERVE_BYTES: u64 = 512 << 20;

/// In bytes.
#[derive(Clone, Copy, Debug)]
pub struct DiskSpace {
    pub free: u64,
    /// What a large write of facts must leave free.
    pub reserve: u64,
}

impl DiskSpace {
    /// `None` if the file system does not say.
    pub fn at(path: &Path) -> Option<Self> {
        let disk = rustix::fs::statvfs(path).ok().filter(|disk| disk.f_blocks > 0)?;
        let bytes = |blocks: u64| blocks.saturating_mul(disk.f_frsize);
        let reserve = RESERVE_BYTES.min(bytes(disk.f_blocks) / 8);
        Some(Self { free: bytes(disk.f_bavail), reserve })
    }

    /// Whether writing `more` would leave less than the reserve.
    pub fn is_short_after(self, more: u64) -> bool {
        self.free.saturating_sub(more) < self.reserve
    }
}
