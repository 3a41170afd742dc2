//! Hospes beside bare baselines. Each figure is a ratio within one run, and every answer that is
//! timed is checked.

mod echo;
mod federation;
mod ids;
mod timing;
mod translation;

use anyhow::Result;

/// Our rate and a baseline's, each a second.
struct Comparison {
    key: &'static str,
    work: &'static str,
    ours: f64,
    baseline: (&'static str, f64),
}

#[tokio::main]
async fn main() -> Result<()> {
    if let Some(site) = std::env::var_os(echo::SITE_VARIABLE) {
        return echo::serve(site.as_ref()).await;
    }
    let mut comparisons = ids::compare()?;
    comparisons.push(translation::compare(&federation::Federation::start().await?).await?);

    println!("| work | a second | baseline | a second | ratio |\n| --- | --- | --- | --- | --- |");
    let mut ratios = serde_json::Map::new();
    for Comparison { key, work, ours, baseline: (name, theirs) } in comparisons {
        println!("| {work} | {ours:.0} | {name} | {theirs:.0} | {:.2} |", ours / theirs);
        ratios.insert(key.into(), (ours / theirs).into());
    }
    if std::env::args().any(|argument| argument == "--json") {
        println!("{}", serde_json::Value::Object(ratios));
    }
    Ok(())
}
