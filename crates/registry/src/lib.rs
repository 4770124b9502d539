//! A client for the REST interface of Confluent's Schema Registry. It knows nothing of the server.

mod cache;
mod http;
mod settings;

use std::fmt::Display;
use std::sync::Arc;

use kadb_decode::registry::{Part, Registered, SchemaId, SchemaType, Schemas};
use kadb_decode::{Fault, FaultKind, Result, limits};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::json;
pub use settings::{Host, Settings, parse_urls};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    schema: String,
    /// Absent for Avro.
    schema_type: Option<String>,
    references: Option<Vec<Reference>>,
    /// It starts with `:.NAME:` in a context other than the default one.
    subject: Option<String>,
}

#[derive(Deserialize)]
struct Reference {
    name: String,
    subject: String,
    version: i64,
}

/// Schemas that one schema may reference, directly or not.
const REFERENCES: usize = 256;

pub struct Registry {
    http: http::Client,
    topic: String,
}

fn encoded(text: &str) -> impl Display {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}

/// A reference lies in the context of the schema that has it, unless it names another.
fn in_context_of(parent: Option<&str>, subject: String) -> String {
    match parent.and_then(|parent| parent.strip_prefix(":.")?.split_once(':')) {
        Some((context, _)) if !subject.starts_with(":.") => format!(":.{context}:{subject}"),
        _ => subject,
    }
}

impl Registry {
    pub fn new(settings: Settings, topic: &str, host: Host) -> Self {
        Self { http: http::Client::new(settings, host), topic: topic.to_owned() }
    }

    /// Returns the schema's id. Registering it again changes nothing.
    pub fn register(&mut self, part: Part, schema_type: SchemaType, text: &str) -> Result<u32> {
        let path = format!("/subjects/{}/versions", encoded(&format!("{}-{}", self.topic, part.name())));
        let body = match schema_type {
            SchemaType::Avro => json!({"schema": text}),
            SchemaType::Protobuf => json!({"schema": text, "schemaType": "PROTOBUF"}),
            SchemaType::Json => json!({"schema": text, "schemaType": "JSON"}),
        };
        let request = format!("{path} {body}");
        if let Some(id) = cache::id(&self.http.settings, &request) {
            return Ok(id);
        }
        let answer = self.http.post(&path, &body.to_string())?.unwrap_or_default();
        let id = serde_json::from_slice::<serde_json::Value>(&answer)
            .ok()
            .and_then(|answer| answer["id"].as_u64()?.try_into().ok());
        let id = id.ok_or_else(|| http::unavailable(format!("its answer to {path} has no id")))?;
        cache::put_id(&self.http.settings, request, id);
        Ok(id)
    }

    fn get(&mut self, path: &str) -> Result<Option<Answer>> {
        let parse = |body: Vec<u8>| {
            serde_json::from_slice(&body)
                .map_err(|_| http::unavailable(format!("its answer to {path} is not a schema")))
        };
        self.http.get(path)?.map(parse).transpose()
    }

    /// The subject tells the registry which of its contexts a number is from.
    fn path(&self, id: SchemaId, part: Part) -> String {
        match id {
            SchemaId::Number(_) => format!("/schemas/ids/{id}?subject={}-{}", self.topic, part.name()),
            SchemaId::Guid(_) => format!("/schemas/guids/{id}"),
        }
    }

    fn fetch(&mut self, id: SchemaId, path: &str) -> Result<Registered> {
        let answer = match (self.get(path), path.split_once('?')) {
            // Producers may name subjects otherwise, and some registries then deny the schema.
            (Ok(None), Some((without_subject, _))) => self.get(without_subject)?,
            (answer, _) => answer?,
        };
        let answer = answer.ok_or_else(|| {
            Fault::new(FaultKind::BadBinary, format!("the Schema Registry has no schema {id}"))
                .with_hint("Check that \"schema_registry_url\" names the producer's registry.")
        })?;
        let schema_type = match answer.schema_type.as_deref() {
            None | Some("AVRO") => SchemaType::Avro,
            Some("PROTOBUF") => SchemaType::Protobuf,
            Some("JSON") => SchemaType::Json,
            Some(_) => return Err(Fault::mismatch(format!("schema {id} of the registry is of an unknown type"))),
        };
        let mut schema = Registered { schema_type, text: answer.schema, references: Vec::new() };
        self.add_references(answer.references, answer.subject.as_deref(), &mut schema, &mut Vec::new())?;
        Ok(schema)
    }

    fn add_references(
        &mut self,
        list: Option<Vec<Reference>>,
        parent: Option<&str>,
        schema: &mut Registered,
        seen: &mut Vec<String>,
    ) -> Result<()> {
        for Reference { name, subject, version } in list.into_iter().flatten() {
            if seen.contains(&name) {
                continue;
            } else if seen.len() == REFERENCES {
                return Err(Fault::too_large("the schema", REFERENCES, "references"));
            }
            seen.push(name.clone());
            // A version that was soft-deleted still serves the schemas that reference it.
            let subject = in_context_of(parent, subject);
            let path = format!("/subjects/{}/versions/{version}?deleted=true", encoded(&subject));
            let answer =
                self.get(&path)?.ok_or_else(|| http::unavailable(format!("it lacks the referenced {path}")))?;
            limits::check_schema(answer.schema.len())?;
            self.add_references(answer.references, Some(&subject), schema, seen)?;
            schema.references.push((name, answer.schema));
            limits::check_schema(schema.bytes())?;
        }
        Ok(())
    }
}

impl Schemas for Registry {
    fn by_id(&mut self, id: SchemaId, part: Part) -> Option<Result<Arc<Registered>>> {
        let path = self.path(id, part);
        if let Some(schema) = cache::get(&self.http.settings, &path) {
            return Some(Ok(schema));
        }
        Some(
            self.fetch(id, &path)
                .map(Arc::new)
                .inspect(|schema| cache::put(&self.http.settings, &path, schema.clone())),
        )
    }
}
