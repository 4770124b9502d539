//! Avro's binary encoding, over a bounds-checked cursor.

use bumpalo::Bump;
use bumpalo::collections::Vec as BumpVec;

use super::schema::{Field, Primitive, Schema, Type, TypeId};
use crate::logical::Logical;
use crate::{Cell, Fault, Result, limits};

/// The bytes not yet read.
pub(crate) struct Cursor<'a>(pub &'a [u8]);

#[cold]
fn truncated() -> Fault {
    Fault::binary("the Avro data ends too early")
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(truncated)
    }

    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> Result<&'a [u8; N]> {
        let (head, rest) = self.0.split_first_chunk().ok_or_else(truncated)?;
        self.0 = rest;
        Ok(head)
    }

    #[inline(always)]
    pub fn long(&mut self) -> Result<i64> {
        let mut zigzag = 0u64;
        for (at, byte) in self.0.iter().take(10).enumerate() {
            zigzag |= u64::from(byte & 0x7f) << (7 * at);
            if *byte < 0x80 && (at < 9 || *byte < 2) {
                self.0 = &self.0[at + 1..];
                return Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
            }
        }
        Err(if self.0.len() < 10 { truncated() } else { Fault::binary("an Avro number has more than 64 bits") })
    }

    #[inline(always)]
    pub fn length(&mut self) -> Result<usize> {
        usize::try_from(self.long()?).map_err(|_| Fault::binary("an Avro length is negative"))
    }

    #[inline(always)]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.length()?;
        self.take(length)
    }

    /// The branch of a union or the symbol of an enum.
    #[inline(always)]
    pub fn choice<'c, T>(&mut self, choices: &'c [T]) -> Result<&'c T> {
        let index = self.long()?;
        let choice = usize::try_from(index).ok().and_then(|index| choices.get(index));
        choice.ok_or_else(|| Fault::binary(format!("an Avro union or enum has no choice {index}")))
    }

    /// The number of items in the next block of an array or map. Zero ends it.
    pub fn block(&mut self) -> Result<usize> {
        let count = self.long()?;
        if count < 0 {
            self.length()?;
        }
        Ok(count.unsigned_abs() as usize)
    }

    #[inline(always)]
    pub fn scalar(&mut self, primitive: Primitive, logical: Logical) -> Result<Cell<'a>> {
        Ok(match primitive {
            Primitive::Null => Cell::Null,
            Primitive::Boolean => match self.array()? {
                [0] => Cell::Bool(false),
                [1] => Cell::Bool(true),
                [other] => return Err(Fault::binary(format!("{other} is not an Avro boolean"))),
            },
            Primitive::Int => {
                let value =
                    i32::try_from(self.long()?).map_err(|_| Fault::binary("an Avro int has more than 32 bits"))?;
                logical.counted(value.into()).unwrap_or(Cell::Int(value))
            }
            Primitive::Long => {
                let value = self.long()?;
                logical.counted(value).unwrap_or(Cell::Long(value))
            }
            Primitive::Float => Cell::Float(f32::from_le_bytes(*self.array()?)),
            Primitive::Double => Cell::Double(f64::from_le_bytes(*self.array()?)),
            Primitive::String if logical == Logical::Uuid => Cell::String(self.bytes()?),
            Primitive::String => Cell::Text(self.bytes()?),
            Primitive::Bytes => binary(self.bytes()?, logical)?,
            Primitive::Fixed(size) => binary(self.take(size)?, logical)?,
        })
    }
}

#[inline]
fn binary(bytes: &[u8], logical: Logical) -> Result<Cell<'_>> {
    if logical != Logical::BigDecimal {
        return Ok(logical.binary(bytes));
    }
    let mut inside = Cursor(bytes);
    let unscaled = inside.bytes()?;
    Ok(Cell::Decimal(unscaled, inside.long()?.try_into().unwrap_or(i32::MAX)))
}

/// Reads values that have parts, for the columns that take them whole.
pub(crate) struct Tree<'a> {
    pub schema: &'a Schema,
    pub bump: &'a Bump,
    /// Counted over the whole record.
    pub items: usize,
    /// The first value that did not fit. Reading goes on, so that the next record can be found.
    pub mismatch: Option<Fault>,
}

impl<'a> Tree<'a> {
    pub fn value(&mut self, id: TypeId, cursor: &mut Cursor<'a>, depth: usize) -> Result<Cell<'a>> {
        let ty = &self.schema.types[id];
        if matches!(ty, Type::Array(_) | Type::Map(_) | Type::Record { .. }) {
            limits::check_depth(depth + 1)?;
        }
        Ok(match ty {
            Type::Scalar(primitive, logical) => cursor.scalar(*primitive, *logical)?,
            Type::Enum { name, symbols, .. } => match cursor.choice(symbols)? {
                Some(symbol) => Cell::String(symbol.as_bytes()),
                None => self.unfit(&format!("it lacks a symbol of the enum {name}")),
            },
            Type::Union(branches) => {
                let branch = *cursor.choice(branches)?;
                if matches!(self.schema.types[branch], Type::Union(_)) {
                    return Err(Fault::binary("invalid Avro schema: a union holds a union"));
                }
                self.value(branch, cursor, depth)?
            }
            Type::Array(items) => {
                Cell::List(self.blocks(cursor, |tree, cursor| tree.value(*items, cursor, depth + 1))?)
            }
            Type::Map(values) => Cell::Object(
                self.blocks(cursor, |tree, cursor| Ok((cursor.bytes()?, tree.value(*values, cursor, depth + 1)?)))?,
            ),
            Type::Record { fields, is_decimal, .. } => match (self.record(fields, cursor, depth + 1)?, is_decimal) {
                (Cell::Object([(_, Cell::Int(scale)), (_, Cell::Bytes(value))]), true) => Cell::Decimal(value, *scale),
                (record, _) => record,
            },
            Type::Unfit(written, why) => self.value(*written, cursor, depth).map(|_| self.unfit(why))?,
        })
    }

    fn unfit(&mut self, why: &str) -> Cell<'a> {
        self.mismatch.get_or_insert_with(|| {
            Fault::mismatch(format!("the option \"avro_schema\" does not fit the record: {why}"))
        });
        Cell::Null
    }

    fn count(&mut self, items: usize) -> Result<()> {
        self.items = self.items.saturating_add(items);
        limits::check_items(self.items)
    }

    fn blocks<T>(
        &mut self,
        cursor: &mut Cursor<'a>,
        item: impl Fn(&mut Self, &mut Cursor<'a>) -> Result<T>,
    ) -> Result<&'a [T]> {
        let mut items = BumpVec::new_in(self.bump);
        while let count @ 1.. = cursor.block()? {
            self.count(count)?;
            items.reserve(count.min(cursor.0.len()));
            for _ in 0..count {
                items.push(item(self, cursor)?);
            }
        }
        Ok(items.into_bump_slice())
    }

    fn record(&mut self, fields: &'a [Field], cursor: &mut Cursor<'a>, depth: usize) -> Result<Cell<'a>> {
        self.count(fields.len())?;
        let kept = fields.iter().filter(|field| field.position.is_some()).count();
        let members = self.bump.alloc_slice_fill_copy(kept, (&[][..], Cell::Null));
        for field in fields {
            let value = match &field.constant {
                Some(bytes) => self.value(field.ty, &mut Cursor(bytes), depth)?,
                None => self.value(field.ty, cursor, depth)?,
            };
            if let Some(member) = field.position.and_then(|position| members.get_mut(position)) {
                *member = (field.name.as_bytes(), value);
            }
        }
        Ok(Cell::Object(members))
    }
}
