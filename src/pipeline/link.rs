//! The way to a database's scheduler: lines of JSON on a Unix socket.
//!
//! The socket lies in the data directory, where only the server's own user can reach it, and in
//! a part that backups leave out.

use std::fs::{self, File, Permissions};
use std::io::{self, BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::messages::{Greeting, Status};
use crate::host::Oid;
use crate::host::worker::Spec;

fn path(database: Oid, kind: &str) -> PathBuf {
    format!("pg_stat_tmp/kadb_{database}.{kind}").into()
}

/// Returns false if the server has no room for it. It ends at once if the database has one.
pub fn start_scheduler(database: Oid) -> bool {
    Spec { name: "kadb_fdw scheduler", main: "kadb_scheduler", argument: database.into(), restart_after: Some(2) }
        .start()
}

/// The right to be a database's one scheduler. It ends with the process at the latest.
pub struct Claim {
    pub file: File,
    database: Oid,
}

impl Claim {
    /// `None` if another process has it.
    pub fn take(database: Oid) -> io::Result<Option<Self>> {
        let file = File::options().create(true).truncate(false).write(true).open(path(database, "lock"))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { file, database })),
            Err(fs::TryLockError::WouldBlock) => Ok(None),
            Err(fs::TryLockError::Error(error)) => Err(error),
        }
    }

    pub fn listen(&self) -> io::Result<UnixListener> {
        let path = path(self.database, "socket");
        let _ = fs::remove_file(&path);
        let listener = UnixListener::bind(&path)?;
        fs::set_permissions(&path, Permissions::from_mode(0o600)).map(|()| listener)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(path(self.database, "socket"));
        let _ = self.file.unlock();
    }
}

/// Of a database that is gone.
pub fn remove_files(database: Oid) {
    for kind in ["socket", "lock"] {
        let _ = fs::remove_file(path(database, kind));
    }
}

pub struct Sender(UnixStream);
pub struct Receiver(BufReader<UnixStream>);

pub fn split(stream: UnixStream) -> io::Result<(Sender, Receiver)> {
    Ok((Sender(stream.try_clone()?), Receiver(BufReader::new(stream))))
}

impl Sender {
    /// If the other side is gone, the `Receiver` finds that out.
    pub fn send(&self, message: &impl Serialize) {
        let line = serde_json::to_string(message).unwrap_or_default() + "\n";
        let _ = (&self.0).write_all(line.as_bytes());
    }

    pub fn hang_up(&self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }
}

impl Receiver {
    /// `None` once the other side has hung up.
    pub fn receive<T: DeserializeOwned>(&mut self) -> Option<T> {
        let mut line = String::new();
        self.0.read_line(&mut line).ok()?;
        serde_json::from_str(&line).ok()
    }
}

/// `None` if the database has no scheduler. `patience` bounds each wait for an answer.
pub fn call(database: Oid, greeting: &Greeting, patience: Option<Duration>) -> Option<(Sender, Receiver)> {
    let stream = UnixStream::connect(path(database, "socket")).ok()?;
    stream.set_read_timeout(patience).ok()?;
    let (sender, receiver) = split(stream).ok()?;
    sender.send(greeting);
    Some((sender, receiver))
}

/// `None` if no scheduler answers.
pub fn status(database: Oid) -> Option<Status> {
    call(database, &Greeting::Status, Some(Duration::from_secs(3)))?.1.receive()
}
