//! A streamed reply whose memory is bounded, however much is sent and however slowly it is read.

use std::time::Duration;

use hospes_proto::Refusal;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Response, Status};

const BUFFERED_MESSAGES: usize = 4;
const READER_PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Outbox<T>(mpsc::Sender<Result<T, Status>>);

impl<T> Outbox<T> {
    /// Waits while the reader is behind.
    pub(crate) async fn send(&self, message: T) -> Result<(), Refusal> {
        let sent = self.0.send_timeout(Ok(message), READER_PATIENCE).await;
        sent.map_err(|_| Refusal::unavailable("the caller has stopped reading"))
    }
}

/// Runs `fill` until it ends or the reader goes. A failure ends the stream with an error, so a
/// reply that was cut short never looks whole.
pub(crate) fn stream_from<T, F>(
    fill: impl FnOnce(Outbox<T>) -> F,
) -> Response<ReceiverStream<Result<T, Status>>>
where
    T: Send + 'static,
    F: Future<Output = Result<(), Refusal>> + Send + 'static,
{
    let (sender, receiver) = mpsc::channel(BUFFERED_MESSAGES);
    let filling = fill(Outbox(sender.clone()));
    tokio::spawn(async move {
        tokio::select! {
            filled = filling => if let Err(refusal) = filled {
                drop(sender.send(Err(refusal.into())).await);
            },
            () = sender.closed() => {}
        }
    });
    Response::new(ReceiverStream::new(receiver))
}
