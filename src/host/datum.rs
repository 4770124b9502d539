//! Values in the server's own layout, built without calling it.

use std::alloc::Layout;
use std::ops::Range;

use bumpalo::Bump;
use kadb_decode::number::Decimal;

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

/// A `numeric` in its short form: a word with sign, scale and weight, then digits to the base
/// 10,000 with no zeros at either end.
pub struct Numeric {
    words: [[u8; 2]; 10],
    used: Range<usize>,
}

impl Numeric {
    /// It shows `scale` decimals, which must be at least the value's own and at most 63.
    #[inline]
    pub fn new(value: Decimal, scale: u32) -> Self {
        let mut words = [0u16; 10];
        // The last digit is padded, so that the decimal point falls between two digits.
        let (mut rest, mut first, mut end) = (value.magnitude, words.len(), words.len());
        if let partial @ 1.. = value.scale % 4 {
            let (unit, padding) = [(1, 1), (10, 1000), (100, 100), (1000, 10)][partial as usize];
            first -= 1;
            (words[first], rest) = ((rest % unit * padding) as u16, rest / unit);
        }
        while rest > 0 {
            first -= 1;
            (words[first], rest) = ((rest % 10_000) as u16, rest / 10_000);
        }
        let mut header = 0x8000 | (scale as u16) << 7;
        if value.magnitude == 0 {
            first = end;
        } else {
            let weight = (end - first) as i16 - 1 - value.scale.div_ceil(4) as i16;
            header |= u16::from(value.negative) << 13 | weight as u16 & 0x7f;
            while words[end - 1] == 0 {
                end -= 1;
            }
        }
        words[first - 1] = header;
        Self { words: words.map(u16::to_ne_bytes), used: first - 1..end }
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        self.words[self.used.clone()].as_flattened()
    }

    #[inline]
    pub fn append_with_header(&self, out: &mut Vec<u8>) {
        out.extend(family::varlena_header((HEADER + self.bytes().len()) as u32).to_ne_bytes());
        out.extend_from_slice(self.bytes());
    }
}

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
    #[inline]
    pub fn numeric(&self, value: Decimal, scale: u32) -> Datum {
        self.varlena(Numeric::new(value, scale).bytes())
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
