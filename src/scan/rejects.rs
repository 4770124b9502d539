//! Bad records. A reader cannot write to tables, so it counts them against `reject_limit` and
//! files them. The coordinator then has each file inserted where it lies.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

use kadb_decode::limits::MESSAGE_BYTES;
use kadb_kafka::Message;

use super::assignment::{Assignment, Mode};
use super::mailbox;
use crate::error::{Error, Result, State};
use crate::host::function::{Call, Value};
use crate::host::spi::oid_literal;
use crate::host::{self, Oid};
use crate::options::values::RejectLimit;
use crate::own_tables;
use crate::table::Table;

/// Each reject holds its whole message. A large one with many bad records stops being repeated
/// after this many bytes.
const REPEATED_BYTES: u64 = 16 << 20;

pub struct Rejects {
    topic: String,
    limit: RejectLimit,
    /// Why a pipeline's target has refused the messages that are read.
    refusal: Option<Error>,
    /// `None` when nothing is stored.
    token: Option<String>,
    file: Option<BufWriter<File>>,
    count: u64,
    bytes: u64,
    first: Option<Error>,
    latest: Option<Spoiled>,
}

/// A message with bad records, and what was filed before it.
#[derive(Clone, Copy)]
struct Spoiled {
    partition: i32,
    offset: i64,
    count_before: u64,
    bytes_before: u64,
}

impl Spoiled {
    fn is(&self, message: Message) -> bool {
        self.partition == message.partition() && self.offset == message.offset()
    }
}

impl Rejects {
    pub fn new(table: &Table, assignment: &Assignment) -> Self {
        let refusal = assignment.task.refusal.as_ref().map(|why| Error::new(State::BAD_DATA, why));
        Self {
            topic: table.topic().unwrap_or_default().to_owned(),
            limit: if refusal.is_some() { RejectLimit::Count(u64::MAX) } else { table.options.decoding.reject_limit },
            refusal,
            token: (assignment.mode == Mode::Consume).then(|| assignment.token.clone()),
            file: None,
            count: 0,
            bytes: 0,
            first: None,
            latest: None,
        }
    }

    #[inline]
    pub fn refuses_all(&self) -> bool {
        self.refusal.is_some()
    }

    /// The whole message is filed once, as its first record.
    #[cold]
    pub fn refuse(&mut self, message: Message) -> Result<()> {
        self.refusal.clone().map_or(Ok(()), |refusal| self.add(message, 1, refusal))
    }

    #[cold]
    pub fn locate(&self, message: Message, record_no: i32, error: Error) -> Error {
        let (topic, partition, offset) = (&self.topic, message.partition(), message.offset());
        error.at(format_args!("topic \"{topic}\", partition {partition}, offset {offset}, record {record_no}"))
    }

    #[cold]
    pub fn add(&mut self, message: Message, record_no: i32, error: Error) -> Result<()> {
        let (partition, offset) = (message.partition(), message.offset());
        let located = || self.locate(message, record_no, error.clone());
        match self.limit {
            RejectLimit::Count(0) | RejectLimit::Percent(0.0) => {
                return Err(located().or_hint(
                    "If the table does not fit its topic, kadb.suggest_table() shows one that does. To skip bad \
                     records and keep them in kadb.rejects, set the option \"reject_limit\".",
                ));
            }
            RejectLimit::Count(limit) if self.count >= limit => {
                return Err(located()
                    .at(format_args!("more than {limit} bad records"))
                    .or_hint("Raise \"reject_limit\"."));
            }
            RejectLimit::Percent(_) if self.first.is_none() => self.first = Some(located()),
            _ => {}
        }
        let this = Spoiled { partition, offset, count_before: self.count, bytes_before: self.bytes };
        let spoiled = self.latest.filter(|latest| latest.is(message)).unwrap_or(this);
        self.latest = Some(spoiled);
        self.count += 1;
        let Some(token) = &self.token else { return Ok(()) };
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(BufWriter::with_capacity(1 << 16, mailbox::create_rejects(token)?)),
        };
        let kept =
            |bytes: &&[u8]| self.bytes - spoiled.bytes_before < REPEATED_BYTES && bytes.len() <= 8 * MESSAGE_BYTES;
        let numbers = [partition.into(), offset, record_no.into()].map(i64::to_le_bytes);
        let fields = [
            Some(numbers.as_flattened()),
            message.key().filter(kept),
            message.payload().filter(kept),
            Some(error.0.text.as_bytes()),
        ];
        for field in fields {
            file.write_all(&field.map_or(-1, |bytes| bytes.len() as i64).to_le_bytes())?;
            file.write_all(field.unwrap_or_default())?;
            self.bytes += (size_of::<i64>() + field.map_or(0, <[u8]>::len)) as u64;
        }
        Ok(())
    }

    /// A share is known only at the end, as good records may still follow.
    pub fn check_share(&self, records: u64) -> Result<()> {
        match (self.limit, &self.first) {
            (RejectLimit::Percent(percent), Some(first)) if self.count as f64 * 100.0 > percent * records as f64 => {
                let summary =
                    format!("{} of {records} records are bad, which is more than {percent}%; the first", self.count);
                Err(first.clone().at(summary).or_hint("Raise \"reject_limit\"."))
            }
            _ => Ok(()),
        }
    }

    /// Returns how many are filed. Those of a message that stays unconsumed will come again.
    pub fn finish(&mut self, unfinished: Option<Message>) -> Result<u64> {
        let Some(mut file) = self.file.take() else { return Ok(0) };
        file.flush()?;
        if let (Some(message), Some(latest)) = (unfinished, self.latest)
            && latest.is(message)
        {
            file.get_ref().set_len(latest.bytes_before)?;
            return Ok(latest.count_before);
        }
        Ok(self.count)
    }
}

fn read_field(file: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut length = [0; size_of::<i64>()];
    file.read_exact(&mut length)?;
    let Ok(length) = usize::try_from(i64::from_le_bytes(length)) else { return Ok(None) };
    let mut bytes = vec![0; length];
    file.read_exact(&mut bytes).map(|()| Some(bytes))
}

/// `kadb.collect_rejects(token)`: the bad records filed on this host.
pub fn collect_rejects(call: &Call) -> Result<()> {
    let mut rows = call.rows()?;
    let Some(mut file) = mailbox::open_rejects(&call.text(0))?.map(BufReader::new) else { return Ok(()) };
    while !file.fill_buf()?.is_empty() {
        host::check_interrupts();
        let [numbers, key, payload, error] = [(); 4].map(|()| read_field(&mut file));
        let (numbers, key, payload, error) = (numbers?.unwrap_or_default(), key?, payload?, error?.unwrap_or_default());
        let mut row: Vec<_> =
            numbers.as_chunks().0.iter().map(|number| Value::Integer(i64::from_le_bytes(*number))).collect();
        let error = String::from_utf8_lossy(&error);
        row.extend([&key, &payload].map(|bytes| bytes.as_deref().map_or(Value::Null, Value::Bytes)));
        row.push(Value::Text(&error));
        rows.push(&row);
    }
    Ok(())
}

#[derive(Clone, Copy)]
pub enum Filed {
    /// On the coordinator's host.
    Here,
    OnSegments,
    /// The same records on several segments.
    OnEachSegment,
}

/// Moves filed records into `kadb.rejects`.
pub fn store(table: Oid, token: &str, count: u64, filed: Filed) -> Result<()> {
    if count == 0 {
        return Ok(());
    }
    let call = format!("kadb.collect_rejects('{token}')");
    let on_segments = format!("(r).* FROM (SELECT {call} AS r FROM gp_dist_random('gp_id')) AS s");
    let source = match filed {
        Filed::Here => call,
        Filed::OnSegments => format!("(SELECT {on_segments}) AS r"),
        Filed::OnEachSegment => format!("(SELECT DISTINCT {on_segments}) AS r"),
    };
    let stored = own_tables::run(|sql| {
        sql.execute(&format!("INSERT INTO kadb.reject_log SELECT {}, *, now() FROM {source}", oid_literal(table)), &[])
    })?;
    if stored == count {
        Ok(())
    } else {
        Err(Error::new(State::IO, format!("{stored} of {count} bad records were found in the temporary files")))
    }
}
