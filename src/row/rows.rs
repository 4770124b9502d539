//! The rows of one message after another, on the server's thread.

use std::ops::Range;
use std::sync::Arc;

use kadb_decode::infer;
use kadb_kafka::{Message, Parts};

use super::ahead::{Ahead, Drafted};
use super::builder::{Bounds, Builder};
use super::doubts::{self, Doubt};
use super::draft::Drafts;
use super::finish::Finisher;
use super::layout::Layout;
use super::problem::Problem;
use super::services::OnServer;
use crate::error::{Error, Result};
use crate::host::node::{Filled, Slot};
use crate::host::types::Type;
use crate::host::{self, catalog};
use crate::options;
use crate::options::values::{Format, Meta};
use crate::table::Table;

/// Where the rows of the open message come from.
enum Source {
    /// These are left of the rows that the reader's thread has drafted.
    Drafted(Range<usize>),
    Builder,
}

/// Each call takes the message that was opened, and what was drafted of it.
pub struct Rows {
    layout: Arc<Layout>,
    builder: Builder,
    services: OnServer,
    /// The one row that `builder` has drafted last.
    own: Drafts,
    finisher: Finisher,
    source: Source,
    record_no: i32,
}

impl Rows {
    /// Allocates in the current memory context, which must outlive the result.
    pub fn new(table: &Table) -> Result<Self> {
        let attributes = catalog::attributes(table.oid);
        let types: Vec<_> =
            attributes.live.iter().map(|attribute| Type::new(attribute.type_oid, attribute.typmod)).collect();
        let layout = Arc::new(Layout::new(table, &attributes, &types)?);
        Ok(Self {
            builder: Builder::new(layout.clone(), Bounds { interrupt: host::check_interrupts, expansion_limit: None })?,
            services: OnServer::new(options::registry(&table.options, table.topic()?)?),
            own: Drafts::default(),
            finisher: Finisher::new(layout.clone(), types),
            source: Source::Drafted(0..0),
            record_no: 0,
            layout,
        })
    }

    /// What the reader is to deliver.
    pub fn parts(&self) -> Parts {
        if self.layout.needs_headers() { Parts::All } else { Parts::WithoutHeaders }
    }

    /// The same builder, for the reader's thread.
    pub fn ahead(&self) -> Ahead {
        Ahead::new(self.layout.clone(), self.services.for_reader())
    }

    /// Returns whether the message has anything for `next`.
    #[inline]
    pub fn open(&mut self, message: Message, drafted: Option<Drafted>) -> bool {
        self.record_no = 0;
        self.source = match drafted {
            Some(drafted) => Source::Drafted(drafted.rows.clone()),
            None => {
                self.builder.open(message, &mut self.services);
                Source::Builder
            }
        };
        self.has_record()
    }

    pub fn close(&mut self) {
        self.source = Source::Drafted(0..0);
    }

    #[inline]
    pub fn has_record(&self) -> bool {
        match &self.source {
            Source::Drafted(rows) => !rows.is_empty(),
            Source::Builder => self.builder.has_record(),
        }
    }

    /// Of the latest record within its message, from 1.
    pub fn record_no(&self) -> i32 {
        self.record_no
    }

    /// Puts the next record's row into the slot. `None` if the record stands for no row.
    #[inline]
    pub fn next(
        &mut self,
        message: Message,
        drafted: Option<Drafted>,
        slot: &mut Slot,
    ) -> std::result::Result<Option<Filled>, Problem> {
        self.record_no += 1;
        let draft = if let (Source::Drafted(rows), Some(drafted)) = (&mut self.source, drafted) {
            rows.start += 1;
            drafted.drafts.row(rows.start - 1)
        } else {
            self.own.start_over(self.layout.width);
            self.builder.build(message, &mut self.services, &mut self.own)?;
            if self.own.rows() == 0 {
                self.record_no -= 1;
                return Ok(None);
            }
            self.own.row(0)
        };
        Ok(Some(self.finisher.finish(draft, slot)?))
    }

    pub fn doubts(&self) -> Vec<Doubt> {
        doubts::of_reader(&self.layout)
    }

    pub fn has_error_column(&self) -> bool {
        self.layout.has_meta(|meta| *meta == Meta::Error)
    }

    /// Puts the row that stands for a bad record into the slot. Metadata that is itself the trouble is NULL in it.
    pub fn error_row(&mut self, message: Message, error: &Error, slot: &mut Slot) -> Result<Filled> {
        if matches!(self.source, Source::Drafted(_)) {
            Problem::ignore_if_bad(self.builder.open_text(message, &self.services))?;
        }
        self.own.start_over(self.layout.width);
        Problem::ignore_if_bad(self.builder.build_error_row(
            message,
            &error.0.text,
            &mut self.services,
            &mut self.own,
        ))?;
        Ok(self.finisher.finish_leniently(self.own.row(0), slot))
    }

    /// Advice on a bad record misleads when the whole format is wrong.
    #[cold]
    pub fn advise_on_format(&self, message: Message, error: Error) -> Error {
        let own = self.layout.payload.format;
        match message.payload().and_then(infer::evident_formats) {
            Some(formats) if !matches!(own, Format::Text | Format::Binary) && !formats.contains(&own.name()) => {
                error.hint(format!("The message seems to need format '{}'.", formats.join("' or '")))
            }
            _ => error,
        }
    }
}
