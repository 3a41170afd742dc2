//! Decoding within a bound on memory. An empty item of a list is two bytes on the wire and up to
//! hundreds once decoded, so every message's lists are weighed first.

use std::marker::PhantomData;

use prost::Message;
use prost::bytes::Buf;
use prost::encoding::{WireType, decode_key, decode_varint};
use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf};
use tonic_prost::ProstEncoder;

use crate::Refusal;
use crate::v1::{self, ErrorReason};

/// What the items of a message's lists may take, however short it is: any full batch fits.
const LIST_BYTES: usize = 4 << 20;
/// What they may take besides, for each byte of the message.
const LIST_GROWTH: usize = 5;

/// A message whose lists are known. The build derives them from the protos.
pub trait Bounded: Message + Default {
    #[doc(hidden)]
    const FIELDS: &[Field];

    /// For bytes that someone else wrote. The error never quotes them.
    fn decode_bounded(bytes: &[u8]) -> Result<Self, Refusal> {
        let malformed = || Refusal::bad_request("the message does not decode");
        let allowed = bytes.len().saturating_mul(LIST_GROWTH).saturating_add(LIST_BYTES);
        if weigh(bytes, Self::FIELDS).ok_or_else(malformed)? > allowed {
            let message = "the message has too many items for its size; send fewer at a time";
            return Err(Refusal::new(ErrorReason::Limit, message));
        }
        Self::decode(bytes).map_err(|_| malformed())
    }
}

/// A list, or a message that may hold one.
pub struct Field {
    number: u32,
    /// Zero unless it is a list.
    item_bytes: usize,
    within: &'static [Field],
}

include!(concat!(env!("OUT_DIR"), "/fields.rs"));

/// What every generated client and server encodes and decodes with.
pub(crate) struct Codec<T, U>(PhantomData<(T, U)>);

pub(crate) struct Decoder<U>(PhantomData<U>);

impl<T, U> Default for Codec<T, U> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<T: Message + 'static, U: Bounded + 'static> tonic::codec::Codec for Codec<T, U> {
    type Encode = T;
    type Decode = U;
    type Encoder = ProstEncoder<T>;
    type Decoder = Decoder<U>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::new(BufferSettings::default())
    }

    fn decoder(&mut self) -> Self::Decoder {
        Decoder(PhantomData)
    }
}

impl<U: Bounded> tonic::codec::Decoder for Decoder<U> {
    type Item = U;
    type Error = Status;

    fn decode(&mut self, message: &mut DecodeBuf<'_>) -> Result<Option<U>, Status> {
        Ok(Some(U::decode_bounded(&message.copy_to_bytes(message.remaining()))?))
    }
}

/// The memory that the items of all lists would take, or `None` if the bytes are no message.
fn weigh(mut bytes: &[u8], fields: &[Field]) -> Option<usize> {
    let mut weight = 0_usize;
    while !bytes.is_empty() {
        let (number, wire_type) = decode_key(&mut bytes).ok()?;
        let length = match wire_type {
            WireType::Varint => decode_varint(&mut bytes).ok().map(|_| 0)?,
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::LengthDelimited => decode_varint(&mut bytes).ok()?.try_into().ok()?,
            // proto3 has none.
            WireType::StartGroup | WireType::EndGroup => return None,
        };
        let value = bytes.split_off(..length)?;
        if let Some(field) = fields.iter().find(|field| field.number == number) {
            let within = if field.within.is_empty() { 0 } else { weigh(value, field.within)? };
            weight = weight.saturating_add(field.item_bytes).saturating_add(within);
        }
    }
    Some(weight)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::v1::record_part::Part;
    use crate::v1::*;

    fn refusal<M: Bounded>(bytes: &[u8]) -> Option<ErrorReason> {
        M::decode_bounded(bytes).err().map(|refusal| refusal.reason)
    }

    #[test]
    fn a_list_of_empty_items_is_refused_however_deep_it_lies() {
        let (limit, empty_items) = (Some(ErrorReason::Limit), [0x0a, 0].repeat(500_000));
        assert_eq!(refusal::<FetchResponse>(&empty_items), limit);
        assert_eq!(refusal::<MediateRequest>(&empty_items), limit);
        assert_eq!(refusal::<Statement>(&[0x22, 0].repeat(130_000)), limit);
        assert_eq!(refusal::<Page>(&[0x12, 0].repeat(130_000)), limit);

        let one = |part| FetchResponse { parts: vec![RecordPart { part: Some(part) }] };
        let record = Record { rules: vec![String::new(); 500_000], ..Record::default() };
        assert_eq!(refusal::<FetchResponse>(&one(Part::Record(record)).encode_to_vec()), limit);
        // Content is not looked into.
        assert_eq!(refusal::<FetchResponse>(&one(Part::Chunk(empty_items)).encode_to_vec()), None);
    }

    #[test]
    fn the_densest_honest_messages_decode() {
        let labels = RecordLabels { id: "1".into(), domain: "d".into(), ..Default::default() };
        let record = Record { labels: Some(labels), rules: vec!["r".into()], ..Default::default() };
        let part = RecordPart { part: Some(Part::Record(record)) };
        let parts = vec![part; 10_000];
        assert_eq!(refusal::<FetchResponse>(&FetchResponse { parts }.encode_to_vec()), None);

        let (ticket_digest, steps) = (vec![0; 16], vec![1]);
        let exchange =
            Exchange { ticket_digest, steps, minute_unix_seconds: 1 << 30, ..Default::default() };
        let list = ListExchangesResponse { exchanges: vec![exchange; 200_000] };
        assert_eq!(refusal::<ListExchangesResponse>(&list.encode_to_vec()), None);
    }

    #[test]
    fn unknown_fields_pass_and_what_cannot_be_weighed_does_not() {
        let unknown = [&[0x78, 0xff, 1][..], &[0x7d; 5], &[0x79; 9], &[0x7a, 1, 0xff]].concat();
        assert_eq!(refusal::<FetchResponse>(&unknown), None);
        for bytes in [&[0x0a, 5, 0][..], &[0x7b, 0x7c], &[0x0a, 1, 0x0a], &[0xff]] {
            assert_eq!(refusal::<FetchResponse>(bytes), Some(ErrorReason::BadRequest));
        }
    }
}
