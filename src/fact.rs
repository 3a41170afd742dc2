//! Changing one row between loads.

use anyhow::{Result, ensure};
use hospes_proto::v1::fact_service_client::FactServiceClient;
use hospes_proto::v1::{FactChange, FactRow, RemoveFactRequest, WriteFactRequest};

use crate::Folder;
use crate::console::print;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add a row, or replace its earlier edition
    Write(Row),
    /// Remove a row. To keep its history, write it with an end instead
    Remove(Row),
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
        let change = match self {
            Self::Write(row) => {
                let reply =
                    facts.write_fact(WriteFactRequest { row: Some(row.read()?), actor }).await;
                reply.map_err(hospes_proto::Refusal::from)?.into_inner().change()
            }
            Self::Remove(row) => {
                let reply =
                    facts.remove_fact(RemoveFactRequest { row: Some(row.read()?), actor }).await;
                let change = reply.map_err(hospes_proto::Refusal::from)?.into_inner().change();
                ensure!(
                    change == FactChange::Removed,
                    "there is no such row; give it as it was written"
                );
                change
            }
        };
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
