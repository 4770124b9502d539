//! What Debezium's change events say in their own way.

use bumpalo::Bump;

use crate::{Cell, Fault, Member, Op, Result, bytes, connect, excerpt, json_text, member, number};

/// Stands for a large value that an update left alone, and that the source's log therefore lacks.
const PLACEHOLDER: &[u8] = b"__debezium_unavailable_value";
/// As text, Base64 and hexadecimal, as a UUID that is derived from it, and as an `hstore`.
const SPELLINGS: [&[u8]; 5] = [
    PLACEHOLDER,
    b"X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==",
    b"5f5f646562657a69756d5f756e617661696c61626c655f76616c7565",
    b"b68a35a7-17ad-35b3-af2a-ae46edb4545a",
    br#"{"__debezium_unavailable_value":"__debezium_unavailable_value"}"#,
];

pub(crate) fn no_event() -> Fault {
    Fault::mismatch("the record is no change event, as it has no \"op\"")
        .with_hint("For events that a transformation has flattened into rows, set envelope 'connect'.")
}

/// `None` for a logical message, which changes no row.
pub(crate) fn op(event: &[Member<'_>]) -> Result<Option<Op>> {
    let Some(Cell::String(code) | Cell::Text(code)) = member(event, "op") else { return Err(no_event()) };
    match code {
        b"c" | b"r" => Ok(Some(Op::Insert)),
        b"u" => Ok(Some(Op::Update)),
        b"d" => Ok(Some(Op::Delete)),
        b"t" => Ok(Some(Op::Truncate)),
        b"m" => Ok(None),
        _ => Err(Fault::mismatch(format!("the change event has the unknown \"op\" \"{}\"", excerpt(code)))),
    }
}

/// An array holds the placeholder as its one element, or an element for each of its bytes.
#[inline]
pub(crate) fn is_placeholder(cell: Cell<'_>, bump: &Bump) -> bool {
    const LONGEST_ARRAY: usize = 64 * PLACEHOLDER.len();
    match cell {
        Cell::Text(text) | Cell::String(text) | Cell::Bytes(text) => SPELLINGS.contains(&text),
        Cell::Json(text @ [b'[', ..]) if (PLACEHOLDER.len()..LONGEST_ARRAY).contains(&text.len()) => {
            json_text::expand(cell, bump).is_ok_and(|list| is_placeholder(list, bump))
        }
        Cell::Json(text) => SPELLINGS.contains(&text),
        Cell::Object([(name, value)]) => *name == PLACEHOLDER && is_placeholder(*value, bump),
        Cell::List([only @ (Cell::Text(_) | Cell::String(_) | Cell::Bytes(_))]) => is_placeholder(*only, bump),
        Cell::List(items) if items.len() == PLACEHOLDER.len() => has_its_bytes(items, bump),
        _ => false,
    }
}

/// Decimals hold each byte times a power of ten, as their scale may not be known here.
fn has_its_bytes(items: &[Cell<'_>], bump: &Bump) -> bool {
    let Some(first) = unscaled(items[0], bump).filter(|first| *first >= PLACEHOLDER[0].into()) else { return false };
    let is_decimal = matches!(items[0], Cell::Decimal(..) | Cell::String(_));
    let factor = if is_decimal { 10i128.pow((first / i128::from(PLACEHOLDER[0])).ilog10()) } else { 1 };
    items.iter().zip(PLACEHOLDER).all(|(item, byte)| unscaled(*item, bump) == factor.checked_mul((*byte).into()))
}

fn unscaled(cell: Cell<'_>, bump: &Bump) -> Option<i128> {
    match cell {
        Cell::Int(value) => Some(value.into()),
        Cell::Long(count) | Cell::Date(count) | Cell::Time(count, _) | Cell::Span(count, _) => Some(count.into()),
        Cell::Instant(count, _) | Cell::LocalTimestamp(count, _) => Some(count.into()),
        Cell::Float(value) => unscaled(Cell::Double(value.into()), bump),
        Cell::Double(value) => (value.fract() == 0.0).then_some(value as i128),
        Cell::Number(digits) => {
            number::shifted(digits, 0).filter(|(_, is_exact)| *is_exact).map(|(value, _)| value.into())
        }
        Cell::Decimal(bytes, _) => number::twos_complement(bytes),
        Cell::String(text) => number::twos_complement(bytes::from_base64(text, bump)?),
        _ => unscaled(connect::variable_decimal(cell, bump)?, bump),
    }
}
