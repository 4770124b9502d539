//! Gives each transactional producer an id that no other live one has.
//!
//! Brokers keep an id for days, so there are only as many as have ever been in use at once. The
//! producer that gets the id of one that has crashed also ends the transaction that it left open.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::Path;

use crate::client::TransactionalId;

/// The id is the prefix, a name of this server, and the lowest number whose file in `directory` is not locked.
pub(crate) fn take(prefix: &str, directory: &Path) -> io::Result<TransactionalId> {
    let server = server_name(directory)?;
    for number in 0.. {
        let file = File::create(directory.join(format!("kadb_producer_{number}.lock")))?;
        match file.try_lock() {
            Ok(()) => return Ok(TransactionalId { name: format!("{prefix}{server}-{number}"), _lock: file }),
            Err(TryLockError::WouldBlock) => {}
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
    Err(io::ErrorKind::QuotaExceeded.into())
}

/// A random one, which is kept in a file. A copy of the server gets another, as the file's name
/// has the host's name and the directory's own number.
fn server_name(directory: &Path) -> io::Result<String> {
    let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default().replace(['/', '\n'], "");
    let path = directory
        .join(format!("kadb_producers_{host}_{}", std::os::unix::fs::MetadataExt::ino(&directory.metadata()?)));
    let file = File::options().create(true).append(true).open(&path)?;
    file.lock()?;
    let mut name = fs::read_to_string(&path)?;
    if name.len() != 16 || !name.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        name = format!("{:016x}", RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now())));
        fs::write(&path, &name)?;
    }
    Ok(name)
}
