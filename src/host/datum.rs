//! Values in the server's own layout, built without calling it.

use std::alloc::Layout;

use bumpalo::Bump;
use kadb_decode::number::Decimal;

use super::numeric::Numeric;
use super::{Oid, family};

/// Of a value of variable length.
const HEADER: usize = size_of::<u32>();

/// One value, or a pointer to one. A pointer is good until its `Arena` and the executor's
/// per-row memory are reset, which both happen when the next row is asked for.
#[repr(transparent)]
#[derive(Clone, Copy, Default)]
pub struct Datum(pub(super) usize);

impl Datum {
    /// For booleans, integers of any width, dates, times and timestamps.
    #[inline(always)]
    pub fn integer(value: i64) -> Self {
        Self(value as usize)
    }

    #[inline(always)]
    pub fn float(value: f32) -> Self {
        Self::integer((value.to_bits() as i32).into())
    }

    #[inline(always)]
    pub fn double(value: f64) -> Self {
        Self(value.to_bits() as usize)
    }
}

const _: () = assert!(size_of::<usize>() == 8, "eight-byte values must be passed by value");

/// Holds the values of one row.
#[derive(Default)]
pub struct Arena(Bump);

impl Arena {
    #[inline]
    pub fn reset(&mut self) {
        self.0.reset();
    }

    pub fn size(&self) -> usize {
        self.0.allocated_bytes()
    }

    /// For text and `bytea`. The limits on messages keep `bytes` below the server's gigabyte.
    #[inline(always)]
    pub fn varlena(&self, bytes: &[u8]) -> Datum {
        assert!(bytes.len() < (1 << 30) - HEADER, "a value exceeds a gigabyte");
        // SAFETY: the size cannot overflow, and the new block is aligned and large enough for
        // the header and the bytes.
        unsafe {
            let start = self.0.alloc_layout(Layout::from_size_align_unchecked(HEADER + bytes.len(), HEADER)).as_ptr();
            start.cast::<u32>().write(family::varlena_header((HEADER + bytes.len()) as u32));
            start.add(HEADER).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            Datum(start as usize)
        }
    }

    /// See `Numeric::new`.
    #[inline(always)]
    pub fn numeric(&self, value: Decimal, scale: u32) -> Datum {
        Datum(std::ptr::from_mut(self.0.alloc(Numeric::new(value, scale))) as usize)
    }

    /// It has no dimensions and no list of NULLs.
    pub fn empty_array(&self, element: Oid) -> Datum {
        #[repr(C, align(8))]
        struct Array([u32; 4]);
        let header = family::varlena_header(size_of::<Array>() as u32);
        Datum(std::ptr::from_mut(self.0.alloc(Array([header, 0, 0, element]))) as usize)
    }

    pub fn uuid(&self, bytes: &[u8; 16]) -> Datum {
        Datum(std::ptr::from_mut(self.0.alloc(*bytes)) as usize)
    }

    pub fn interval(&self, months: i32, days: i32, micros: i64) -> Datum {
        #[repr(C)]
        struct Interval(i64, i32, i32);
        Datum(std::ptr::from_mut(self.0.alloc(Interval(micros, days, months))) as usize)
    }
}
