//! Making a member.

use std::fs;
use std::path::Path;

use hospes_crypto::SealingSecret;
use hospes_custody::{NewCustody, Vault};
use hospes_federation::{Clock, Role};
use hospes_idp::Keyring;
use hospes_pdp::DEFAULT_POLICY;
use hospes_store::Store;

use crate::files::{self, PRIVATE, PUBLIC};
use crate::home::{AUDIT_KEY, CARD, CONFIG, DATA, PEERS, POLICY, SEALING_KEYS, SECRETS};
use crate::{Config, Error, Home};

const ENTRIES: [&str; 6] = [CONFIG, CARD, SECRETS, DATA, PEERS, POLICY];

impl Home {
    /// The key file's name unless another is given. It then lies beside the keyring.
    pub const KEY_FILE: &str = "keyring.key";

    /// Makes all of a member's folder, or none of it. It never overwrites anything.
    pub fn init(root: &Path, config: Config, custody: &NewCustody) -> Result<Self, Error> {
        config.check()?;
        if let Some(entry) = ENTRIES.iter().find(|it| root.join(it).symlink_metadata().is_ok()) {
            return Err(Error::setup(format!(
                "{} already has {entry}, and new keys would orphan what it holds; choose another --home",
                root.display()
            )));
        }
        files::make_private_folder(root)?;
        // Of two commands that race, only one can make this, and only that one cleans up.
        let secrets = root.join(SECRETS);
        fs::create_dir(&secrets).map_err(Error::in_file(&secrets))?;
        let home = Self { root: root.into(), config };
        home.furnish(custody).inspect_err(|_| {
            for path in ENTRIES.map(|entry| root.join(entry)) {
                let _ = fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path));
            }
        })?;
        Ok(home)
    }

    fn furnish(&self, custody: &NewCustody) -> Result<(), Error> {
        let roles: Vec<_> = self.config.roles.keys().copied().chain([Role::Operator]).collect();
        for &role in &roles {
            files::make_private_folder(&self.secret(role, ""))?;
        }
        files::make_private_folder(&self.root.join(PEERS))?;

        let mut keyring = Keyring::generate(&self.config.member, Clock::REAL.now())?;
        if self.config.has(Role::Idp) {
            files::write_secret(&self.secret(Role::Idp, AUDIT_KEY), &keyring.audit_writer_key()?)?;
            files::make_private_folder(&self.root.join(DATA))?;
            Store::create(&self.root.join(DATA))?;
        } else {
            keyring.contexts.clear();
        }
        Vault::create(&self.keyring_path(), custody, &keyring.to_bytes()?)?;
        if self.config.has(Role::Pdp) {
            files::write_secret(&self.secret(Role::Pdp, AUDIT_KEY), &keyring.audit_writer_key()?)?;
            files::write_secret(
                &self.secret(Role::Pdp, SEALING_KEYS),
                &[SealingSecret::generate()?],
            )?;
            files::make_private_folder(&self.policy_folder())?;
            for (name, text) in DEFAULT_POLICY {
                files::write(&self.policy_folder().join(name), text, PUBLIC)?;
            }
        }
        for role in roles {
            self.issue_certificate(&keyring, role)?;
        }
        self.write_card(&keyring, None)?;
        // Last, since it is what makes the folder a member's.
        files::write(&self.root.join(CONFIG), self.config.to_toml()?, PRIVATE)
    }
}
