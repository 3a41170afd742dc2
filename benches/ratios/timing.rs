//! Rates. Contenders take turns, so that a slow spell of the machine falls on all of them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::JoinSet;

pub(crate) const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(2);

pub(crate) fn median(mut rates: Vec<f64>) -> f64 {
    rates.sort_by(f64::total_cmp);
    rates.get(rates.len() / 2).copied().unwrap_or(f64::NAN)
}

/// Items a second, of one run of `work`.
pub(crate) fn rate(items: usize, work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let started = Instant::now();
    work()?;
    Ok(items as f64 / started.elapsed().as_secs_f64())
}

/// Calls a second, with each of `callers` starting a call when its last one ends.
pub(crate) async fn concurrent_rate<S, F>(
    callers: usize,
    state: &Arc<S>,
    call: fn(Arc<S>) -> F,
) -> Result<f64>
where
    S: Send + Sync + 'static,
    F: Future<Output = Result<()>> + Send + 'static,
{
    let (started, mut tasks) = (Instant::now(), JoinSet::new());
    for _ in 0..callers {
        let state = state.clone();
        tasks.spawn(async move {
            let mut calls = 0.0;
            while started.elapsed() < ROUND {
                call(state.clone()).await?;
                calls += 1.0;
            }
            Ok(calls)
        });
    }
    let calls: Result<f64> = tasks.join_all().await.into_iter().sum();
    Ok(calls? / started.elapsed().as_secs_f64())
}
