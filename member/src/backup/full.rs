//! Making a full backup while the member is served, and reading one through.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{self, Path, PathBuf};

use hospes_custody::{Custody, StreamKey, StreamReader, StreamWriter, is_full_backup};
use hospes_federation::{Clock, Role};
use hospes_proto::v1::BackUpRequest;
use hospes_store::Store;
use jiff::Timestamp;
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use super::contents::{Item, Manifest, read_content, write_content};
use crate::home::{CONFIG, DATA};
use crate::{Error, Home, Operator};

/// A backup starts again if the keys change under it.
const ATTEMPTS: usize = 3;
/// At the top of a file system, and only for root to read.
pub(super) const LOST_AND_FOUND: &str = "lost+found";

/// What reading a full backup through has found.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    /// All that was done before this time is in the backup.
    pub time: Timestamp,
    /// The audit log's last entry at that time, or 0.
    pub last_entry: u64,
    pub files: u64,
    pub rows: u64,
    pub archives: u64,
}

pub struct BackedUp {
    pub summary: Summary,
    /// Archives that the database lists, and that this host does not have.
    pub missing_archives: Vec<PathBuf>,
}

/// Writes the files and folders under a member's folder.
struct Walk<'a> {
    home: &'a Home,
    output: &'a mut dyn Write,
    /// The device and inode of each folder on the way here, since links can go round.
    ancestors: Vec<(u64, u64)>,
}

impl Home {
    /// Writes the keys, the folder's files, both databases and the log's archives to a new file.
    /// The file gets its name only once it has been read back whole.
    pub async fn back_up_fully(&self, file: &Path, operator: &Operator) -> Result<BackedUp, Error> {
        if !self.keyring_path().exists() {
            return Err(Error::setup("the keyring is not here; run this on its host"));
        }
        if file.symlink_metadata().is_ok() {
            return Err(hospes_custody::Error::Exists(file.into()).into());
        }
        let mut keeper = operator.custody()?;
        for _ in 0..ATTEMPTS {
            let draft = draft_for(file).map_err(Error::in_file(file))?;
            let before = operator.describe_custody().await?;
            let time = Clock::REAL.now();
            let request = BackUpRequest { actor: operator.actor().into(), full: true };
            let begun = keeper.back_up(request).await?.into_inner();
            let key =
                StreamKey::from_bytes(&Zeroizing::new(begun.stream_key)).ok_or_else(|| {
                    Error::setup("the IdP runs an older Hospes; restart `hospes serve`")
                })?;
            let (home, name) = (self.clone(), file.to_owned());
            let written = tokio::task::spawn_blocking(move || {
                let output = StreamWriter::new(draft.as_file(), &begun.backup, &key);
                let missing_archives = home.write_stream(output, time, &name)?;
                draft.as_file().sync_all().map_err(Error::in_file(&name))?;
                let summary = read_through(StreamReader::open(draft.path(), &key)?, &name)?;
                Ok::<_, Error>((draft, BackedUp { summary, missing_archives }))
            });
            let (draft, backed_up) = written.await.map_err(Error::setup)??;
            // Otherwise the databases could need a key that the backup lacks.
            let after = operator.describe_custody().await?;
            if (&after.custody, &after.inventory) == (&before.custody, &before.inventory) {
                publish(draft, file).map_err(Error::in_file(file))?;
                return operator.note_backup(before.inventory).await.map(|()| backed_up);
            }
        }
        Err(Error::setup("the keys keep changing; back up when the rotation is over"))
    }

    /// The keyring's key file, if it would be lost together with this folder.
    pub fn key_file_in_folder(&self) -> Option<PathBuf> {
        let Ok(Custody::KeyFile(path)) = self.custody() else { return None };
        let key_file = fs::canonicalize(self.keyring_path().with_file_name("").join(path)).ok()?;
        key_file.starts_with(fs::canonicalize(&self.root).ok()?).then_some(key_file)
    }

    /// Returns the archives that are missing.
    fn write_stream(
        &self,
        output: io::Result<StreamWriter<&File>>,
        time: Timestamp,
        name: &Path,
    ) -> Result<Vec<PathBuf>, Error> {
        let failed = || Error::in_file::<io::Error>(name);
        let (mut output, store) = (output.map_err(failed())?, self.any_store()?);
        let last_entry = store.as_ref().map_or(Ok(0), Store::last_logged)?;
        Manifest::new(time, last_entry).write(&mut output).map_err(failed())?;
        // The files go first: on PostgreSQL, a folder refuses a database that is older than it is.
        Walk { home: self, output: &mut output, ancestors: Vec::new() }.visit(Path::new(""))?;

        let mut missing = Vec::new();
        if let Some(store) = store {
            Item::Databases.write(&mut output).map_err(failed())?;
            for archive in store.dump(&mut output)?.into_iter().filter(|it| !it.destroyed) {
                let path = self.archive_folder().join(archive.file_name());
                match File::open(&path) {
                    Err(absent) if absent.kind() == ErrorKind::NotFound => missing.push(path),
                    opened => {
                        let mut source = opened.map_err(Error::in_file(&path))?;
                        let item = Item::Archive(archive.file_name().into());
                        item.write(&mut output).map_err(failed())?;
                        write_content(&mut source, &mut output).map_err(cannot_back_up(&path))?;
                    }
                }
            }
        }
        Item::End.write(&mut output).and_then(|()| output.finish()).map_err(failed())?;
        Ok(missing)
    }

    /// A member without an IdP has a store only on PostgreSQL, for the files that its hosts share.
    pub(super) fn any_store(&self) -> Result<Option<Store>, Error> {
        if self.config.has(Role::Idp) {
            return self.store().map(Some);
        }
        Ok(self.database()?.map(|database| database.store.clone()))
    }

    /// Whether the backup holds what is in this file in another form, or must not hold it.
    fn is_left_out(&self, path: &Path) -> bool {
        let is_or_extends = |base: &Path, endings: &[&str]| {
            let base = base.as_os_str().as_encoded_bytes();
            let ending = path.as_os_str().as_encoded_bytes().strip_prefix(base);
            endings.iter().any(|it| ending == Some(it.as_bytes()))
        };
        let is_database = Store::files(&self.root.join(DATA))
            .iter()
            .any(|file| is_or_extends(file, &["", "-wal", "-shm", "-journal", ".copied"]));
        is_database
            || is_or_extends(&self.keyring_path(), &["", ".key", ".lock", ".new", ".previous"])
            || (path.starts_with(self.archive_folder())
                && path.extension().is_some_and(|it| it == "archive"))
            || path == self.root.join(CONFIG)
            || path == self.root.join(LOST_AND_FOUND)
    }
}

impl Walk<'_> {
    /// Follows links, since a restored member must not depend on where they led.
    fn visit(&mut self, within: &Path) -> Result<(), Error> {
        let path = self.home.root.join(within);
        if self.home.is_left_out(&path) {
            return Ok(());
        }
        match self.write_entry(&path, within) {
            // A service's draft of a file has gone meanwhile, or a link leads nowhere.
            Err(absent) if absent.kind() == ErrorKind::NotFound => Ok(()),
            Err(error) => Err(cannot_back_up(&path)(error)),
            Ok(None) => Ok(()),
            Ok(Some(children)) => {
                children.iter().try_for_each(|child| self.visit(child))?;
                self.ancestors.pop();
                Ok(())
            }
        }
    }

    /// Returns what is in it, if it is a folder that has now been entered.
    fn write_entry(&mut self, path: &Path, within: &Path) -> io::Result<Option<Vec<PathBuf>>> {
        let found = fs::metadata(path)?;
        if found.is_dir() && !self.ancestors.contains(&(found.dev(), found.ino())) {
            let children = fs::read_dir(path)?.map(|entry| Ok(within.join(entry?.file_name())));
            let children = children.collect::<io::Result<_>>()?;
            Item::Folder(within.into()).write(self.output)?;
            self.ancestors.push((found.dev(), found.ino()));
            return Ok(Some(children));
        }
        if found.is_file() {
            let (mut source, mut start) = (File::open(path)?, [0; 32]);
            let length = source.read_at(&mut start, 0)?;
            // Backups that are kept in the folder would each hold all of the earlier ones.
            if !is_full_backup(start.get(..length).unwrap_or_default()) {
                Item::File { path: within.into(), mode: found.mode() }.write(self.output)?;
                write_content(&mut source, self.output)?;
            }
        }
        Ok(None)
    }
}

/// Checks every byte and every row, and writes nothing. `name` is for errors.
pub(super) fn read_through(mut input: impl Read, name: &Path) -> Result<Summary, Error> {
    let Manifest { time, last_entry, .. } = Manifest::read(&mut input).map_err(unreadable(name))?;
    let mut summary = Summary { time, last_entry, files: 0, rows: 0, archives: 0 };
    loop {
        match Item::read(&mut input).map_err(unreadable(name))? {
            Item::End => return Ok(summary),
            Item::Folder(_) => continue,
            Item::Databases => {
                summary.rows += Store::check_dump(&mut input)?;
                continue;
            }
            Item::File { .. } => summary.files += 1,
            Item::Archive(_) => summary.archives += 1,
        }
        read_content(&mut input, &mut io::sink()).map_err(unreadable(name))?;
    }
}

/// For `map_err`. An error of the stream names its file already.
pub(super) fn unreadable(name: &Path) -> impl FnOnce(io::Error) -> Error {
    |error| match error.downcast::<hospes_custody::Error>() {
        Ok(error) => error.into(),
        Err(error) => Error::in_file(name)(error),
    }
}

fn cannot_back_up(path: &Path) -> impl FnOnce(io::Error) -> Error {
    |error| Error::setup(format!("cannot copy {} to the backup: {error}", path.display()))
}

/// Only its owner can read it, and it is removed unless it is published.
fn draft_for(file: &Path) -> io::Result<NamedTempFile> {
    let file = path::absolute(file)?;
    let folder = file.parent().ok_or(ErrorKind::IsADirectory)?;
    tempfile::Builder::new().prefix("hospes-").suffix(".partial").tempfile_in(folder)
}

fn publish(draft: NamedTempFile, file: &Path) -> io::Result<()> {
    let folder = File::open(draft.path().with_file_name(""))?;
    draft.persist_noclobber(file)?;
    folder.sync_all()
}
