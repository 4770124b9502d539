//! The server's types: what a column's type is made of, and its own conversions.
//!
//! These values point into the memory context in which they were made, so a scan makes them in
//! the query's and drops them with it.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;

use super::datum::Datum;
use super::{Oid, catch, encoding, oid, sys};
use crate::error::Result;

/// Days from 1970-01-01 to 2000-01-01, from which the server counts.
pub const EPOCH_DAYS: i64 = 10_957;

// Bare, for `catch::attempt`.
unsafe extern "C-unwind" {
    fn InputFunctionCall(function: *mut sys::FmgrInfo, text: *const c_char, parameter: Oid, typmod: i32) -> Datum;
    fn domain_check(value: Datum, is_null: bool, domain: Oid, cache: *mut *mut c_void, memory: sys::MemoryContext);
    static mut DateOrder: c_int;
}

/// How a date such as `01/02/03` is read. The numbers are the server's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FieldOrder {
    Ymd = 0,
    Dmy = 1,
    Mdy = 2,
}

/// Has input functions read dates in another order until it is dropped.
pub struct DateOrderOverride(c_int);

impl DateOrderOverride {
    pub fn new(order: FieldOrder) -> Self {
        // SAFETY: a plain variable of this thread's, and the value is one that it may have.
        Self(unsafe { std::ptr::replace(&raw mut DateOrder, order as c_int) })
    }
}

impl Drop for DateOrderOverride {
    fn drop(&mut self) {
        // SAFETY: as in `new`.
        unsafe { DateOrder = self.0 }
    }
}

/// A `timestamptz` in milliseconds since 1970, rounded up. `None` if the server cannot read the text.
pub fn timestamp_millis(text: &str) -> Option<i64> {
    let input = [text.as_bytes(), b"\0"].concat();
    let datum = Type::new(oid::TIMESTAMPTZ, -1).parse(Some(&input).filter(|_| text.is_ascii())?).ok()?;
    Some((datum.0 as i64).saturating_add(999).div_euclid(1000) + EPOCH_DAYS * 86_400_000)
}

pub struct Type {
    /// With domains taken off.
    pub base: Oid,
    pub typmod: i32,
    /// Of an array. The vectors that only look like arrays have none.
    pub element: Option<Box<Type>>,
    declared: Oid,
    input: *mut sys::FmgrInfo,
    parameter: Oid,
    domain_cache: *mut c_void,
    memory: sys::MemoryContext,
}

impl Type {
    pub fn new(declared: Oid, mut typmod: i32) -> Self {
        const VECTORS: [Oid; 2] = [22, 30];
        let (mut function, mut parameter) = (0.into(), 0.into());
        // SAFETY: the look-ups fill their arguments or raise an error.
        unsafe {
            let base = sys::getBaseTypeAndTypmod(declared.into(), &mut typmod);
            let input = sys::palloc(size_of::<sys::FmgrInfo>()).cast();
            sys::getTypeInputInfo(base, &mut function, &mut parameter);
            sys::fmgr_info(function, input);
            let (base, parameter, memory) = (base.to_u32(), parameter.to_u32(), sys::CurrentMemoryContext);
            let element = sys::get_element_type(base.into()).to_u32();
            let element = (element != 0 && !VECTORS.contains(&base)).then(|| Box::new(Self::new(element, typmod)));
            Self { base, typmod, element, declared, input, parameter, domain_cache: null_mut(), memory }
        }
    }

    pub fn name(&self) -> String {
        // SAFETY: the type exists, and the call returns a C string.
        unsafe { encoding::from_server(sys::format_type_be(self.declared.into())) }
    }

    /// Of a `numeric` that has them.
    pub fn precision_and_scale(&self) -> Option<(i32, i32)> {
        // The modifier counts a value's header, and the scale is an 11-bit number with a sign.
        let modifier = self.typmod - 4;
        (modifier >= 0).then_some((modifier >> 16, ((modifier & 0x7ff) ^ 1024) - 1024))
    }

    pub fn is_domain(&self) -> bool {
        self.declared != self.base
    }

    /// The base type's input function. `text` is in the database's encoding and ends in a NUL.
    #[inline]
    pub fn parse(&self, text: &[u8]) -> Result<Datum> {
        assert_eq!(text.last(), Some(&0));
        let (input, text, parameter, typmod) = (self.input, text.as_ptr().cast(), self.parameter, self.typmod);
        // SAFETY: the function is the type's own, and the text is a C string.
        unsafe { catch::attempt(|| InputFunctionCall(input, text, parameter, typmod)) }.map_err(encoding::describe)
    }

    /// `value` is of the base type.
    pub fn check_domain(&mut self, value: Option<Datum>) -> Result<()> {
        let (domain, cache, memory) = (self.declared, &raw mut self.domain_cache, self.memory);
        // SAFETY: the cache is null or was made by an earlier call, in memory that is still live.
        unsafe { catch::attempt(|| domain_check(value.unwrap_or_default(), value.is_none(), domain, cache, memory)) }
            .map_err(encoding::describe)
    }

    /// An array of values of this type. Their number is the product of `dimensions`, of which
    /// there are at most six.
    pub fn array(&self, values: &[Option<Datum>], dimensions: &[usize]) -> Datum {
        assert!(dimensions.len() <= 6 && dimensions.iter().product::<usize>() == values.len());
        let (mut datums, mut nulls): (Vec<_>, Vec<_>) =
            values.iter().map(|value| (value.unwrap_or_default(), value.is_none())).unzip();
        let mut sizes: Vec<_> = dimensions.iter().map(|size| *size as c_int).collect();
        let (count, element) = (if values.is_empty() { 0 } else { sizes.len() as c_int }, self.declared.into());
        let (mut length, mut by_value, mut align) = (0, false, 0);
        // SAFETY: the arrays have the sizes that the dimensions say, and the call copies them.
        unsafe {
            sys::get_typlenbyvalalign(element, &mut length, &mut by_value, &mut align);
            let (datums, nulls, lower) = (datums.as_mut_ptr().cast(), nulls.as_mut_ptr(), &mut [1; 6]);
            let array = sys::construct_md_array(
                datums,
                nulls,
                count,
                sizes.as_mut_ptr(),
                lower.as_mut_ptr(),
                element,
                length.into(),
                by_value,
                align,
            );
            Datum(array as usize)
        }
    }
}
