//! Compiles `.proto` text or a descriptor in memory. No import ever touches the file system.

use base64::prelude::{BASE64_STANDARD, Engine};
use prost_reflect::prost::encoding;
use prost_reflect::{FileDescriptor, MessageDescriptor};
use protox::file::{ChainFileResolver, File, FileResolver, GoogleFileResolver};

use super::implied;
use crate::{Fault, FaultKind, Result, limits};

const MAIN: &str = "kadb_fdw/message.proto";

struct Sources(Vec<(String, String)>);

impl FileResolver for Sources {
    fn open_file(&self, name: &str) -> std::result::Result<File, protox::Error> {
        let given = self.0.iter().find(|file| file.0 == name).map(|file| file.1.clone());
        let text = given.or_else(|| implied::source(name)).ok_or_else(|| protox::Error::file_not_found(name))?;
        // A registry serves a descriptor in Base64 if that is what it was given.
        let Ok(mut descriptor) = BASE64_STANDARD.decode(text.trim()) else { return File::from_source(name, &text) };
        // Its first field is its name, and the last value of a field counts.
        encoding::string::encode(1, &name.to_owned(), &mut descriptor);
        File::decode_file_descriptor_proto(&descriptor[..]).map_err(protox::Error::new)
    }
}

pub(crate) fn compile(text: &str, references: &[(String, String)]) -> Result<FileDescriptor> {
    let mut sources = vec![(MAIN.to_owned(), text.to_owned())];
    sources.extend_from_slice(references);
    for (_, text) in &sources {
        limits::check_schema(text.len())?;
        check_nesting(text)?;
    }
    // `prost-reflect` panics where it should refuse some damaged descriptors. Nothing that it has built is kept.
    std::panic::catch_unwind(|| build(sources)).unwrap_or_else(|_| Err(Fault::binary("invalid Protobuf schema")))
}

fn build(sources: Vec<(String, String)>) -> Result<FileDescriptor> {
    let mut resolver = ChainFileResolver::new();
    resolver.add(GoogleFileResolver::new());
    resolver.add(Sources(sources));
    let mut compiler = protox::Compiler::with_file_resolver(resolver);
    compiler.open_file(MAIN).map_err(|error| Fault::binary(format!("invalid Protobuf schema: {error}")))?;
    compiler.descriptor_pool().get_file_by_name(MAIN).ok_or_else(|| Fault::binary("invalid Protobuf schema"))
}

/// The parser recurses once per bracket, with no bound of its own.
fn check_nesting(text: &str) -> Result<()> {
    let (mut depth, mut rest) = (0usize, text.as_bytes());
    while let [first, tail @ ..] = rest {
        let past = |end: &[u8]| memchr::memmem::find(&tail[1..], end).map_or(&[][..], |at| &tail[1 + at + end.len()..]);
        rest = match (first, tail) {
            (b'/', [b'/', ..]) => past(b"\n"),
            (b'/', [b'*', ..]) => past(b"*/"),
            (b'#', _) => &tail[memchr::memchr(b'\n', tail).unwrap_or(tail.len())..],
            (b'"' | b'\'', _) => {
                let mut at = 0;
                while tail.get(at).is_some_and(|byte| byte != first && *byte != b'\n') {
                    at += if tail[at] == b'\\' { 2 } else { 1 };
                }
                tail.get(at + 1..).unwrap_or_default()
            }
            _ => tail,
        };
        match first {
            b'{' | b'[' | b'<' => depth += 1,
            b'}' | b']' | b'>' => depth = depth.saturating_sub(1),
            _ => {}
        }
        limits::check_depth(depth)?;
    }
    Ok(())
}

/// By its full name, or its name within the file's package.
pub(crate) fn named(file: &FileDescriptor, name: &str) -> Result<MessageDescriptor> {
    let pool = file.parent_pool();
    let in_package = || pool.get_message_by_name(&format!("{}.{name}", file.package_name()));
    pool.get_message_by_name(name).or_else(in_package).ok_or_else(|| {
        let known: Vec<_> = file.messages().take(8).map(|message| message.full_name().to_owned()).collect();
        Fault::mismatch(format!("the Protobuf schema has no message \"{name}\""))
            .with_hint(format!("Set \"protobuf_message\" to one of: {}.", known.join(", ")))
    })
}

/// By the indexes of Confluent's prefix. Some serializers count the hidden entry types of maps among
/// nested messages and some do not. Where that leaves two candidates, `name` must choose.
pub(crate) fn indexed(file: &FileDescriptor, indexes: &[usize], name: Option<&str>) -> Result<MessageDescriptor> {
    let find = |counts_maps: bool| {
        let inner = |outer: MessageDescriptor, index: &usize| {
            outer.child_messages().filter(|inner| counts_maps || !inner.is_map_entry()).nth(*index)
        };
        let top = file.messages().nth(indexes.first().copied().unwrap_or(0))?;
        indexes.iter().skip(1).try_fold(top, inner).filter(|found| !found.is_map_entry())
    };
    match (find(false), find(true)) {
        (Some(one), Some(other)) if one != other => {
            let chosen = name.and_then(|name| named(file, name).ok()).filter(|it| [&one, &other].contains(&it));
            chosen.ok_or_else(|| {
                let (one, other) = (one.full_name(), other.full_name());
                Fault::new(FaultKind::Setup, format!("the message indexes {indexes:?} can mean {one} or {other}"))
                    .with_hint("Set \"protobuf_message\" to the one that the producer writes.")
            })
        }
        (one, other) => one
            .or(other)
            .ok_or_else(|| Fault::binary(format!("the Protobuf schema has no message at the indexes {indexes:?}"))),
    }
}
