//! The member's rules for what is sensitive by its content.

use std::path::PathBuf;

use hospes_import::sensitivity::{self, Rules};

use crate::files::{self, PUBLIC};
use crate::home::SENSITIVE;
use crate::hosts::Part;
use crate::{Error, Home};

impl Home {
    /// It need not exist: the built-in rules apply without it.
    pub fn sensitivity_folder(&self) -> PathBuf {
        self.root.join(SENSITIVE)
    }

    /// The rules in force. On PostgreSQL, those are the ones that all hosts share.
    pub fn sensitivity_rules(&self) -> Result<Rules, Error> {
        Rules::read(&self.in_force(Part::Sensitive)).map_err(Error::setup)
    }

    /// Writes out, for editing, each built-in table that the member has not replaced. The rules
    /// stay as they are. Returns the new files.
    pub fn write_sensitivity_rules(&self) -> Result<Vec<PathBuf>, Error> {
        let (_turn, folder) = (self.lock()?, self.sensitivity_folder());
        if !folder.exists() {
            let shared = Part::Sensitive.read(&self.in_force(Part::Sensitive))?;
            Part::Sensitive.write(&folder, &shared.unwrap_or_default(), PUBLIC)?;
        }
        let own = sensitivity::read_files(&folder).map_err(Error::setup)?;
        let mut written = Vec::new();
        for (name, text) in sensitivity::built_in_beside(&own) {
            files::write(&folder.join(name), text, PUBLIC)?;
            written.push(folder.join(name));
        }
        Ok(written)
    }
}
