//! JSON in which a decimal keeps its digits, since FHIR's `0.010` says more than `0.01`.
//!
//! A decimal is held as a string that starts with NUL. FHIR allows no NUL in a string, and reading
//! replaces one that would pass for this mark.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

const DECIMAL_MARK: char = '\0';

/// A value takes up to 400 bytes in memory, however short it is in the text.
const MAX_VALUES: usize = 500_000;
/// Below serde's own limit of 128, to leave room for what loading adds.
const MAX_DEPTH: usize = 100;

/// The error is a sentence that does not quote the text.
pub fn read(text: &str) -> Result<Value, String> {
    read_within(text, MAX_VALUES, MAX_DEPTH)
}

/// Reads what Hospes made of a resource, which may have grown past the limits for input.
pub fn read_own(text: &str) -> Result<Value, String> {
    read_within(text, usize::MAX, usize::MAX)
}

fn read_within(text: &str, max_values: usize, max_depth: usize) -> Result<Value, String> {
    let numbers = Numbers { rest: text };
    let mut reader =
        Reader { numbers, integers: 0, values: 0, max_values, depth: 0, max_depth, refusal: None };
    let mut input = serde_json::Deserializer::from_str(text);
    let value = reader.deserialize(&mut input).and_then(|value| input.end().map(|()| value));
    value.map_err(|error| match reader.refusal {
        Some(why) => format!("at character {}, {why}", error.column()),
        None => format!(
            "at character {} this stops being a FHIR resource in JSON; a bulk export has one on \
             each line, and may have been cut short",
            error.column()
        ),
    })
}

pub fn write(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_to(&mut bytes, value);
    bytes
}

/// The digits of a decimal, as they were written. An integer is an ordinary number.
pub fn decimal(text: &str) -> Option<&str> {
    text.strip_prefix(DECIMAL_MARK)
}

fn write_to(bytes: &mut Vec<u8>, value: &Value) {
    // Writing to memory cannot fail.
    match value {
        Value::String(text) if let Some(digits) = decimal(text) => bytes.extend(digits.bytes()),
        Value::Array(items) => {
            bytes.push(b'[');
            for (index, item) in items.iter().enumerate() {
                bytes.extend((index > 0).then_some(b','));
                write_to(bytes, item);
            }
            bytes.push(b']');
        }
        Value::Object(members) => {
            bytes.push(b'{');
            for (index, (name, member)) in members.iter().enumerate() {
                bytes.extend((index > 0).then_some(b','));
                drop(serde_json::to_writer(&mut *bytes, name));
                bytes.push(b':');
                write_to(bytes, member);
            }
            bytes.push(b'}');
        }
        other => drop(serde_json::to_writer(bytes, other)),
    }
}

/// The numbers of a JSON text in order, as they are spelled. serde gives only their values.
struct Numbers<'a> {
    rest: &'a str,
}

impl<'a> Iterator for Numbers<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let (mut quoted, mut escaped) = (false, false);
        let start = self.rest.bytes().position(|byte| {
            quoted ^= byte == b'"' && !escaped;
            escaped = byte == b'\\' && !escaped;
            !quoted && matches!(byte, b'-' | b'0'..=b'9')
        })?;
        let from = self.rest.get(start..)?;
        let in_number = |byte: &u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
        let (number, rest) = from.split_at_checked(from.bytes().take_while(in_number).count())?;
        self.rest = rest;
        Some(number)
    }
}

struct Reader<'a> {
    numbers: Numbers<'a>,
    /// Read since the last decimal, and not yet passed in `numbers`.
    integers: usize,
    values: usize,
    max_values: usize,
    depth: usize,
    max_depth: usize,
    refusal: Option<String>,
}

impl Reader<'_> {
    fn refuse<E: Error>(&mut self, why: String) -> E {
        self.refusal = Some(why);
        E::custom("refused")
    }
}

impl<'de> DeserializeSeed<'de> for &mut Reader<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<Value, D::Error> {
        self.values += 1;
        self.depth += 1;
        if self.values > self.max_values {
            let most = self.max_values;
            return Err(self.refuse(format!(
                "the resource passes the limit of {most} values; split it, or leave it out"
            )));
        }
        if self.depth > self.max_depth {
            return Err(self.refuse(format!(
                "the resource is nested deeper than the limit of {MAX_DEPTH}; leave it out"
            )));
        }
        let value = input.deserialize_any(&mut *self);
        self.depth -= 1;
        value
    }
}

impl<'de> Visitor<'de> for &mut Reader<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Value, A::Error> {
        let mut members = Map::new();
        while let Some(name) = object.next_key::<String>()? {
            if members.insert(name, object.next_value_seed(&mut *self)?).is_some() {
                let why = "an element occurs twice in one object, so its meaning is unclear; \
                           correct the export";
                return Err(self.refuse(why.into()));
            }
        }
        Ok(members.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = array.next_element_seed(&mut *self)? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(match decimal(text) {
            Some(rest) => format!("{}{rest}", char::REPLACEMENT_CHARACTER).into(),
            None => text.into(),
        })
    }

    fn visit_f64<E: Error>(self, _: f64) -> Result<Value, E> {
        let digits = self.numbers.nth(std::mem::take(&mut self.integers));
        let digits = digits.ok_or_else(|| E::custom("a number is missing"))?;
        Ok(format!("{DECIMAL_MARK}{digits}").into())
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        self.integers += 1;
        Ok(number.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        self.integers += 1;
        Ok(number.into())
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(text: &str) -> String {
        String::from_utf8(write(&read(text).unwrap())).unwrap()
    }

    #[test]
    fn numbers_keep_their_digits() {
        let text =
            r#"{"a":"1.0 \" 2.0 \\","b":[7,true,-3,0.010,4.50,-0,1E-22,12345678901234567890123]}"#;
        assert_eq!(rewritten(text), text);
    }

    #[test]
    fn a_string_cannot_pass_for_a_number() {
        assert_eq!(rewritten(r#"["\u00001,2"]"#), "[\"\u{fffd}1,2\"]");
    }

    #[test]
    fn what_is_too_large_or_unclear_is_refused_without_being_quoted() {
        for (text, reason) in [
            ("[0,0,0,0,0]".repeat(2), "stops being"),
            (format!("[{}0]", "0,".repeat(1000)), "limit of 1000 values"),
            ("[".repeat(1000), "nested deeper"),
            (r#"{"secret":1,"secret":2}"#.into(), "occurs twice"),
        ] {
            let error = read_within(&text, 1000, MAX_DEPTH).unwrap_err();
            assert!(error.contains(reason) && !error.contains("secret"), "{error}");
        }
    }
}
