//! Bytes that are spelt as text.

use base64::Engine;
use base64::alphabet::{STANDARD, URL_SAFE};
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::prelude::BASE64_STANDARD;
use bumpalo::Bump;

/// In either alphabet, with or without padding and line ends.
pub fn from_base64<'a>(text: &[u8], bump: &'a Bump) -> Option<&'a [u8]> {
    const CONFIG: GeneralPurposeConfig =
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    static ENGINES: [GeneralPurpose; 2] =
        [GeneralPurpose::new(&STANDARD, CONFIG), GeneralPurpose::new(&URL_SAFE, CONFIG)];
    let joined: Vec<_>;
    let text = if memchr::memchr(b'\n', text).is_some() {
        joined = text.iter().copied().filter(|byte| !matches!(byte, b'\r' | b'\n')).collect();
        &joined
    } else {
        text
    };
    let out = bump.alloc_slice_fill_copy(base64::decoded_len_estimate(text.len()), 0);
    let length = ENGINES.iter().find_map(|engine| engine.decode_slice(text, out).ok())?;
    Some(&out[..length])
}

/// It may start with `0x` or `\x`.
pub fn from_hex<'a>(text: &[u8], bump: &'a Bump) -> Option<&'a [u8]> {
    let digits = match text {
        [b'0' | b'\\', b'x' | b'X', digits @ ..] => digits,
        _ => text,
    };
    let out = bump.alloc_slice_fill_copy(digits.len() / 2, 0);
    hex::decode_to_slice(digits, out).ok().map(|()| &*out)
}

/// Whether it is Base64 as encoders write it, and no ordinary word.
pub fn looks_like_base64(text: &[u8]) -> bool {
    let [_, rest @ ..] = text else { return false };
    text.len().is_multiple_of(4) && !rest.iter().all(u8::is_ascii_lowercase) && BASE64_STANDARD.decode(text).is_ok()
}
