//! Who is calling, and whether they may.

use std::sync::Arc;

use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use tonic::Request;

use crate::{Node, Right, Role, ServiceName};

/// Where the gateway names its caller's account to the repository.
pub const ACCOUNT_HEADER: &str = "hospes-account";

/// The service that a request's connection proved. Only a [`Node`] makes one.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(crate) name: ServiceName,
    /// Of its certificate, in hexadecimal. A caller in this process shows none.
    pub serial: Option<Arc<str>>,
}

/// Who may make a call.
#[derive(Clone, Copy, Debug)]
pub enum Callers {
    /// These roles of this member.
    Own(&'static [Role]),
    /// This role of this member, or of a peer that has the right.
    WithRight(Role, Right),
    /// This role of any joined member.
    Any(Role),
    /// Every role of any joined member.
    Joined,
}

impl Node {
    /// Every handler on a listener for services starts with this.
    pub fn admit<T>(&self, request: &Request<T>, allowed: Callers) -> Result<ServiceName, Refusal> {
        let Caller { name: caller, .. } = request.extensions().get().ok_or_else(unknown_caller)?;
        self.check(caller, allowed).map(|()| caller.clone())
    }

    pub(crate) fn check(&self, caller: &ServiceName, allowed: Callers) -> Result<(), Refusal> {
        match allowed {
            Callers::Own(roles)
                if caller.member == *self.member() && roles.contains(&caller.role) => {}
            Callers::Any(role) if caller.role == role => {}
            Callers::Joined => {}
            Callers::WithRight(role, right) if caller.role == role => {
                if !self.directory().allows(&caller.member, right) {
                    let (own, peer) = (self.member(), &caller.member);
                    let message = format!("{own} has not allowed {peer} `{right}`");
                    return Err(Refusal::new(ErrorReason::CallerNotAllowed, message));
                }
            }
            _ => return Err(not_allowed(caller)),
        }
        Ok(())
    }

    /// This service as the caller of a handler in the same process, where there is no connection
    /// to prove it: holding its certificate's key does.
    pub fn as_caller(&self) -> Caller {
        Caller { name: self.name().clone(), serial: None }
    }
}

/// The token of a request on a listener for staff.
pub fn bearer<T>(request: &Request<T>) -> Result<&str, Refusal> {
    let header = request.metadata().get("authorization").and_then(|value| value.to_str().ok());
    let parts = header.and_then(|header| header.split_once(' '));
    let token = parts.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let missing = "the header `authorization: Bearer <token>` is missing";
    token.map(|(_, token)| token).ok_or_else(|| Refusal::new(ErrorReason::BadToken, missing))
}

/// A request for a listener for staff.
pub fn with_bearer<T>(message: T, token: &str) -> Result<Request<T>, Refusal> {
    let malformed = |_| Refusal::new(ErrorReason::BadToken, "the token is malformed");
    let mut value: tonic::metadata::AsciiMetadataValue =
        format!("Bearer {token}").parse().map_err(malformed)?;
    value.set_sensitive(true);
    let mut request = Request::new(message);
    request.metadata_mut().insert("authorization", value);
    Ok(request)
}

pub(crate) fn not_allowed(caller: &ServiceName) -> Refusal {
    Refusal::new(ErrorReason::CallerNotAllowed, format!("{caller} may not make this call"))
}

pub(crate) fn unknown_caller() -> Refusal {
    let message = "the caller's certificate is missing, expired, revoked, or of no joined member";
    Refusal::new(ErrorReason::UnknownCaller, message)
}
