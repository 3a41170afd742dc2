//! Keeps a keyring encrypted at rest.
//!
//! A [`Vault`] is one file of opaque bytes under a random data key. Its *custody* decides who can
//! get at that key: whoever has a key file, any M of N custodians, or a PKCS#11 token.

mod backup;
mod cipher;
mod custodians;
mod custody;
mod disk;
mod error;
mod format;
mod key_file;
mod memory;
mod share;
mod shared;
mod stream;
mod token;
mod vault;

pub use backup::Backup;
pub use custodians::{Custodians, Quorum};
pub use custody::{Custody, NewCustody, Unlock};
pub use disk::{create_private, replace_private};
pub use error::Error;
pub use memory::forbid_core_dumps;
pub use share::Share;
pub use shared::SharedCopy;
pub use stream::{MAX_KEY_BACKUP_BYTES, StreamKey, StreamReader, StreamWriter, is_full_backup};
pub use token::Token;
pub use vault::Vault;
