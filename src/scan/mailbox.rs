//! Temporary files between the processes of one session on one host.
//!
//! On Greenplum a scan may run in a process that is gone by the time the coordinator can ask
//! for its report. So before the scan, each segment's writer process, which lives as long as the
//! transaction, creates a file. Readers append to it, and the writer removes it after it is
//! collected or when the transaction ends. The file's name has the session's id, so no other
//! session can collect it, and the server's prefix for temporary files.
//!
//! Its lines are the writer's process id, `CLAIM` for each reader that started, and their reports.

use std::cell::RefCell;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use super::assignment::{Assignment, Mode};
use super::report::Report;
use crate::error::{Error, Result, State};
use crate::host::datum::Datum;
use crate::host::function::Call;
use crate::host::node::Node;
use crate::host::transaction::{self, Follower, Outcome};
use crate::host::{self, Role};
use crate::own_tables;

/// Within the data directory, which is the server's working directory.
const DIRECTORY: &str = "base/pgsql_tmp";
const PREFIX: &str = "pgsql_tmp_kadb_";
const CLAIM: &str = "started";
const REJECTS: &str = "rejects";

thread_local! {
    /// Files to remove when this process's transaction ends.
    static OWNED: RefCell<Vec<PathBuf>> = const { RefCell::new(Vec::new()) };
}

fn path(token: &str) -> Result<PathBuf> {
    if !token.bytes().all(|byte| byte.is_ascii_digit() || byte == b'_') {
        return Err(Error::new(State::INVALID_VALUE, "invalid token"));
    }
    Ok(Path::new(DIRECTORY).join(format!("{PREFIX}{}_{token}", host::session_id())))
}

fn create(path: &Path) -> io::Result<File> {
    let mut directory = fs::DirBuilder::new();
    std::os::unix::fs::DirBuilderExt::mode(&mut directory, 0o700).recursive(true).create(DIRECTORY)?;
    OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)
}

fn remove(report: &Path) {
    let _ = fs::remove_file(report.with_extension(REJECTS));
    let _ = fs::remove_file(report);
}

/// Removes this process's files when its transaction ends.
pub struct Mailbox;

impl Follower for Mailbox {
    fn ended(&self, _: Outcome) {
        for path in OWNED.try_with(RefCell::take).unwrap_or_default() {
            remove(&path);
        }
    }
}

/// Greenplum keeps temporary files after a crash.
fn remove_orphans() {
    for entry in fs::read_dir(DIRECTORY).into_iter().flatten().flatten() {
        let path = entry.path();
        if entry.file_name().to_string_lossy().starts_with(PREFIX) && path.extension().is_none() {
            let writer = fs::read_to_string(&path).ok().and_then(|text| text.split_once('\n')?.0.parse::<u32>().ok());
            if writer.is_some_and(|writer| {
                Path::new("/proc/self").exists() && !Path::new(&format!("/proc/{writer}")).exists()
            }) {
                remove(&path);
            }
        }
    }
}

fn expect(token: &str) -> Result<()> {
    static SWEEP: Once = Once::new();
    SWEEP.call_once(remove_orphans);
    let path = path(token)?;
    OWNED.with_borrow_mut(|owned| owned.push(path.clone()));
    Ok(create(&path)?.write_all(format!("{}\n", std::process::id()).as_bytes())?)
}

/// `kadb.expect_report(token)`.
pub fn expect_report(call: &Call) -> Result<()> {
    expect(&call.text(0))
}

/// Returns the token of a new scan. On Greenplum it creates the scan's files on all segments, and
/// here for a scan that runs beside the coordinator.
pub fn open() -> Result<String> {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let token = format!("{}_{}", now.as_micros(), NEXT.fetch_add(1, Ordering::Relaxed));
    if host::role() == Role::Coordinator {
        // A standby has no distributed transactions, and only looks at topics.
        if !transaction::is_standby() {
            own_tables::run(|sql| sql.call_on_segments(&format!("kadb.expect_report('{token}')")))?;
        }
        expect(&token)?;
    }
    Ok(token)
}

/// A scan that consumes nothing can do without its report.
fn append(assignment: &Assignment, line: &str) -> Result<()> {
    match OpenOptions::new().append(true).open(path(&assignment.token)?) {
        Err(error) if error.kind() == ErrorKind::NotFound && assignment.mode != Mode::Consume => Ok(()),
        file => Ok(file?.write_all(format!("{line}\n").as_bytes())?),
    }
}

/// Comes before the first row, so that rows without a report cannot go unnoticed.
pub fn claim(assignment: &Assignment) -> Result<()> {
    if host::role() == Role::Segment { append(assignment, CLAIM) } else { Ok(()) }
}

pub fn post(node: &Node, assignment: &Assignment, report: &Report) -> Result<()> {
    let line = serde_json::to_string(report).map_err(io::Error::from)?;
    if assignment.is_timed {
        node.send_note(&format!("{} {line}", assignment.token));
    }
    append(assignment, &line)
}

/// The reports that segments have sent ahead for EXPLAIN ANALYZE.
pub fn sent_ahead(node: &Node, assignment: &Assignment) -> Vec<Report> {
    let report = |line: &str| serde_json::from_str(line.strip_prefix(&assignment.token)?.strip_prefix(' ')?).ok();
    node.notes().lines().filter_map(report).collect()
}

/// Empty if the file is missing.
fn take(token: &str) -> Result<String> {
    let path = path(token)?;
    let text = match fs::read_to_string(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        text => text?,
    };
    // Rejects stay to the end, as a rollback to a savepoint may have them stored again.
    if !path.with_extension(REJECTS).exists() {
        remove(&path);
        OWNED.with_borrow_mut(|owned| owned.retain(|owned| *owned != path));
    }
    Ok(text)
}

/// `kadb.collect_report(token)`.
pub fn collect_report(call: &Call) -> Result<Datum> {
    Ok(call.text_result(&take(&call.text(0))?))
}

/// The reports of one host or of all segments.
#[derive(Default)]
pub struct Collected {
    pub reports: Vec<Report>,
    /// A file is missing, or a reader started and did not report.
    pub is_incomplete: bool,
}

impl Collected {
    fn add(&mut self, text: &str) {
        let before = self.reports.len();
        self.reports.extend(text.lines().skip(1).filter_map(|line| serde_json::from_str(line).ok()));
        self.is_incomplete |=
            text.is_empty() || text.lines().filter(|line| *line == CLAIM).count() != self.reports.len() - before;
    }
}

/// Returns what was posted beside the coordinator, and what on the segments.
pub fn collect(assignment: &Assignment) -> Result<(Collected, Collected)> {
    let (mut here, mut segments) = (Collected::default(), Collected::default());
    if host::role() != Role::Coordinator || transaction::is_standby() {
        return Ok((here, segments));
    }
    here.add(&take(&assignment.token)?);
    let rows = own_tables::run(|sql| sql.on_segments(&format!("kadb.collect_report('{}')", assignment.token)))?;
    segments.is_incomplete = rows.len() != host::segment_count();
    for text in rows.iter().flatten() {
        segments.add(text.as_deref().unwrap_or_default());
    }
    Ok((here, segments))
}

pub fn create_rejects(token: &str) -> Result<File> {
    let path = path(token)?;
    if host::role() == Role::Standalone {
        OWNED.with_borrow_mut(|owned| owned.push(path.clone()));
    }
    let file = create(&path.with_extension(REJECTS))?;
    // If the writer has already given up, nobody else would remove this file.
    if host::role() == Role::Segment && !path.exists() {
        remove(&path);
    }
    Ok(file)
}

pub fn open_rejects(token: &str) -> Result<Option<File>> {
    match File::open(path(token)?.with_extension(REJECTS)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        file => Ok(Some(file?)),
    }
}
