//! What an IdP and a PDP must agree on: tokens, and how a message becomes an envelope.

mod sealer;
mod token;

pub use sealer::{Body, Sealer};
pub use token::{AccessClaims, Claims, SessionClaims, TokenKey, verify};
