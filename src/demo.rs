use std::io;
use std::path::PathBuf;

use anyhow::{Result, bail};
use hospes_demo::{Outcome, run_queries, tell_story};

use crate::console::{inert, print};
use crate::serve::Signals;

/// Run a small federation in this process, and leave nothing behind
#[derive(clap::Args)]
pub(crate) struct Demo {
    /// Make a member of each subfolder, and run queries.csv
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Print a JSON object for each query
    #[arg(long)]
    json: bool,
}

impl Demo {
    pub(crate) async fn run(self) -> Result<()> {
        let mut signals = Signals::listen()?;
        // An interrupt drops the demo, which removes its folder.
        tokio::select! {
            result = self.play() => result,
            () = signals.stop() => bail!("interrupted"),
        }
    }

    async fn play(&self) -> Result<()> {
        let show = |outcome| match self.json {
            true => print(serde_json::to_string(&outcome)?),
            false => print(in_words(&outcome)),
        };
        match &self.data {
            Some(data) => run_queries(data, show).await?,
            None if self.json => run_queries(hospes_demo::example()?.path(), show).await?,
            None => tell_story(&mut io::stdout()).await?,
        }
        Ok(())
    }
}

fn in_words(outcome: &Outcome) -> String {
    let records = outcome.records.iter();
    let records = records.map(|it| format!("{}/{} ({})", it.member, it.id, it.rules.join(", ")));
    let result = match (outcome.signed_in, outcome.records.is_empty()) {
        (false, _) => "not signed in".into(),
        (true, true) => "no records".into(),
        (true, false) => records.collect::<Vec<_>>().join(", "),
    };
    format!("query {}: {}", outcome.query, inert(&result))
}
