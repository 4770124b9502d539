//! A client for the REST interface of Confluent's Schema Registry. It knows nothing of the server.

mod cache;
mod http;

use std::sync::Arc;
use std::time::Duration;

use kadb_decode::registry::{Registered, SchemaType, Schemas};
use kadb_decode::{Fault, FaultKind, Result, limits};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

/// It has no `Debug`, so that no secret can be printed by accident.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Settings {
    /// From `parse_urls`.
    pub urls: Vec<String>,
    pub user: Option<String>,
    pub password: Option<String>,
    pub token: Option<String>,
    pub ca_file: Option<String>,
    pub cert_file: Option<String>,
    pub key_file: Option<String>,
    /// For one request to one URL.
    pub timeout: Duration,
}

/// What the client needs from the process that it runs in.
#[derive(Clone, Copy)]
pub struct Host {
    /// Starts a detached thread, on which requests block.
    pub spawn: fn(Box<dyn FnOnce() + Send>) -> std::io::Result<()>,
    /// Called often while waiting. It ends the wait by unwinding.
    pub interrupt: fn(),
}

/// Splits a comma-separated list. The error never quotes it, as it may hold a password.
pub fn parse_urls(list: &str) -> std::result::Result<Vec<String>, &'static str> {
    let parse = |url: &str| {
        let parsed: ureq::http::Uri = url.trim().parse().map_err(|_| "it is not a list of URLs")?;
        match (parsed.scheme_str(), parsed.authority()) {
            (_, Some(authority)) if authority.as_str().contains('@') => {
                Err("credentials belong in schema_registry_user and schema_registry_password")
            }
            _ if url.contains(['?', '#']) => Err("a URL must have no query or fragment"),
            (Some("http" | "https"), Some(_)) => Ok(url.trim().trim_end_matches('/').to_owned()),
            _ => Err("each URL must start with http:// or https://"),
        }
    };
    list.split(',').map(parse).collect()
}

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
