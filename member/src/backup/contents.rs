//! What the stream of a full backup holds.
//!
//! ```text
//! stream = manifest ‖ items ‖ 0
//! item   = 1 ‖ path, for a folder; 2 ‖ path ‖ mode (4 bytes) ‖ content, for a file;
//!          3 ‖ the store's dump; or 4 ‖ name ‖ content, for an archive of the audit log
//! ```
//!
//! The manifest, which is JSON, and each path and name is one piece: a length of 4 bytes,
//! big-endian, and that many bytes. Content is any number of pieces, ended by an empty one.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

const FORMAT: u32 = 1;
const PIECE_BYTES: usize = 64 << 10;

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    format: u32,
    /// All that was done before this time is in the backup.
    pub(super) time: Timestamp,
    /// The audit log's last entry at that time, or 0.
    pub(super) last_entry: u64,
}

/// Paths start at the member's folder.
pub(super) enum Item {
    End,
    Folder(PathBuf),
    File { path: PathBuf, mode: u32 },
    Databases,
    Archive(PathBuf),
}

impl Manifest {
    pub(super) fn new(time: Timestamp, last_entry: u64) -> Self {
        Self { format: FORMAT, time, last_entry }
    }

    pub(super) fn write(&self, output: &mut dyn Write) -> io::Result<()> {
        write_piece(output, &serde_json::to_vec(self)?)
    }

    pub(super) fn read(input: &mut dyn Read) -> io::Result<Self> {
        let manifest = serde_json::from_slice::<Self>(&read_piece(input)?).ok();
        manifest.filter(|it| it.format == FORMAT).ok_or_else(unknown_format)
    }
}

impl Item {
    pub(super) fn write(&self, output: &mut dyn Write) -> io::Result<()> {
        let mut with_path = |kind: u8, path: &Path| {
            output.write_all(&[kind])?;
            write_piece(output, path.as_os_str().as_bytes())
        };
        match self {
            Self::End => output.write_all(&[0]),
            Self::Folder(path) => with_path(1, path),
            Self::File { path, mode } => {
                with_path(2, path)?;
                output.write_all(&mode.to_be_bytes())
            }
            Self::Databases => output.write_all(&[3]),
            Self::Archive(name) => with_path(4, name),
        }
    }

    pub(super) fn read(input: &mut dyn Read) -> io::Result<Self> {
        let mut kind = [0];
        input.read_exact(&mut kind)?;
        Ok(match kind {
            // Reading past the end is what proves that nothing was cut off or added.
            [0] if input.read(&mut [0])? == 0 => Self::End,
            [1] => Self::Folder(read_path(input)?),
            [2] => Self::File { path: read_path(input)?, mode: read_number(input)? & 0o777 },
            [3] => Self::Databases,
            [4] => Self::Archive(read_path(input)?),
            _ => return Err(unknown_format()),
        })
    }
}

pub(super) fn write_content(source: &mut dyn Read, output: &mut dyn Write) -> io::Result<()> {
    let mut buffer = Zeroizing::new(vec![0; PIECE_BYTES]);
    loop {
        let length = source.read(&mut buffer)?;
        write_piece(output, buffer.get(..length).unwrap_or_default())?;
        if length == 0 {
            return Ok(());
        }
    }
}

pub(super) fn read_content(input: &mut dyn Read, target: &mut dyn Write) -> io::Result<()> {
    loop {
        match read_piece(input)? {
            piece if piece.is_empty() => return Ok(()),
            piece => target.write_all(&piece)?,
        }
    }
}

/// Whether a path cannot lead out of the folder that it is joined to.
pub(super) fn stays_inside(path: &Path) -> bool {
    path.components().all(|it| matches!(it, Component::Normal(_)))
}

fn write_piece(output: &mut dyn Write, bytes: &[u8]) -> io::Result<()> {
    output.write_all(&u32::try_from(bytes.len()).map_err(io::Error::other)?.to_be_bytes())?;
    output.write_all(bytes)
}

fn read_piece(input: &mut dyn Read) -> io::Result<Zeroizing<Vec<u8>>> {
    let length = Some(read_number(input)? as usize).filter(|&length| length <= PIECE_BYTES);
    let mut piece = Zeroizing::new(vec![0; length.ok_or_else(unknown_format)?]);
    input.read_exact(&mut piece).map(|()| piece)
}

fn read_path(input: &mut dyn Read) -> io::Result<PathBuf> {
    let path = PathBuf::from(OsString::from_vec(read_piece(input)?.to_vec()));
    stays_inside(&path).then_some(path).ok_or_else(unknown_format)
}

fn read_number(input: &mut dyn Read) -> io::Result<u32> {
    let mut bytes = [0; 4];
    input.read_exact(&mut bytes).map(|()| u32::from_be_bytes(bytes))
}

fn unknown_format() -> io::Error {
    io::Error::other("this backup's format is unknown; upgrade Hospes")
}
