//! A full backup: a key backup, followed by a stream of any length.
//!
//! ```text
//! hospes-full-backup 1 ⏎
//! the key backup's length (8 bytes, big-endian) ‖ the key backup ‖ chunks
//! ```
//!
//! The chunks are AES-256-GCM in the STREAM construction, which notices any that is changed, moved
//! or cut off. Each holds 64 KiB, except the last, which holds less. Their key is used for this
//! stream alone, and is in the key backup's header.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use aead_stream::{NewStream, StreamBE32, StreamPrimitive};
use aes_gcm::Aes256Gcm;
use zeroize::Zeroizing;

use crate::Error;
use crate::cipher::Key;

const NAME: &[u8] = b"hospes-full-backup ";
const VERSION: &[u8] = b"1\n";
const CHUNK_BYTES: usize = 64 << 10;
const TAG_BYTES: usize = 16;
/// A key backup arrives in one message, so anything longer is some other file.
pub const MAX_KEY_BACKUP_BYTES: usize = 64 << 20;

/// The key of one full backup's stream.
pub struct StreamKey(pub(crate) Key);

/// Encrypts what is written to it. Without [`Self::finish`], the stream reads as cut off.
pub struct StreamWriter<W> {
    chunks: Chunks,
    output: W,
}

/// Gives only bytes that are authentic, and fails where the stream is not.
pub struct StreamReader {
    chunks: Chunks,
    input: BufReader<File>,
    path: PathBuf,
    taken: usize,
    is_last: bool,
}

struct Chunks {
    cipher: StreamBE32<Aes256Gcm>,
    position: u32,
    buffer: Zeroizing<Vec<u8>>,
}

impl StreamKey {
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Key::from_bytes(bytes).map(Self)
    }

    pub fn expose(&self) -> &[u8] {
        self.0.expose()
    }
}

impl<W: Write> StreamWriter<W> {
    /// Takes what [`Vault::begin_full_backup`](crate::Vault::begin_full_backup) returned.
    pub fn new(mut output: W, key_backup: &[u8], key: &StreamKey) -> io::Result<Self> {
        let length = (key_backup.len() as u64).to_be_bytes();
        output.write_all(&[NAME, VERSION, &length, key_backup].concat())?;
        Ok(Self { chunks: Chunks::new(key), output })
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.write_chunk(true)?;
        self.output.flush()
    }

    fn write_chunk(&mut self, is_last: bool) -> io::Result<()> {
        let position = self.chunks.advance()?;
        let Chunks { cipher, buffer, .. } = &mut self.chunks;
        let sealed = cipher.encrypt_in_place(position, is_last, &[], &mut **buffer);
        sealed.map_err(|_| io::Error::other(Error::TooLarge))?;
        self.output.write_all(buffer)?;
        buffer.clear();
        Ok(())
    }
}

impl<W: Write> Write for StreamWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room = CHUNK_BYTES.saturating_sub(self.chunks.buffer.len());
        let part = bytes.get(..room).unwrap_or(bytes);
        self.chunks.buffer.extend_from_slice(part);
        if part.len() == room {
            self.write_chunk(false)?;
        }
        Ok(part.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

impl StreamReader {
    pub fn open(path: &Path, key: &StreamKey) -> Result<Self, Error> {
        let (_, input) = read_key_backup(path)?;
        Ok(Self { chunks: Chunks::new(key), input, path: path.into(), taken: 0, is_last: false })
    }

    fn read_chunk(&mut self) -> io::Result<()> {
        let (position, full) = (self.chunks.advance()?, CHUNK_BYTES + TAG_BYTES);
        let Chunks { cipher, buffer, .. } = &mut self.chunks;
        buffer.clear();
        self.taken = 0;
        let opened = (&mut self.input).take(full as u64).read_to_end(buffer).and_then(|length| {
            let opened = cipher.decrypt_in_place(position, length < full, &[], &mut **buffer);
            let damaged = |_| io::Error::other(Error::DamagedBackup(self.path.clone()));
            opened.map(|()| length < full).map_err(damaged)
        });
        self.is_last = opened.inspect_err(|_| buffer.clear())?;
        Ok(())
    }
}

impl Read for StreamReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.taken == self.chunks.buffer.len() && !self.is_last {
            self.read_chunk()?;
        }
        let count = self.chunks.buffer.get(self.taken..).unwrap_or_default().read(into)?;
        self.taken += count;
        Ok(count)
    }
}

impl Chunks {
    fn new(key: &StreamKey) -> Self {
        // No other stream has this key, so the nonce can be fixed.
        let cipher = StreamBE32::new(key.0.expose().into(), &Default::default());
        // Room to spare, since growing would leave copies of secrets behind.
        Self { cipher, position: 0, buffer: Vec::with_capacity(2 * CHUNK_BYTES).into() }
    }

    /// Returns the next chunk's position.
    fn advance(&mut self) -> io::Result<u32> {
        let next = self.position.checked_add(1).ok_or_else(|| io::Error::other(Error::TooLarge))?;
        Ok(std::mem::replace(&mut self.position, next))
    }
}

/// Whether a file begins like a full backup.
pub fn is_full_backup(start: &[u8]) -> bool {
    start.starts_with(NAME)
}

/// The bytes of a key backup, or of the one in a full backup, and the rest of the file.
pub(crate) fn read_key_backup(path: &Path) -> Result<(Vec<u8>, BufReader<File>), Error> {
    let failed = || Error::io("read", path);
    let mut input = BufReader::new(File::open(path).map_err(failed())?);
    let mut length = MAX_KEY_BACKUP_BYTES as u64;
    if is_full_backup(input.fill_buf().map_err(failed())?) {
        let (mut name, mut version, mut bytes) = ([0; NAME.len()], [0; VERSION.len()], [0; 8]);
        let parts = [&mut name[..], &mut version, &mut bytes];
        let read = parts.into_iter().try_for_each(|part| input.read_exact(part));
        read.map_err(|_| Error::DamagedBackup(path.into()))?;
        if version != VERSION {
            return Err(Error::NewerFormat(path.into()));
        }
        length = length.min(u64::from_be_bytes(bytes));
    }
    let mut key_backup = Vec::new();
    (&mut input).take(length).read_to_end(&mut key_backup).map_err(failed())?;
    Ok((key_backup, input))
}
