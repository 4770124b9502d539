//! What a builder needs from outside for a message as a whole, on each of the two threads.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use kadb_decode::registry::{Part, Registered, SchemaId, Schemas};
use kadb_decode::unicode::INVALID;
use kadb_decode::{Fault, FaultKind, Result};

use crate::host::encoding::Charset;

pub trait Services: Schemas {
    /// Appends `text` as UTF-8.
    fn transcode(&self, text: &[u8], from: Charset, out: &mut Vec<u8>) -> Result<()>;
}

type ById = HashMap<(SchemaId, Part), Arc<Registered>>;

/// The first few schemas that the server's thread has fetched.
#[derive(Clone, Default)]
struct Fetched(Arc<Mutex<ById>>);

impl Fetched {
    const MOST: usize = 16;
    const BYTES_EACH: usize = 64 << 10;

    fn lock(&self) -> MutexGuard<'_, ById> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The registry is not `Send`, which keeps this on the server's thread.
pub struct OnServer {
    registry: Option<Box<dyn Schemas>>,
    fetched: Fetched,
}

impl OnServer {
    pub fn new(registry: Option<Box<dyn Schemas>>) -> Self {
        Self { registry, fetched: Fetched::default() }
    }

    pub fn for_reader(&self) -> OnReader {
        OnReader { fetched: self.registry.is_some().then(|| self.fetched.clone()) }
    }
}

impl Schemas for OnServer {
    fn by_id(&mut self, id: SchemaId, part: Part) -> Option<Result<Arc<Registered>>> {
        let answer = self.registry.as_mut()?.by_id(id, part)?;
        if let Ok(schema) = &answer {
            let mut schemas = self.fetched.lock();
            if schemas.len() < Fetched::MOST && schema.bytes() <= Fetched::BYTES_EACH {
                schemas.insert((id, part), schema.clone());
            }
        }
        Some(answer)
    }
}

impl Services for OnServer {
    fn transcode(&self, text: &[u8], from: Charset, out: &mut Vec<u8>) -> Result<()> {
        from.convert_lossy(text, Charset::UTF8, INVALID, out);
        Ok(())
    }
}

/// It asks neither the registry nor the server. A message that would need them fails here, and is
/// left to the server's thread.
pub struct OnReader {
    /// `None` without a registry.
    fetched: Option<Fetched>,
}

fn needs_server() -> Fault {
    Fault::new(FaultKind::Unavailable, "the message needs the server's thread")
}

impl Schemas for OnReader {
    fn by_id(&mut self, id: SchemaId, part: Part) -> Option<Result<Arc<Registered>>> {
        Some(self.fetched.as_ref()?.lock().get(&(id, part)).cloned().ok_or_else(needs_server))
    }
}

impl Services for OnReader {
    fn transcode(&self, _: &[u8], _: Charset, _: &mut Vec<u8>) -> Result<()> {
        Err(needs_server())
    }
}
