//! A client for the REST interface of Confluent's Schema Registry. It knows nothing of the server.

mod cache;
mod http;
mod settings;

use std::sync::Arc;

use kadb_decode::registry::{Registered, SchemaType, Schemas};
use kadb_decode::{Fault, FaultKind, Result, limits};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
pub use settings::{Host, Settings, parse_urls};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    schema: String,
    /// Absent for Avro.
    schema_type: Option<String>,
    references: Option<Vec<Reference>>,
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
}

impl Registry {
    pub fn new(settings: Settings, host: Host) -> Self {
        Self { http: http::Client::new(settings, host) }
    }

    fn get(&mut self, path: &str) -> Result<Option<Answer>> {
        let parse = |body: Vec<u8>| {
            serde_json::from_slice(&body)
                .map_err(|_| http::unavailable(format!("its answer to {path} is not a schema")))
        };
        self.http.get(path)?.map(parse).transpose()
    }

    fn fetch(&mut self, id: u32) -> Result<Registered> {
        let answer = self.get(&format!("/schemas/ids/{id}"))?.ok_or_else(|| {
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
        self.add_references(answer.references, &mut schema, &mut Vec::new())?;
        Ok(schema)
    }

    fn add_references(
        &mut self,
        list: Option<Vec<Reference>>,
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
            let path = format!(
                "/subjects/{}/versions/{version}?deleted=true",
                utf8_percent_encode(&subject, NON_ALPHANUMERIC)
            );
            let answer =
                self.get(&path)?.ok_or_else(|| http::unavailable(format!("it lacks the referenced {path}")))?;
            limits::check_schema(answer.schema.len())?;
            self.add_references(answer.references, schema, seen)?;
            schema.references.push((name, answer.schema));
            limits::check_schema(schema.bytes())?;
        }
        Ok(())
    }
}

impl Schemas for Registry {
    fn by_id(&mut self, id: u32) -> Option<Result<Arc<Registered>>> {
        Some(cache::get(&self.http.settings, id).map_or_else(
            || self.fetch(id).map(Arc::new).inspect(|schema| cache::put(&self.http.settings, id, schema.clone())),
            Ok,
        ))
    }
}
