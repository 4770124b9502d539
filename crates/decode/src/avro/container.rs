//! The layout of an object container file, and its codecs.

use std::io::Read;

use super::read::Cursor;
use crate::limits::{EXPANDED_BYTES, RECORDS};
use crate::{Fault, Result, excerpt};

pub(crate) const MAGIC: &[u8] = b"Obj\x01";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    Null,
    Deflate,
    Snappy,
    Bzip2,
    Xz,
    Zstandard,
}

pub(crate) struct Header<'a> {
    pub schema: &'a [u8],
    pub codec: Codec,
    /// Where the first block starts.
    pub length: usize,
    /// In all blocks together.
    pub records: usize,
}

/// Also checks the frame of every block, so that a truncated message gives no rows at all.
pub(crate) fn header(payload: &[u8]) -> Result<Header<'_>> {
    let mut cursor = Cursor(payload.get(MAGIC.len()..).unwrap_or_default());
    let (mut schema, mut codec) = (None, &b"null"[..]);
    while let count @ 1.. = cursor.block()? {
        for _ in 0..count {
            match (cursor.bytes()?, cursor.bytes()?) {
                (b"avro.schema", value) => schema = Some(value),
                (b"avro.codec", value) => codec = value,
                _ => {}
            }
        }
    }
    let codec = match codec {
        b"null" => Codec::Null,
        b"deflate" => Codec::Deflate,
        b"snappy" => Codec::Snappy,
        b"bzip2" => Codec::Bzip2,
        b"xz" => Codec::Xz,
        b"zstandard" => Codec::Zstandard,
        other => return Err(Fault::binary(format!("unknown Avro codec \"{}\"", excerpt(other)))),
    };
    let schema = schema.ok_or_else(|| Fault::binary("the Avro container has no schema"))?;
    let marker = cursor.array::<16>()?;
    let (length, mut records) = (payload.len() - cursor.0.len(), 0usize);
    while !cursor.0.is_empty() {
        let block = block(&mut cursor)?;
        if block.marker != marker {
            return Err(Fault::binary("a block of the Avro container has the wrong sync marker"));
        }
        if block.records == 0 && codec == Codec::Null && !block.data.is_empty() {
            return Err(Fault::binary("a block of the Avro container has data but no records"));
        }
        records = records.saturating_add(block.records);
    }
    if records > RECORDS {
        return Err(Fault::too_large("the Avro container", RECORDS, "records"));
    }
    Ok(Header { schema, codec, length, records })
}

pub(crate) struct Block<'a> {
    pub records: usize,
    pub data: &'a [u8],
    pub marker: &'a [u8; 16],
}

#[inline]
pub(crate) fn block<'a>(cursor: &mut Cursor<'a>) -> Result<Block<'a>> {
    Ok(Block { records: cursor.length()?, data: cursor.bytes()?, marker: cursor.array()? })
}

/// Replaces `out` with the block's data, which may take up to `allowed` bytes.
pub(crate) fn decompress(codec: Codec, data: &[u8], allowed: usize, out: &mut Vec<u8>) -> Result<()> {
    let corrupt = |why: &dyn std::fmt::Display| {
        Fault::binary(format!("a {codec:?} block of the Avro container is corrupt: {why}"))
    };
    let too_large = || Fault::too_large("the decompressed message", EXPANDED_BYTES, "bytes");
    out.clear();
    let reader: Box<dyn Read> = match codec {
        Codec::Null => Box::new(data),
        Codec::Deflate => Box::new(flate2::bufread::DeflateDecoder::new(data)),
        Codec::Bzip2 => Box::new(bzip2::bufread::BzDecoder::new(data)),
        Codec::Xz => {
            let stream = liblzma::stream::Stream::new_stream_decoder(EXPANDED_BYTES as u64, 0);
            Box::new(liblzma::bufread::XzDecoder::new_stream(data, stream.map_err(|why| corrupt(&why))?))
        }
        Codec::Zstandard => Box::new(zstd::Decoder::with_buffer(data).map_err(|why| corrupt(&why))?),
        Codec::Snappy => {
            let (data, checksum) = data.split_last_chunk().ok_or_else(|| corrupt(&"it has no checksum"))?;
            let length = snap::raw::decompress_len(data).map_err(|why| corrupt(&why))?;
            // No Snappy element of n bytes stands for more than 22 n.
            if length > data.len().saturating_mul(22) {
                return Err(corrupt(&"its length is wrong"));
            } else if length > allowed {
                return Err(too_large());
            }
            out.resize(length, 0);
            snap::raw::Decoder::new().decompress(data, out).map_err(|why| corrupt(&why))?;
            let intact = crc32fast::hash(out) == u32::from_be_bytes(*checksum);
            return if intact { Ok(()) } else { Err(corrupt(&"its checksum is wrong")) };
        }
    };
    let mut reader = reader.take(allowed as u64);
    reader.read_to_end(out).map_err(|why| corrupt(&why))?;
    match reader.into_inner().read(&mut [0]) {
        Ok(0) => Ok(()),
        Ok(_) => Err(too_large()),
        Err(why) => Err(corrupt(&why)),
    }
}
