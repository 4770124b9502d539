//! Avro in its four framings. Each finds the writer's schema in its own way; the rest is shared.

mod container;
mod fingerprint;
mod plan;
mod read;
mod resolve;
pub(crate) mod schema;

use std::ops::Range;
use std::sync::Arc;

use bumpalo::Bump;

use crate::cache::Cache;
use crate::limits::EXPANDED_BYTES;
use crate::matcher::Matcher;
use crate::registry::{self, Lookup, SchemaType};
use crate::{ColumnMatch, Envelope, Fault, FaultKind, Result, Row, Wanted, excerpt};
use container::Codec;
use plan::Plan;
use read::{Cursor, Tree};
use schema::{Primitive, Schema, Type};

/// Followed by the schema's fingerprint.
const SINGLE_OBJECT: &[u8] = b"\xc3\x01";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Framing {
    #[default]
    Auto,
    Container,
    Confluent,
    SingleObject,
    Raw,
}

impl Framing {
    /// Raw Avro has no mark, and any bytes could pass for it, so it is never assumed.
    #[inline]
    pub fn of(payload: &[u8]) -> Option<Self> {
        if payload.starts_with(container::MAGIC) {
            Some(Self::Container)
        } else if registry::schema_id(payload).is_some() {
            Some(Self::Confluent)
        } else {
            payload.starts_with(SINGLE_OBJECT).then_some(Self::SingleObject)
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub framing: Framing,
    /// The reader's schema, which is also the writer's for single-object and raw framing.
    pub schema: Option<String>,
    pub column_match: Option<ColumnMatch>,
    /// The most bytes that a container may decompress to, if that is below the usual limit.
    pub expansion_limit: Option<usize>,
}

pub fn check_schema(text: &str) -> Result<()> {
    Schema::parse(text.as_bytes(), &[]).map(drop)
}

/// What names the schema in a single-object message.
pub fn fingerprint_of(schema: &str) -> Result<u64> {
    Ok(fingerprint::fingerprint(&Schema::parse(schema.as_bytes(), &[])?))
}

pub struct Decoder {
    framing: Framing,
    column_match: Option<ColumnMatch>,
    /// The fingerprint and the schema of the settings.
    given: Option<(u64, Schema)>,
    matcher: Matcher,
    bump: Bump,
    by_text: Cache<Plan>,
    by_id: Cache<Plan>,
    plan: Option<Arc<Plan>>,
    /// Records left in the message, and in the block being read.
    in_message: usize,
    in_block: usize,
    /// What is left of the block, in the payload or in `expanded`.
    unread: Range<usize>,
    is_expanded: bool,
    next_block: usize,
    codec: Codec,
    expanded: Vec<u8>,
    expansion_limit: usize,
    expansion_left: usize,
}

impl Decoder {
    pub fn new(settings: &Settings, wanted: &[Wanted], envelope: Option<Envelope>) -> Result<Self> {
        let given = settings.schema.as_ref().map(|text| Schema::parse(text.as_bytes(), &[])).transpose()?;
        Ok(Self {
            framing: settings.framing,
            column_match: settings.column_match,
            given: given.map(|schema| (fingerprint::fingerprint(&schema), schema)),
            matcher: Matcher::new(wanted, envelope),
            bump: Bump::new(),
            by_text: Cache::default(),
            by_id: Cache::default(),
            plan: None,
            in_message: 0,
            in_block: 0,
            unread: 0..0,
            is_expanded: false,
            next_block: 0,
            codec: Codec::Null,
            expanded: Vec::new(),
            expansion_limit: settings.expansion_limit.unwrap_or(EXPANDED_BYTES),
            expansion_left: 0,
        })
    }

    fn framing_of(&self, payload: &[u8], has_id_header: bool) -> Result<Framing> {
        match (self.framing, Framing::of(payload)) {
            (Framing::Raw, _) => Ok(Framing::Raw),
            (Framing::Auto, Some(Framing::Container)) => Ok(Framing::Container),
            (Framing::Auto | Framing::Confluent, _) if has_id_header => Ok(Framing::Confluent),
            (expected, Some(found)) if expected == found || expected == Framing::Auto => Ok(found),
            _ => Err(Fault::binary(format!("the message is not Avro in the expected framing: {}", excerpt(payload)))
                .with_hint("Check \"format\" and \"avro_framing\". Avro without a header needs avro_framing 'raw'.")),
        }
    }

    pub(crate) fn open(&mut self, payload: &[u8], mut lookup: Lookup) -> Result<()> {
        self.in_message = 0;
        let framing = self.framing_of(payload, lookup.header.is_some())?;
        let (given, selection) = (self.given.as_ref(), &self.matcher.selection);
        let compile = |writer: Schema, column_match| match given {
            Some((_, reader)) => Plan::compile(resolve::resolve(&writer, reader)?, selection, column_match),
            None => Plan::compile(writer, selection, column_match),
        };
        if framing == Framing::Container {
            let header = container::header(payload)?;
            let plan =
                self.by_text.get(header.schema, |_| compile(Schema::parse(header.schema, &[])?, self.column_match))?;
            (self.plan, self.codec, self.expansion_left) = (Some(plan), header.codec, self.expansion_limit);
            (self.in_message, self.in_block, self.next_block) = (header.records, 0, header.length);
            self.is_expanded = header.codec != Codec::Null;
            return Ok(());
        }
        let by_name = self.column_match.or(Some(ColumnMatch::Name));
        let (plan, start) = if framing == Framing::Confluent {
            let naming = lookup.header.unwrap_or(payload);
            let (id, length) = registry::leading_id(naming)?;
            let plan = self.by_id.get(&naming[..length], |size| {
                let found = lookup.fetch(id, SchemaType::Avro)?;
                *size += found.bytes();
                let writer = Schema::parse(found.text.as_bytes(), &found.references)?;
                // Confluent's serializers write such a value as it is.
                let is_bare = matches!(writer.types[writer.root], Type::Scalar(Primitive::Bytes, _));
                let mut plan = compile(writer, by_name)?;
                plan.is_bare = is_bare;
                Ok(plan)
            });
            (plan?, if lookup.header.is_some() { 0 } else { length })
        } else {
            let (print, schema) = given.ok_or_else(|| {
                Fault::new(FaultKind::Setup, "the message does not carry its Avro schema")
                    .with_hint("Give the writer's schema in the option \"avro_schema\".")
            })?;
            let prefix = if framing == Framing::Raw { 0 } else { SINGLE_OBJECT.len() + size_of::<u64>() };
            if prefix > 0 && payload.get(SINGLE_OBJECT.len()..prefix) != Some(&print.to_le_bytes()) {
                return Err(Fault::mismatch("the message's schema fingerprint is not that of \"avro_schema\"")
                    .with_hint("Single-object messages need exactly the writer's schema."));
            }
            (self.by_id.get(&[], |_| Plan::compile(schema.clone(), selection, by_name))?, prefix)
        };
        (self.unread, self.is_expanded) = (start..payload.len(), plan.is_bare);
        if plan.is_bare {
            self.expanded.clear();
            resolve::put_bytes(&payload[start..], &mut self.expanded);
            self.unread = 0..self.expanded.len();
        }
        self.plan = Some(plan);
        (self.in_message, self.in_block) = (1, 1);
        Ok(())
    }

    pub(crate) fn schema(&self) -> Option<&Schema> {
        self.plan.as_ref().map(|plan| &plan.schema)
    }

    #[inline]
    pub(crate) fn has_record(&self) -> bool {
        self.in_message > 0
    }

    /// Records have no separators, so damage costs the rest of its block.
    #[inline]
    pub(crate) fn read(&mut self, payload: &[u8], row: &mut impl Row) -> Result<()> {
        let result = self.enter_block(payload).and_then(|()| self.record(payload, row));
        let done = if result.is_ok() { 1 } else { self.in_block.max(1) };
        (self.in_message, self.in_block) = (self.in_message.saturating_sub(done), self.in_block.saturating_sub(done));
        result.map_err(|fault| fault.with_loss(done - 1, "record"))?.map_or(Ok(()), Err)
    }

    #[inline]
    fn enter_block(&mut self, payload: &[u8]) -> Result<()> {
        while self.in_block == 0 {
            let mut cursor = Cursor(&payload[self.next_block..]);
            let block = container::block(&mut cursor)?;
            (self.in_block, self.next_block) = (block.records, payload.len() - cursor.0.len());
            let end = self.next_block - block.marker.len();
            self.unread = end - block.data.len()..end;
            if self.codec != Codec::Null && block.records > 0 {
                let result = container::decompress(self.codec, block.data, self.expansion_left, &mut self.expanded);
                self.expansion_left = self.expansion_left.saturating_sub(self.expanded.len());
                self.unread = 0..self.expanded.len();
                result?;
            }
        }
        Ok(())
    }

    /// Returns the mismatch of a record that was read to its end.
    #[inline]
    fn record(&mut self, payload: &[u8], row: &mut impl Row) -> Result<Option<Fault>> {
        let Some(plan) = &self.plan else { return Ok(None) };
        self.bump.reset();
        let data = if self.is_expanded { &self.expanded } else { payload };
        let mut cursor = Cursor(&data[self.unread.clone()]);
        let mut tree = Tree { schema: &plan.schema, bump: &self.bump, items: 0, mismatch: None };
        plan.read(&mut cursor, &mut tree, &mut self.matcher, row)?;
        self.unread.start = self.unread.end - cursor.0.len();
        if self.in_block == 1 && !self.unread.is_empty() {
            return Err(Fault::binary(format!("{} bytes are left after the last Avro record", self.unread.len())));
        }
        Ok(tree.mismatch)
    }
}
