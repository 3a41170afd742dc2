//! Changing one row between loads.

use anyhow::{Result, ensure};
use hospes_proto::Refusal;
use hospes_proto::v1::fact_service_client::FactServiceClient;
use hospes_proto::v1::{
    FactChange, FactRow, RemoveFactRequest, RestoreFactRequest, WriteFactRequest,
};

use crate::Folder;
use crate::console::{print, tell};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add a row, or replace its earlier edition
    Write(Row),
    /// Remove a row, so that no load brings it back. To keep its history, write it with an end instead
    Remove(Row),
    /// Bring back a row that a person has removed or ended
    Restore(Row),
}

#[derive(clap::Args)]
pub(crate) struct Row {
    /// The name of the row's file, such as `blocks`
    form: String,
    #[arg(value_name = "COLUMN=VALUE", required = true)]
    cells: Vec<String>,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let (_, operator) = folder.operate().await?;
        let (mut facts, actor) = (FactServiceClient::new(operator.idp()?), operator.actor().into());
        let (change, notices) = match self {
            Self::Write(row) => {
                let request = WriteFactRequest { row: Some(row.read()?), actor };
                let reply = facts.write_fact(request).await.map_err(Refusal::from)?.into_inner();
                (reply.change(), reply.notices)
            }
            Self::Remove(row) => {
                let request = RemoveFactRequest { row: Some(row.read()?), actor };
                let reply = facts.remove_fact(request).await.map_err(Refusal::from)?.into_inner();
                let is_removed = reply.change() == FactChange::Removed;
                ensure!(is_removed, "there is no such row; give it as it was written");
                (reply.change(), reply.notices)
            }
            Self::Restore(row) => {
                let request = RestoreFactRequest { row: Some(row.read()?), actor };
                let reply = facts.restore_fact(request).await.map_err(Refusal::from)?.into_inner();
                let is_back = reply.change() == FactChange::Added;
                ensure!(is_back, "no one has ended such a row; give it as it was written");
                (reply.change(), reply.notices)
            }
        };
        notices.iter().for_each(|notice| tell(format_args!("note: {notice}")));
        Ok(print(match change {
            FactChange::Added => "added",
            FactChange::Replaced => "replaced",
            FactChange::Removed => "removed",
            FactChange::None | FactChange::Unspecified => "unchanged",
        })?)
    }
}

impl Row {
    /// No error quotes a cell, which may be an identifier.
    fn read(self) -> Result<FactRow> {
        let pairs = self.cells.iter().filter_map(|cell| cell.split_once('='));
        let cells = pairs.map(|(column, value)| (column.into(), value.into())).collect();
        let row = FactRow { form: self.form, cells };
        ensure!(row.cells.len() == self.cells.len(), "write each cell once, as COLUMN=VALUE");
        Ok(row)
    }
}
