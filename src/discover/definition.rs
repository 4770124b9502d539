//! The `CREATE FOREIGN TABLE` statement that suits a topic. All that comes from Kafka is quoted.

use kadb_decode::infer::{self, Column, Suggestion};
use kadb_decode::registry::NoRegistry;
use kadb_decode::{Envelope, Path, csv};

use super::sample::sample;
use super::server::Server;
use crate::error::{Error, Result, State};
use crate::host::catalog::{quote_identifier, quote_literal};
use crate::host::encoding;
use crate::options::{self, values};

const NAME_BYTES: usize = 63;
const SYSTEM_COLUMNS: [&str; 8] = ["tableoid", "xmin", "xmax", "cmin", "cmax", "ctid", "oid", "gp_segment_id"];

/// The topic's name. One that is too long ends in a checksum of all of it, so that two such topics
/// get two names, and each the same one every time.
pub fn table_name(topic: &str) -> String {
    if topic.len() <= NAME_BYTES {
        topic.to_owned()
    } else {
        shortened(topic, &format!("_{:08x}", crc32fast::hash(topic.as_bytes())))
    }
}

/// A name that the server does not cut.
fn shortened(name: &str, suffix: &str) -> String {
    let mut name: String = name.chars().take(NAME_BYTES).collect();
    while encoding::server_bytes(&name).len() + suffix.len() > NAME_BYTES {
        name.pop();
    }
    name + suffix
}

pub struct Definition<'a> {
    server: &'a Server,
    topic: &'a str,
    suggestion: Suggestion,
}

impl<'a> Definition<'a> {
    pub fn new(server: &'a Server, topic: &'a str) -> Result<Self> {
        values::topic(topic).map_err(|why| Error::new(State::INVALID_VALUE, format!("invalid topic: {why}")))?;
        let options = &server.options;
        let samples = sample(options, topic)?;
        let mut registry = options::registry(options, topic)?.unwrap_or_else(|| Box::new(NoRegistry));
        Ok(Self {
            server,
            topic,
            suggestion: infer::suggest(&samples, &mut *registry, options.avro.schema.as_deref())?,
        })
    }

    /// Fails if the table could not be read as it stands.
    pub fn complete(self) -> Result<Self> {
        match self.suggestion.lacks {
            Some(hint) => {
                Err(Error::new(State::OPTION_NEEDED, "the messages do not say what columns they have").hint(hint))
            }
            None => Ok(self),
        }
    }

    pub fn statement(&self, schema: Option<&str>) -> String {
        let Suggestion { format, envelope, options, columns, lacks } = &self.suggestion;
        let mut listed = vec![format!("k_topic {}", quote_literal(self.topic)), format!("format '{format}'")];
        listed.extend(envelope.map(|envelope| match envelope {
            Envelope::Connect => "envelope 'connect'".into(),
            Envelope::Debezium => "envelope 'debezium'".into(),
        }));
        for (name, value) in options {
            let literal = if let [byte] = value.as_bytes() { csv::literal(*byte) } else { quote_literal(value) };
            listed.push(format!("{name} {literal}"));
        }
        format!(
            "CREATE FOREIGN TABLE {}{} (\n{}) SERVER {} OPTIONS (\n{}    {}\n);",
            schema.map(|schema| quote_identifier(schema) + ".").unwrap_or_default(),
            quote_identifier(&table_name(self.topic)),
            column_lines(columns),
            quote_identifier(&self.server.name),
            lacks.map(|lacks| format!("    -- {lacks}\n")).unwrap_or_default(),
            listed.join(",\n    ")
        )
    }
}

/// A name that is taken gets a number. The record's own fields come first, and so keep theirs.
fn column_lines(columns: &[Column]) -> String {
    let mut taken: Vec<_> = SYSTEM_COLUMNS.into_iter().chain([""]).map(String::from).collect();
    let mut lines = String::new();
    for (at, column) in columns.iter().enumerate() {
        let suffixes = [String::new()].into_iter().chain((2..).map(|number| format!("_{number}")));
        let name = suffixes
            .map(|suffix| shortened(&column.name, &suffix))
            .find(|name| !taken.contains(name))
            .unwrap_or_default();
        let comma = if at + 1 < columns.len() { "," } else { "" };
        let remark = column.remark.as_ref().map(|remark| format!("  -- {remark}")).unwrap_or_default();
        lines += &format!(
            "    {} {}{}{comma}{remark}\n",
            quote_identifier(&name),
            column.sql_type,
            column_options(column, &name)
        );
        taken.push(name);
    }
    lines
}

fn column_options(column: &Column, name: &str) -> String {
    let path =
        column.path.as_ref().filter(|path| column.meta.is_some() || **path != Path::field(name)).map(Path::to_string);
    let options = [("k_meta", column.meta), ("field", path.as_deref()), ("encoded_as", column.encoded_as)];
    let listed: Vec<_> =
        options.into_iter().filter_map(|(option, value)| Some(format!("{option} {}", quote_literal(value?)))).collect();
    if listed.is_empty() { String::new() } else { format!(" OPTIONS ({})", listed.join(", ")) }
}
