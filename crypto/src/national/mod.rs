//! National identifiers: from every usual spelling to one canonical form.

mod digits;
mod nordic;

use zeroize::{Zeroize, ZeroizeOnDrop};

use crate::Scheme;
use digits::{Digits, luhn, value, weighted_sum};

/// What is wrong with a number, in words that do not repeat it.
type Flaw = &'static str;

const BAD_CHECK: Flaw = "its check digit does not match; look for a typing error";
const BAD_DATE: Flaw = "its date of birth does not exist";

/// Numbers that pass their scheme's rules, and that people type when they have none.
const PLACEHOLDERS: [&[u8]; 8] = [
    b"123456789",
    b"123456782",
    b"219099999",
    b"0123456789",
    b"1234567890",
    b"9876543210",
    b"00000000097",
    b"191212121212",
];

/// A valid number in canonical ASCII.
#[derive(Zeroize, ZeroizeOnDrop)]
pub(crate) struct Number {
    ascii: [u8; 12],
    len: usize,
    reserved: bool,
}

pub(crate) fn read(scheme: Scheme, typed: &str, current_year: i16) -> Result<Number, Flaw> {
    match scheme {
        Scheme::UsSsn => us_ssn(typed),
        Scheme::UsNpi => us_npi(typed),
        Scheme::BeNiss => be_niss(typed),
        Scheme::NlBsn => nl_bsn(typed),
        Scheme::UkNhs => uk_nhs(typed),
        Scheme::FiHetu => nordic::fi_hetu(typed),
        Scheme::NoFnr => nordic::no_fnr(typed),
        Scheme::SePnr => nordic::se_pnr(typed, current_year),
        Scheme::DkCpr => nordic::dk_cpr(typed),
        Scheme::Text | Scheme::Uuid | Scheme::Shared => Err("it is not a national scheme"),
    }
}

impl Number {
    pub(crate) fn canonical(&self) -> &[u8] {
        self.ascii.get(..self.len).unwrap_or_default()
    }

    pub(crate) fn is_test_only(&self) -> bool {
        let canonical = self.canonical();
        let one_digit_repeated = canonical.iter().all(|&digit| digit == self.ascii[0]);
        self.reserved || one_digit_repeated || PLACEHOLDERS.contains(&canonical)
    }

    fn from_ascii(text: impl IntoIterator<Item = u8>, reserved: bool) -> Self {
        let mut number = Self { ascii: [0; 12], len: 0, reserved };
        for (slot, byte) in number.ascii.iter_mut().zip(text) {
            *slot = byte;
            number.len += 1;
        }
        number
    }

    fn from_digits(digits: &[u8], reserved: bool) -> Self {
        Self::from_ascii(digits.iter().map(|digit| b'0' + digit), reserved)
    }
}

fn require(holds: bool, otherwise: Flaw) -> Result<(), Flaw> {
    if holds { Ok(()) } else { Err(otherwise) }
}

fn us_ssn(typed: &str) -> Result<Number, Flaw> {
    let d: [u8; 9] = Digits::read(typed, " -")?.exactly("it must have 9 digits")?;
    let (area, group, serial) = (value(&d[..3]), value(&d[3..5]), value(&d[5..]));
    let never_issued = matches!(area, 0 | 666 | 900..=998) || group == 0 || serial == 0;
    require(!never_issued, "its area, group or serial is never issued")?;
    require(value(&d) != 78_051_120, "it is a voided specimen")?;
    Ok(Number::from_digits(&d, area == 999))
}

fn us_npi(typed: &str) -> Result<Number, Flaw> {
    let d: [u8; 10] = Digits::read(typed, " -")?.exactly("it must have 10 digits")?;
    let for_tests = value(&d[..4]) == 9999;
    require(for_tests || matches!(d[0], 1 | 2), "it must start with 1 or 2")?;
    require(luhn([8, 0, 8, 4, 0].iter().chain(&d)), BAD_CHECK)?;
    Ok(Number::from_digits(&d, for_tests))
}

fn be_niss(typed: &str) -> Result<Number, Flaw> {
    let d: [u8; 11] = Digits::read(typed, " .-")?.exactly("it must have 11 digits")?;
    let (body, check) = (value(&d[..9]), value(&d[9..]));
    let born_from_2000 = 2_000_000_000 + body;
    require([body, born_from_2000].iter().any(|n| 97 - n % 97 == check), BAD_CHECK)?;
    // A BIS number adds 20 or 40 to the month; zero stands for an unknown month or day.
    let (month, day) = (value(&d[2..4]), value(&d[4..6]));
    // With no month, the day is a counter that goes up each time the serial numbers run out.
    require(month < 60 && month % 20 <= 12 && (day <= 31 || month % 20 == 0), BAD_DATE)?;
    Ok(Number::from_digits(&d, false))
}

fn nl_bsn(typed: &str) -> Result<Number, Flaw> {
    const LENGTH: Flaw = "it must have 8 or 9 digits";
    let digits = Digits::read(typed, " .-")?;
    let d: [u8; 9] = match digits.exactly::<8>(LENGTH) {
        Ok([a, b, c, d, e, f, g, h]) => [0, a, b, c, d, e, f, g, h],
        Err(_) => digits.exactly(LENGTH)?,
    };
    require(value(&d) != 0, "it is all zeros")?;
    // The last weight is -1, which is 10 modulo 11.
    require(weighted_sum(&d, &[9, 8, 7, 6, 5, 4, 3, 2, 10]).is_multiple_of(11), BAD_CHECK)?;
    Ok(Number::from_digits(&d, false))
}

fn uk_nhs(typed: &str) -> Result<Number, Flaw> {
    let d: [u8; 10] = Digits::read(typed, " -")?.exactly("it must have 10 digits")?;
    require(value(&d) != 0, "it is all zeros")?;
    require(weighted_sum(&d, &[10, 9, 8, 7, 6, 5, 4, 3, 2, 1]).is_multiple_of(11), BAD_CHECK)?;
    Ok(Number::from_digits(&d, false))
}
