//! Has the linker lead librdkafka's calls of zstd through `crates/kafka/src/zstd.rs`.
//!
//! Cargo gives such an argument only to the package that asks for it, so the extension runs this script too.

fn main() {
    // Without such a line, Cargo would run it after a change to any file of the package.
    println!("cargo::rerun-if-changed=Cargo.toml");
    println!("cargo::rustc-link-arg=-Wl,--wrap=ZSTD_getFrameContentSize,--wrap=ZSTD_decompress");
}
