//! What becomes of the identifiers in a table's cells.

use hospes_crypto::{BadLocalId, GlobalId, Kind, LocalId, Reading, Scheme};
use hospes_federation::ContextName;
use hospes_federation::limits::{BATCH_IDS, split_batch};
use hospes_import::identifier;
use hospes_proto::v1::identifier_service_client::IdentifierServiceClient;
use hospes_proto::v1::{IdResult, RekeyIdsRequest};
use hospes_tabular::{Convert, Converted, cell};
use tokio::runtime::Handle;

use crate::{Error, Operator};

pub enum Conversion {
    Issue,
    Recover { reason: String },
    Translate { from: ContextName },
    Rekey,
}

pub struct Converter {
    pub operator: Operator,
    pub conversion: Conversion,
    /// Empty for the member's main context.
    pub context: String,
    pub kind: Kind,
    /// The scheme whose global IDs are read and written without its name.
    pub scheme: Option<Scheme>,
    pub runtime: Handle,
}

impl Convert for Converter {
    type Error = Error;

    fn convert(&self, values: &[&str]) -> Result<Vec<Converted>, Error> {
        let mut outcomes = Vec::with_capacity(values.len());
        for values in values.chunks(BATCH_IDS) {
            let mut asked = Vec::with_capacity(values.len());
            let ask = |value: &&str| self.read(value).map(|text| asked.push(text));
            let read: Vec<_> = values.iter().map(ask).collect();
            let mut answers = self.runtime.block_on(self.call(asked))?.into_iter();
            outcomes.extend(
                read.into_iter().map(|read| read.and_then(|()| self.write(answers.next()))),
            );
        }
        Ok(outcomes)
    }

    fn recognises(&self, text: &str) -> bool {
        let Ok(identifier) = self.read(text) else { return false };
        if !matches!(self.conversion, Conversion::Issue) {
            return true;
        }
        // Any short title would pass for a number of the member's own.
        let bare_text =
            !text.contains(':') && matches!(self.scheme, Some(Scheme::Text | Scheme::Shared));
        let reading = Reading { test_identifiers: true, current_year: 2000 };
        GlobalId::parse(&identifier, reading).is_ok()
            && (!bare_text
                || (text.contains(|c: char| c.is_ascii_digit()) && !text.trim().contains(' ')))
    }
}

impl Converter {
    fn read(&self, cell: &str) -> Result<String, String> {
        if let Conversion::Issue = self.conversion {
            return identifier::restore(cell, self.scheme).map_err(|why| {
                match cell.parse::<LocalId>() {
                    Ok(_) => "this is a local ID already".to_owned(),
                    Err(_) => why.to_string(),
                }
            });
        }
        let text = cell::unwrap_text(cell).map_err(|why| why.to_string())?;
        match text.parse::<LocalId>().map(|id| id.kind()) {
            // An ID says what it names, and only a grant needs to be told.
            Ok(kind)
                if kind != self.kind && matches!(self.conversion, Conversion::Translate { .. }) =>
            {
                Err(format!("this ID is of the kind {kind}; pass --kind {kind}"))
            }
            Ok(_) => Ok(text.to_owned()),
            Err(BadLocalId) => Err(BadLocalId.to_string()),
        }
    }

    async fn call(&self, ids: Vec<String>) -> Result<Vec<IdResult>, Error> {
        let Self { operator, context, kind, .. } = self;
        match &self.conversion {
            _ if ids.is_empty() => Ok(Vec::new()),
            Conversion::Issue => operator.issue(context, *kind, ids).await,
            Conversion::Recover { reason } => operator.recover(context, reason, ids).await,
            Conversion::Rekey => {
                let mut idp = IdentifierServiceClient::new(operator.idp()?);
                let mut results = Vec::new();
                for local_ids in split_batch(ids) {
                    let (context, actor) = (context.clone(), operator.actor().to_owned());
                    let request = RekeyIdsRequest { context, local_ids, actor };
                    results.extend(idp.rekey_ids(request).await?.into_inner().results);
                }
                Ok(results)
            }
            Conversion::Translate { from } => operator.link(from, context, *kind, ids).await,
        }
    }

    fn write(&self, answer: Option<IdResult>) -> Converted {
        let id = answer.ok_or("the IdP gave no answer")?.into_id().map_err(|it| it.message)?;
        Ok(match self.conversion {
            Conversion::Recover { .. } => identifier::without_scheme(&id, self.scheme).to_owned(),
            _ => id,
        })
    }
}
