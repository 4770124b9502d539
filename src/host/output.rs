//! A row's datums as values that need no server.

use std::ffi::{CStr, c_int};
use std::ptr::null_mut;

use bumpalo::Bump;
use kadb_encode::Value;

use super::encoding::Charset;
use super::types::Type;
use super::{Oid, family, numeric, oid, sys};
use crate::error::Result;

unsafe extern "C" {
    static mut DateStyle: c_int;
    static mut IntervalStyle: c_int;
    static mut bytea_output: c_int;
    static mut extra_float_digits: c_int;
}

/// Has output functions write what any session reads back as the same, until it is dropped.
struct PlainStyles([c_int; 4]);

impl PlainStyles {
    /// ISO dates, the server's own intervals, hexadecimal bytes, and floats with all digits.
    fn set() -> Self {
        Self(Self::swap([1, 0, 1, 3]))
    }

    fn swap(values: [c_int; 4]) -> [c_int; 4] {
        let variables =
            [&raw mut DateStyle, &raw mut IntervalStyle, &raw mut bytea_output, &raw mut extra_float_digits];
        // SAFETY: plain variables of this thread's, and each value is one that it may have.
        std::array::from_fn(|at| unsafe { variables[at].replace(values[at]) })
    }
}

impl Drop for PlainStyles {
    fn drop(&mut self) {
        Self::swap(self.0);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arrays {
    /// As the server writes them, in braces.
    AsText,
    AsElements,
}

/// Reads the datums of one type. It points into the memory context in which it was made.
pub struct Output {
    base: Oid,
    function: *mut sys::FmgrInfo,
    element: Option<Box<Output>>,
    database: Charset,
}

impl Output {
    pub fn new(ty: &Type, arrays: Arrays) -> Self {
        let (mut output, mut is_varlena) = (0.into(), false);
        // SAFETY: the look-ups fill their arguments or raise an error.
        let function = unsafe {
            let function = sys::palloc(size_of::<sys::FmgrInfo>()).cast();
            sys::getTypeOutputInfo(ty.base.into(), &mut output, &mut is_varlena);
            sys::fmgr_info(output, function);
            function
        };
        let element = ty.element.as_deref().filter(|_| arrays == Arrays::AsElements);
        let element = element.map(|element| Box::new(Self::new(element, arrays)));
        Self { base: ty.base, function, element, database: Charset::of_database() }
    }

    /// Each arm writes to `place` itself. A returned value would be copied in pieces that stall the processor.
    ///
    /// # Safety
    /// The datum is of its type and not NULL. It and the current memory context outlive `'a`.
    #[inline(always)]
    pub(super) unsafe fn store<'a>(&self, datum: usize, bump: &'a Bump, place: &mut Value<'a>) -> Result<()> {
        // SAFETY: the caller's promise, and each type's datum is read as what it is.
        unsafe {
            match self.base {
                oid::BOOL => *place = Value::Bool(datum as u8 != 0),
                oid::INT2 => *place = Value::Integer((datum as i16).into()),
                oid::INT4 => *place = Value::Integer((datum as i32).into()),
                oid::INT8 => *place = Value::Integer(datum as i64),
                oid::FLOAT4 => *place = Value::Real(f32::from_bits(datum as u32)),
                oid::FLOAT8 => *place = Value::Double(f64::from_bits(datum as u64)),
                oid::DATE => *place = Value::Date(datum as i32),
                oid::TIME => *place = Value::Time(datum as i64),
                oid::TIMESTAMP | oid::TIMESTAMPTZ => {
                    *place = Value::Timestamp { micros: datum as i64, is_utc: self.base == oid::TIMESTAMPTZ };
                }
                oid::TEXT | oid::VARCHAR | oid::BPCHAR => *place = Value::Text(self.in_utf8(varlena(datum), bump)?),
                oid::NUMERIC => {
                    *place = Value::Numeric(numeric::text(varlena(datum), bump).unwrap_or_else(|| self.text(datum)));
                }
                _ => *place = self.rarer_value(datum, bump)?,
            }
        }
        Ok(())
    }

    /// # Safety
    /// As for `store`.
    #[inline(never)]
    unsafe fn rarer_value<'a>(&self, datum: usize, bump: &'a Bump) -> Result<Value<'a>> {
        // SAFETY: the caller's promise, and each type's datum is read as what it is.
        unsafe {
            Ok(match self.base {
                oid::BYTEA => Value::Bytes(varlena(datum)),
                oid::JSON | oid::JSONB => Value::Json(self.in_utf8(self.text(datum), bump)?),
                oid::INTERVAL => {
                    let sys::Interval { time, day, month } = *(datum as *const sys::Interval);
                    Value::Interval { months: month, days: day, micros: time, text: self.text(datum) }
                }
                _ => match &self.element {
                    Some(element) => element.array(datum, bump)?,
                    None => Value::Text(self.in_utf8(self.text(datum), bump)?),
                },
            })
        }
    }

    /// # Safety
    /// As for `store`.
    unsafe fn text<'a>(&self, datum: usize) -> &'a [u8] {
        let _styles = PlainStyles::set();
        // SAFETY: the caller's promise. The function is the type's own, and returns a C string.
        unsafe { CStr::from_ptr(sys::OutputFunctionCall(self.function, datum.into())) }.to_bytes()
    }

    #[inline]
    fn in_utf8<'a>(&self, text: &'a [u8], bump: &'a Bump) -> Result<&'a [u8]> {
        if self.database.takes_utf8() || text.is_ascii() {
            return Ok(text);
        }
        let mut converted = Vec::new();
        self.database.convert(text, Charset::UTF8, &mut converted)?;
        Ok(bump.alloc_slice_copy(&converted))
    }

    /// # Safety
    /// As for `store`, but the datum is an array of its type.
    unsafe fn array<'a>(&self, datum: usize, bump: &'a Bump) -> Result<Value<'a>> {
        let (mut length, mut by_value, mut align) = (0, false, 0);
        let (mut datums, mut nulls, mut count) = (null_mut(), null_mut(), 0);
        // SAFETY: the caller's promise. The dimensions follow the header, and the call fills both lists with `count` entries.
        unsafe {
            let array = sys::pg_detoast_datum(datum as _).cast::<sys::ArrayType>();
            let dimensions = std::slice::from_raw_parts(array.add(1).cast::<c_int>(), (*array).ndim as usize);
            sys::get_typlenbyvalalign((*array).elemtype, &mut length, &mut by_value, &mut align);
            sys::deconstruct_array(
                array,
                (*array).elemtype,
                length.into(),
                by_value,
                align,
                &mut datums,
                &mut nulls,
                &mut count,
            );
            let elements = bump.alloc_slice_fill_copy(count as usize, Value::Null);
            for (at, element) in elements.iter_mut().enumerate() {
                if !*nulls.add(at) {
                    self.store((*datums.add(at)).value(), bump, element)?;
                }
            }
            let mut level: &[Value] = elements;
            for size in dimensions.iter().skip(1).rev() {
                level = bump.alloc_slice_fill_iter(level.chunks((*size as usize).max(1)).map(Value::Array));
            }
            Ok(Value::Array(level))
        }
    }
}

/// # Safety
/// As for `Output::store`, and the type is one of variable length.
#[inline]
unsafe fn varlena<'a>(datum: usize) -> &'a [u8] {
    const HEADER: usize = size_of::<u32>();
    // SAFETY: the caller's promise. A short header counts itself, and the call returns a value with a full header.
    unsafe {
        if let Some(length) = family::short_varlena_length(*(datum as *const u8)) {
            return std::slice::from_raw_parts((datum as *const u8).add(1), length - 1);
        }
        let start = sys::pg_detoast_datum(datum as _).cast::<u8>();
        let length = family::varlena_length(start.cast::<u32>().read_unaligned()) as usize;
        std::slice::from_raw_parts(start.add(HEADER), length - HEADER)
    }
}
