//! The Nordic schemes, which all begin with a date of birth.

use jiff::civil::Date;

use super::digits::{Digits, luhn, plain, value, weighted_sum};
use super::{BAD_CHECK, BAD_DATE, Flaw, Number, require};

pub(super) fn fi_hetu(typed: &str) -> Result<Number, Flaw> {
    const SHAPE: Flaw = "it must be DDMMYY, a century sign, three digits and a check character";
    const CHECK_CHARACTERS: &[u8; 31] = b"0123456789ABCDEFHJKLMNPRSTUVWXY";

    let mut characters = typed.chars().map(|character| plain(character).to_ascii_uppercase());
    let mut text = [0_u8; 11];
    for slot in &mut text {
        *slot = characters.next().and_then(|next| next.try_into().ok()).ok_or(SHAPE)?;
    }
    let [d0, d1, m0, m1, y0, y1, sign, n0, n1, n2, check] = text;
    let d = [d0, d1, m0, m1, y0, y1, n0, n1, n2].map(|ascii| ascii.wrapping_sub(b'0'));
    require(characters.next().is_none() && d.iter().all(|&digit| digit < 10), SHAPE)?;

    let century = match sign {
        b'+' => 1800,
        b'-' | b'U'..=b'Y' => 1900,
        b'A'..=b'F' => 2000,
        _ => return Err(SHAPE),
    };
    require(CHECK_CHARACTERS.get((value(&d) % 31) as usize) == Some(&check), BAD_CHECK)?;
    require(exists(century + value(&d[4..6]), value(&d[2..4]), value(&d[..2])), BAD_DATE)?;
    let individual = value(&d[6..]);
    require(individual >= 2, "individual numbers start at 002")?;
    Ok(Number::from_ascii(text, individual >= 900))
}

pub(super) fn no_fnr(typed: &str) -> Result<Number, Flaw> {
    let d: [u8; 11] = Digits::read(typed, " -")?.exactly("it must have 11 digits")?;
    // Numbers issued from 2032 may leave a remainder of up to 3 in the first check.
    require(weighted_sum(&d, &[3, 7, 6, 1, 8, 9, 4, 5, 2, 1]) % 11 <= 3, BAD_CHECK)?;
    require(weighted_sum(&d, &[5, 4, 3, 2, 7, 6, 5, 4, 3, 2, 1]).is_multiple_of(11), BAD_CHECK)?;

    let (day, month) = (value(&d[..2]), value(&d[2..4]));
    require(
        !(41..=52).contains(&month),
        "an H-number is local to one institution; write it with the scheme `text`",
    )?;
    let synthetic = month > 80;
    let d_number = day > 40;
    // The number does not always state its century, so 00 counts as a leap year.
    let year = 2000 + value(&d[4..6]);
    let (month, day) = (month - 80 * u64::from(synthetic), day - 40 * u64::from(d_number));
    require(exists(year, month, day), BAD_DATE)?;
    Ok(Number::from_digits(&d, synthetic))
}

pub(super) fn se_pnr(typed: &str, current_year: i16) -> Result<Number, Flaw> {
    const SHAPE: Flaw = "it must be YYMMDD-NNNN, YYMMDD+NNNN or YYYYMMDDNNNN";
    let sign = typed.chars().rev().nth(4).filter(|character| !character.is_ascii_digit());
    let separators = typed.chars().filter(|character| !character.is_ascii_digit()).count();
    require(separators == usize::from(sign.is_some()), SHAPE)?;

    let digits = Digits::read(typed, " -+")?;
    let d: [u8; 12] = match digits.exactly::<10>(SHAPE) {
        Ok(short) => {
            let latest = i64::from(current_year) - if sign == Some('+') { 100 } else { 0 };
            let century = (latest - value(&short[..2]) as i64).div_euclid(100).rem_euclid(100);
            let mut long =
                [(century / 10) as u8, (century % 10) as u8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
            long[2..].copy_from_slice(&short);
            long
        }
        Err(_) => digits.exactly(SHAPE)?,
    };
    require(luhn(d[2..].iter()), BAD_CHECK)?;

    let (year, month, day) = (value(&d[..4]), value(&d[4..6]), value(&d[6..8]));
    let coordination_number = (60..=91).contains(&day) && month <= 12;
    let born = coordination_number || exists(year, month, day);
    require(born && (1800..2200).contains(&year), BAD_DATE)?;
    Ok(Number::from_digits(&d, value(&d[8..11]) == 0))
}

pub(super) fn dk_cpr(typed: &str) -> Result<Number, Flaw> {
    let d: [u8; 10] = Digits::read(typed, " -")?.exactly("it must have 10 digits")?;
    let year = value(&d[4..6]);
    let century = match (d[6], year) {
        (4 | 9, ..=36) | (5..=8, ..=57) => 2000,
        (5..=8, _) => 1800,
        _ => 1900,
    };
    require(exists(century + year, value(&d[2..4]), value(&d[..2])), BAD_DATE)?;
    Ok(Number::from_digits(&d, value(&d[6..]) == 0))
}

fn exists(year: u64, month: u64, day: u64) -> bool {
    match (year.try_into(), month.try_into(), day.try_into()) {
        (Ok(year), Ok(month), Ok(day)) => Date::new(year, month, day).is_ok(),
        _ => false,
    }
}
