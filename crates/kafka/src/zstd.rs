//! Spares librdkafka from expanding each zstd batch twice.
//!
//! Producers do not say how large a batch's content is. librdkafka then tries a buffer of twice the
//! batch's size, and starts again with a larger one whenever that turns out too small. So the linker
//! leads its two calls of zstd through here (see this crate's `build.rs`), and it begins with the size that
//! suited the batch before. A wrong guess costs only the time that it did without this.

use std::cell::Cell;
use std::ffi::{c_uint, c_ulonglong, c_void};

unsafe extern "C" {
    fn __real_ZSTD_getFrameContentSize(batch: *const c_void, length: usize) -> c_ulonglong;
    fn __real_ZSTD_decompress(buffer: *mut c_void, capacity: usize, batch: *const c_void, length: usize) -> usize;
    safe fn ZSTD_isError(code: usize) -> c_uint;
}

const UNKNOWN_SIZE: c_ulonglong = c_ulonglong::MAX;

#[derive(Clone, Copy)]
struct Experience {
    /// The last batch's content, as a multiple of its size.
    growth: f64,
    /// librdkafka has used such a buffer, so it is within the client's limit.
    largest_buffer: usize,
}

thread_local! {
    /// A thread of librdkafka's serves one client's connection to one broker.
    static EXPERIENCE: Cell<Experience> = const { Cell::new(Experience { growth: 0.0, largest_buffer: 0 }) };
}

impl Experience {
    /// One of the sizes that librdkafka would try in turn, so that the same batches fit within its limit.
    fn buffer_for(self, length: usize) -> usize {
        let (expected, mut size) = (length as f64 * self.growth, length.saturating_mul(2));
        loop {
            let larger = size.saturating_add(size.saturating_mul(2).max(4000));
            if size as f64 >= expected || larger > self.largest_buffer {
                return size;
            }
            size = larger;
        }
    }
}

/// # Safety
/// `batch` points at `length` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_ZSTD_getFrameContentSize(batch: *const c_void, length: usize) -> c_ulonglong {
    // SAFETY: the caller's promise.
    match unsafe { __real_ZSTD_getFrameContentSize(batch, length) } {
        UNKNOWN_SIZE => EXPERIENCE.get().buffer_for(length) as c_ulonglong,
        size => size,
    }
}

/// # Safety
/// `batch` points at `length` bytes, and `buffer` has room for `capacity`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_ZSTD_decompress(
    buffer: *mut c_void,
    capacity: usize,
    batch: *const c_void,
    length: usize,
) -> usize {
    // SAFETY: the caller's promise.
    let size = unsafe { __real_ZSTD_decompress(buffer, capacity, batch, length) };
    if ZSTD_isError(size) == 0 {
        let largest_buffer = EXPERIENCE.get().largest_buffer.max(capacity);
        EXPERIENCE.set(Experience { growth: size as f64 / length.max(1) as f64, largest_buffer });
    }
    size
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_skips_the_buffers_that_were_too_small_for_the_last_batch() {
        let buffer = |growth, largest_buffer| Experience { growth, largest_buffer }.buffer_for(10_000);
        assert_eq!([0.0, 2.0, 2.5, 10.0].map(|growth| buffer(growth, 1 << 20)), [20_000, 20_000, 60_000, 180_000]);
        assert_eq!(buffer(1000.0, 200_000), 180_000);
    }
}
