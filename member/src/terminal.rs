//! A member of staff's side of a query. It needs the settings and the card, and no secret.

use std::collections::{BTreeMap, HashMap};
use std::io;

use hospes_federation::{Channel, Role, staff_channel, with_bearer};
use hospes_proto::Refusal;
use hospes_proto::v1::record_part::Part;
use hospes_proto::v1::record_service_client::RecordServiceClient;
use hospes_proto::v1::session_service_client::SessionServiceClient;
use hospes_proto::v1::{
    Access, BeginExceptionRequest, ErrorReason, IssueTokenRequest, Page, PeerChoice, QueryRequest,
    QueryResponse, Record, SignInRequest, TimedException, Token,
};
use jiff::Timestamp;
use serde::Serialize;
use tonic::{Status, Streaming};
use tower::ServiceExt;
use zeroize::Zeroizing;

use crate::{Error, Home, Link};

#[derive(Clone)]
pub struct Terminal {
    idp: Channel,
    repository: RecordServiceClient<Channel>,
}

#[derive(Clone)]
pub struct Session {
    terminal: Terminal,
    pub(crate) secret: Zeroizing<String>,
}

#[derive(Debug, Default)]
pub struct Answer {
    /// By member and then by id.
    pub records: Vec<Found>,
    /// The peers that gave no answer, or only part of one, and why.
    pub unreachable: BTreeMap<String, Refusal>,
    pub notices: Vec<String>,
}

pub struct ArrivingAnswer {
    messages: Streaming<QueryResponse>,
    answer: Answer,
    /// By member: the record whose content is on its way, and how much of that has come.
    open: HashMap<String, (Found, u64)>,
    cut_off: Vec<Found>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Found {
    pub member: String,
    pub id: String,
    pub rules: Vec<String>,
    pub domain: String,
    pub treatment: String,
    pub department: String,
    pub discipline: String,
    pub category: String,
    pub time: String,
    /// The day, month or year, if no more than that is known.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub date: String,
    pub text: String,
    pub content_type: String,
    pub content_bytes: u64,
}

impl Home {
    pub fn terminal(&self) -> Result<Terminal, Error> {
        let card = self.card()?;
        let channel = |role| {
            Ok::<_, Error>(staff_channel(&card, role, &self.config.role(role)?.staff_addresses())?)
        };
        let repository = RecordServiceClient::new(channel(Role::Repository)?);
        Ok(Terminal { idp: channel(Role::Idp)?, repository })
    }
}

impl Terminal {
    pub async fn sign_in(&self, user: &str, password: &str) -> Result<Session, Refusal> {
        let request =
            SignInRequest { user: user.into(), password: password.into(), idle_seconds: 0 };
        let reply = self.sessions().sign_in(request).await?.into_inner();
        Ok(Session { terminal: self.clone(), secret: reply.session.into() })
    }

    fn sessions(&self) -> SessionServiceClient<Channel> {
        SessionServiceClient::new(self.idp.clone())
    }

    /// A session that began elsewhere. The IdP judges it at each call.
    pub fn resume(&self, session: &str) -> Session {
        Session { terminal: self.clone(), secret: Zeroizing::new(session.into()) }
    }

    /// The members' answers, as they arrive.
    pub async fn messages(
        &self,
        token: &Token,
        peers: PeerChoice,
        page: Page,
    ) -> Result<Streaming<QueryResponse>, Refusal> {
        let request = QueryRequest { peers: Some(peers), page: Some(page) };
        Ok(self.repository.clone().query(with_bearer(request, &token.jwt)?).await?.into_inner())
    }

    /// `content` gets each record's content as it arrives, in order, so none of it is held here.
    pub async fn query(
        &self,
        token: &Token,
        peers: PeerChoice,
        content: impl FnMut(&Found, &[u8]) -> io::Result<()>,
    ) -> Result<Answer, Refusal> {
        self.query_page(token, peers, Page::default(), content).await
    }

    /// Returns when the exception ends.
    pub async fn begin_exception(
        &self,
        token: &Token,
        exception: TimedException,
    ) -> Result<Timestamp, Refusal> {
        let request =
            with_bearer(BeginExceptionRequest { exception: Some(exception) }, &token.jwt)?;
        let reply = self.repository.clone().begin_exception(request).await?.into_inner();
        Timestamp::from_second(reply.ends_unix_seconds).map_err(Refusal::unavailable)
    }

    /// One page of [`Self::query`].
    pub async fn query_page(
        &self,
        token: &Token,
        peers: PeerChoice,
        page: Page,
        mut content: impl FnMut(&Found, &[u8]) -> io::Result<()>,
    ) -> Result<Answer, Refusal> {
        let mut arriving = self.begin_query(token, peers, page).await?;
        arriving.receive(|found, _, chunk| content(found, chunk)).await?;
        Ok(arriving.finish().0)
    }

    /// [`Self::query_page`], for a caller that shows records before the slowest member has ended.
    pub async fn begin_query(
        &self,
        token: &Token,
        peers: PeerChoice,
        page: Page,
    ) -> Result<ArrivingAnswer, Refusal> {
        let messages = self.messages(token, peers, page).await?;
        let answer = Answer { notices: token.notices.clone(), ..Answer::default() };
        Ok(ArrivingAnswer { messages, answer, open: HashMap::new(), cut_off: Vec::new() })
    }
}

impl ArrivingAnswer {
    /// Returns when all members have ended. If it is cancelled, the next call goes on from there.
    /// `content` gets each chunk with its offset.
    pub async fn receive(
        &mut self,
        mut content: impl FnMut(&Found, u64, &[u8]) -> io::Result<()>,
    ) -> Result<(), Refusal> {
        while let Some(message) = self.messages.message().await? {
            let member = message.member;
            self.answer.notices.extend(message.notices);
            for part in message.parts.into_iter().filter_map(|part| part.part) {
                let (found, received) = match (part, self.open.remove(&member)) {
                    (Part::Record(record), None) => (Found::new(&member, record), 0),
                    (Part::Chunk(chunk), Some((found, offset)))
                        if chunk.len() as u64 <= found.content_bytes - offset =>
                    {
                        content(&found, offset, &chunk).map_err(Refusal::unavailable)?;
                        (found, offset + chunk.len() as u64)
                    }
                    (_, open) => {
                        self.cut_off.extend(open.map(|(found, _)| found));
                        self.answer.garbled(&member);
                        continue;
                    }
                };
                match received == found.content_bytes {
                    true => self.answer.records.push(found),
                    false => drop(self.open.insert(member.clone(), (found, received))),
                }
            }
            self.answer.unreachable.extend(message.unreachable.map(|why| (member, why.into())));
        }
        Ok(())
    }

    /// Those that have arrived whole, in that order.
    pub fn records(&self) -> &[Found] {
        &self.answer.records
    }

    /// The answer, and the records that it lacks because their content was cut off.
    pub fn finish(self) -> (Answer, Vec<Found>) {
        let Self { mut answer, open, mut cut_off, .. } = self;
        open.keys().for_each(|member| answer.garbled(member));
        cut_off.extend(open.into_values().map(|(found, _)| found));
        answer.records.sort_by(|a, b| (&a.member, &a.id).cmp(&(&b.member, &b.id)));
        (answer, cut_off)
    }
}

impl Session {
    pub(crate) fn idp_link(&self) -> Link {
        Link::new(self.terminal.idp.clone().map_err(|error| Status::from_error(error.into())))
    }

    pub async fn token(&self, access: Access) -> Result<Token, Refusal> {
        let request = with_bearer(IssueTokenRequest { access: Some(access) }, &self.secret)?;
        let reply = self.terminal.sessions().issue_token(request).await?;
        reply.into_inner().token.ok_or_else(|| Refusal::unavailable("the IdP gave no token"))
    }

    /// The records of a patient from the usual peers, without their content.
    pub async fn records(&self, patient: &str, overrule_reason: &str) -> Result<Answer, Refusal> {
        let (patient, overrule_reason) = (patient.into(), overrule_reason.into());
        let access = Access { patient, overrule_reason, purpose: String::new() };
        let ask = async || {
            let token = self.token(access.clone()).await?;
            self.terminal.query(&token, PeerChoice::default(), |_, _| Ok(())).await
        };
        match ask().await {
            Err(refusal) if refusal.reason == ErrorReason::Changed => ask().await,
            answer => answer,
        }
    }
}

impl Answer {
    fn garbled(&mut self, member: &str) {
        let why = || Refusal::unavailable("a record's content did not arrive whole");
        self.unreachable.entry(member.into()).or_insert_with(why);
    }
}

impl Found {
    fn new(member: &str, record: Record) -> Self {
        let Record { labels, rules, time, date, text, content_type, content_bytes } = record;
        let labels = labels.unwrap_or_default();
        Self {
            member: member.into(),
            id: labels.id,
            rules,
            domain: labels.domain,
            treatment: labels.treatment,
            department: labels.department,
            discipline: labels.discipline,
            category: labels.category,
            time,
            date,
            text,
            content_type,
            content_bytes,
        }
    }
}
