use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use atomic_write_file::AtomicWriteFile;

/// A file that only its owner can read, and that appears whole on [`commit`](Self::commit) or not
/// at all. On Linux it has no name until then, so even a killed process leaves nothing behind.
pub struct PrivateFile(BufWriter<Target>);

enum Target {
    Replaced(AtomicWriteFile),
    /// A device or a pipe, which must not be replaced by a file.
    Stream(File),
}

impl PrivateFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        let target = if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            Target::Stream(File::options().write(true).open(path)?)
        } else {
            let mut options = AtomicWriteFile::options();
            #[cfg(unix)]
            {
                use atomic_write_file::unix::OpenOptionsExt as _;
                use std::os::unix::fs::OpenOptionsExt as _;
                options.preserve_mode(false).mode(0o600);
            }
            // Through a link, so that the link survives.
            Target::Replaced(options.open(fs::canonicalize(path).as_deref().unwrap_or(path))?)
        };
        Ok(Self(BufWriter::new(target)))
    }

    pub fn commit(self) -> io::Result<()> {
        match self.0.into_inner()? {
            Target::Replaced(file) => file.commit(),
            Target::Stream(_) => Ok(()),
        }
    }
}

impl Write for PrivateFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Write for Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Replaced(file) => file.write(bytes),
            Self::Stream(file) => file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
