//! From an identifier as a cell holds it to `scheme:value`, which the IdP then checks.

use hospes_crypto::{GlobalIdError, Scheme};
use hospes_tabular::cell::{self, Damage};

/// Why a cell holds no identifier.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error(transparent)]
    Damaged(#[from] Damage),
    #[error(transparent)]
    Scheme(#[from] GlobalIdError),
    #[error(
        "the identifier names no scheme; write it as scheme:value, or give a default with \
         --scheme or in the member's settings"
    )]
    NoScheme,
    #[error(
        "this is ambiguous: a spreadsheet or data frame may have taken the value for a number and \
         changed it; export the column as text, or write `{0}:` before a value that is exact"
    )]
    MaybeNumber(Scheme),
    #[error(
        "a `{0}` value has more digits; if a spreadsheet dropped its leading zeros, export it \
         again with the column formatted as Text"
    )]
    TooShort(Scheme),
    #[error(
        "this looks like a local ID, which would be taken for a stranger's number; give the global \
         ID, or write `{0}:` before a value that is one"
    )]
    MaybeLocalId(Scheme),
}

/// Undoes what spreadsheets and data frames add, where that is certain, and supplies the scheme.
pub fn restore(written: &str, default: Option<Scheme>) -> Result<String, Unreadable> {
    let text = cell::unwrap_text(written)?;
    let (scheme, value) = match (text.split_once(':'), default) {
        (Some((scheme, value)), _) => (scheme.parse()?, value),
        (None, None) => return Err(cell::whole_number(text).map(|_| Unreadable::NoScheme)?),
        (None, Some(scheme)) if is_exact(scheme) && resembles_local_id(text) => {
            return Err(Unreadable::MaybeLocalId(scheme));
        }
        // `12.0` is as good a number of the hospital's own as `12` is.
        (None, Some(scheme)) if is_exact(scheme) && cell::whole_number(text)? != text => {
            return Err(Unreadable::MaybeNumber(scheme));
        }
        (None, Some(scheme)) => (scheme, text),
    };
    if is_exact(scheme) {
        return Ok(prefixed(scheme, value));
    }
    let value = cell::to_plain(cell::unwrap_text(value)?);
    let value = cell::whole_number(&value)?;
    // Putting the zeros back would also turn a number that lost any other digit into a stranger's.
    if (1..fewest_digits(scheme)).contains(&value.len())
        && value.bytes().all(|byte| byte.is_ascii_digit())
    {
        return Err(Unreadable::TooShort(scheme));
    }
    Ok(prefixed(scheme, &value))
}

/// The reverse of [`restore`]. The scheme's name stays wherever the bare value would read as
/// something else, to this program or to a spreadsheet.
pub fn without_scheme(identifier: &str, default: Option<Scheme>) -> &str {
    let Some((_, value)) = identifier.split_once(':') else { return identifier };
    let plain = value.starts_with(char::is_alphanumeric) && cell::present(value).is_some();
    let restored = restore(value, default).is_ok_and(|restored| restored == identifier);
    if plain && restored { value } else { identifier }
}

/// Whether a value without a scheme is a local ID, or what is left of one that was cut or mistyped.
/// One of up to 19 bytes is not, since the first release took it for a number.
pub fn resembles_local_id(value: &str) -> bool {
    let [kind, suite, _, _, b'-', ciphertext @ ..] = value.as_bytes() else { return false };
    value.len() > 19
        && b"PDX".contains(&kind.to_ascii_uppercase())
        && b"01OIL".contains(&suite.to_ascii_uppercase())
        && ciphertext.iter().take(15).all(u8::is_ascii_alphanumeric)
        && ciphertext.iter().any(u8::is_ascii_alphabetic)
}

fn prefixed(scheme: Scheme, value: &str) -> String {
    let mut text = String::with_capacity(scheme.name().len() + 1 + value.len());
    text.extend([scheme.name(), ":", value]);
    text
}

fn is_exact(scheme: Scheme) -> bool {
    matches!(scheme, Scheme::Text | Scheme::Shared)
}

/// For the schemes whose numbers may begin with a zero.
fn fewest_digits(scheme: Scheme) -> usize {
    match scheme {
        Scheme::NlBsn => 8,
        Scheme::UsSsn => 9,
        Scheme::DkCpr | Scheme::SePnr | Scheme::UkNhs => 10,
        Scheme::BeNiss | Scheme::NoFnr => 11,
        _ => 0,
    }
}
