//! Counting memory: an admitted call's request and reply against its caller's share, and a peer's
//! reply to one of our calls against that peer's.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::BoxError;
use hospes_proto::Refusal;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, Response};
use hyper::body::{Body, Bytes, Frame, SizeHint};
use parking_lot::Mutex;
use tonic::Status;

use crate::capacity::Party;
use crate::limits::{ARRIVING_BYTES_AT_ONCE, GATEWAY_REQUEST_BYTES, STAFF_REQUEST_BYTES};
use crate::{Capacity, Claim, MemberName, Shares};

/// The number of calls bounds these well enough, and most calls then count nothing.
const UNCOUNTED_BYTES: usize = STAFF_REQUEST_BYTES;
/// A flag, and the message's length.
const GRPC_PREFIX_BYTES: u8 = 5;

/// It keeps its place until the whole reply is on its way.
pub struct Call(Arc<Admitted>);

/// A handler's way to count what it holds for its caller against that caller's share of replies.
#[derive(Clone, Default)]
pub struct Meter(Option<(Arc<Capacity>, Party)>);

struct Admitted {
    capacity: Arc<Capacity>,
    party: Party,
    /// Kept here, since the decoded request outlives its body.
    request_bytes: Mutex<Vec<Claim>>,
    _place: Claim,
}

pub struct MeteredRequest<B> {
    body: B,
    call: Arc<Admitted>,
    /// A gRPC message takes its memory as soon as its length is known.
    messages: Option<Messages>,
    uncounted: usize,
}

pub struct MeteredReply<B> {
    /// Gone once the reply has been cut short.
    body: Option<B>,
    call: Arc<Admitted>,
    grpc: bool,
    sent: usize,
}

/// A peer that answers our calls.
#[derive(Clone)]
pub(crate) struct Sender {
    shares: Arc<Shares>,
    member: MemberName,
}

/// The decoder's buffer grows to the longest message that is announced, and keeps that size.
pub(crate) struct ArrivingReply<B> {
    body: B,
    sender: Sender,
    messages: Messages,
    longest: usize,
    claims: Vec<Claim>,
}

/// A part of a reply, counted until the connection has written it.
struct Unsent {
    bytes: Bytes,
    _claim: Claim,
}

/// Finds the lengths in a stream of gRPC messages.
#[derive(Default)]
struct Messages {
    prefix_read: u8,
    length: u32,
    to_skip: usize,
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"))
}

impl Call {
    pub(crate) fn new(capacity: Arc<Capacity>, party: Party, place: Claim) -> Self {
        Self(Arc::new(Admitted { capacity, party, request_bytes: Mutex::default(), _place: place }))
    }

    /// Past the caller's share, the body fails with a [`Status`].
    pub fn request<B>(&self, body: B, grpc: bool) -> MeteredRequest<B> {
        let messages = grpc.then(Messages::default);
        MeteredRequest { body, call: self.0.clone(), messages, uncounted: 0 }
    }

    pub fn reply<B>(self, response: Response<B>) -> Response<MeteredReply<B>> {
        self.0.request_bytes.lock().clear();
        let grpc = is_grpc(response.headers());
        response.map(|body| MeteredReply { body: Some(body), call: self.0, grpc, sent: 0 })
    }

    /// The member that made this call, if the handler is to rate its tickets.
    pub(crate) fn carrier(&self) -> Option<&MemberName> {
        match &self.0.party {
            Party::Carrier(service) => Some(&service.member),
            _ => None,
        }
    }

    pub fn meter(&self) -> Meter {
        Meter(Some((self.0.capacity.clone(), self.0.party.clone())))
    }
}

impl Meter {
    /// A call from within the process has no share, and its meter counts nothing.
    pub fn of<T>(request: &tonic::Request<T>) -> Self {
        request.extensions().get().cloned().unwrap_or_default()
    }

    pub fn hold(&self, bytes: usize) -> Result<Option<Claim>, Refusal> {
        self.0.as_ref().map(|(capacity, party)| capacity.hold_reply(party, bytes)).transpose()
    }
}

impl<B> MeteredRequest<B> {
    fn count(&mut self, data: &[u8]) -> Result<(), Refusal> {
        let more = self.messages.as_mut().map_or(data.len(), |messages| messages.announced(data));
        self.uncounted = self.uncounted.saturating_add(more);
        if self.uncounted > UNCOUNTED_BYTES {
            let Admitted { capacity, party, request_bytes, .. } = &*self.call;
            let claim = capacity.hold_request(party, std::mem::take(&mut self.uncounted))?;
            request_bytes.lock().push(claim);
        }
        Ok(())
    }
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin> Body for MeteredRequest<B> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        Poll::Ready(frame.map(|frame| {
            let frame = frame.map_err(Into::into)?;
            frame.data_ref().map_or(Ok(()), |data| self.count(data)).map_err(Status::from)?;
            Ok(frame)
        }))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl<B> MeteredReply<B> {
    /// The member's own roles read as fast as their callers do, whose replies are counted.
    fn count(&mut self, bytes: Bytes) -> Result<Frame<Bytes>, BoxError> {
        let Admitted { capacity, party, .. } = &*self.call;
        self.sent = self.sent.saturating_add(bytes.len());
        if self.sent <= UNCOUNTED_BYTES || matches!(party, Party::Own(_)) {
            return Ok(Frame::data(bytes));
        }
        let status = match capacity.hold_reply(party, bytes.len()) {
            Ok(claim) => {
                return Ok(Frame::data(Bytes::from_owner(Unsent { bytes, _claim: claim })));
            }
            Err(refusal) => Status::from(refusal),
        };
        self.body = None;
        if !self.grpc {
            return Err(status.into());
        }
        let mut trailers = HeaderMap::new();
        status.add_header(&mut trailers)?;
        Ok(Frame::trailers(trailers))
    }
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin> Body for MeteredReply<B> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Some(body) = &mut self.body else { return Poll::Ready(None) };
        let frame = ready!(Pin::new(body).poll_frame(context));
        Poll::Ready(frame.map(|frame| {
            frame.map_err(Into::into)?.into_data().map_or_else(Ok, |bytes| self.count(bytes))
        }))
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.as_ref().map(Body::size_hint).unwrap_or_default()
    }
}

impl Sender {
    pub(crate) fn new(shares: Arc<Shares>, member: MemberName) -> Self {
        Self { shares, member }
    }

    /// Past the sender's share, the body fails.
    pub(crate) fn count<B>(self, body: B) -> ArrivingReply<B> {
        let (messages, claims) = Default::default();
        ArrivingReply { body, sender: self, messages, longest: UNCOUNTED_BYTES, claims }
    }
}

impl<B> ArrivingReply<B> {
    fn count(&mut self, data: &[u8]) -> Result<(), Refusal> {
        let length = self.messages.announced(data).next_multiple_of(UNCOUNTED_BYTES);
        if length > self.longest {
            let Sender { shares, member } = &self.sender;
            let claim = shares.claim(member, ARRIVING_BYTES_AT_ONCE, length - self.longest);
            self.claims.push(claim.map_err(|_| {
                let share = ARRIVING_BYTES_AT_ONCE >> 20;
                Refusal::busy(format!(
                    "{member} is limited to {share} MiB of replies on their way, and to less \
                     while other peers send much; try again"
                ))
            })?);
            self.longest = length;
        }
        Ok(())
    }
}

impl<B: Body<Data = Bytes, Error = Status> + Unpin> Body for ArrivingReply<B> {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        Poll::Ready(frame.map(|frame| {
            let frame = frame?;
            frame.data_ref().map_or(Ok(()), |data| self.count(data))?;
            Ok(frame)
        }))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Messages {
    /// The sum of the lengths whose prefixes end in `data`. One that is too long for any call is
    /// left for the decoder to refuse.
    fn announced(&mut self, mut data: &[u8]) -> usize {
        let mut announced = 0;
        loop {
            let Some([byte, rest @ ..]) = data.get(self.to_skip..) else {
                self.to_skip -= data.len();
                return announced;
            };
            (data, self.to_skip) = (rest, 0);
            // The flag is shifted out by the four bytes after it.
            self.length = self.length << 8 | u32::from(*byte);
            self.prefix_read = (self.prefix_read + 1) % GRPC_PREFIX_BYTES;
            if self.prefix_read == 0 {
                self.to_skip = self.length as usize;
                announced += self.to_skip.min(GATEWAY_REQUEST_BYTES);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::{BodyExt, Full};

    use super::*;
    use crate::limits::REPLY_BYTES_AT_ONCE;
    use crate::{Limits, Metrics};

    #[test]
    fn lengths_are_found_wherever_the_frames_are_cut() {
        let stream = [&[1, 0, 0, 1, 2][..], &[255; 258], &[0; 5], &[0, 0, 0, 0, 9, 255]].concat();
        for size in 1..=stream.len() {
            let mut messages = Messages::default();
            let announced: usize = stream.chunks(size).map(|it| messages.announced(it)).sum();
            assert_eq!(announced, 258 + 9, "frames of {size}");
        }
    }

    #[tokio::test]
    async fn unread_replies_count_until_they_are_written() {
        let capacity = Capacity::new(&Limits::default(), Metrics::default());
        let part = Bytes::from(vec![0; REPLY_BYTES_AT_ONCE / 64]);
        let first_frame = async |host| {
            let call = capacity.admit(std::net::IpAddr::from([192, 0, 2, host]).into()).unwrap();
            let response = Response::builder().header(CONTENT_TYPE, "application/grpc");
            let response = call.reply(response.body(Full::new(part.clone())).unwrap());
            response.into_body().frame().await.unwrap().unwrap()
        };
        let mut unread = Vec::new();
        for _ in 0..64 {
            unread.push(first_frame(1).await.into_data().unwrap());
        }
        let trailers = first_frame(1).await.into_trailers().unwrap();
        let refusal = Refusal::from(Status::from_header_map(&trailers).unwrap());
        assert!(refusal.message.contains("384 MiB of unread replies"), "{refusal}");
        assert!(first_frame(2).await.is_data());
        unread.pop();
        assert!(first_frame(1).await.is_data());
    }
}
