//! Locks that last until the transaction ends. They take part in the server's search for deadlocks.
//!
//! Unless it is said otherwise, the server itself never takes them, so they keep out only other callers.

use std::ffi::{CStr, c_int};

use super::{Oid, catalog, sys};

#[derive(Clone, Copy)]
pub enum Mode {
    Shared = 1,
    /// It waits for all that are `Shared` or `Exclusive`, and they for it.
    Exclusive = 8,
}

#[derive(Clone, Copy)]
pub struct Lock {
    class: Oid,
    object: Oid,
    part: u16,
}

/// Returns false if it would have to wait.
fn try_acquire(database: Oid, Lock { class, object, part }: Lock, mode: c_int) -> bool {
    let tag = sys::LOCKTAG {
        locktag_field1: database,
        locktag_field2: class,
        locktag_field3: object,
        locktag_field4: part,
        locktag_type: sys::LockTagType::LOCKTAG_OBJECT as u8,
        locktag_lockmethodid: 1,
    };
    // SAFETY: any object can be locked, and the call copies the tag.
    unsafe { sys::LockAcquire(&tag, mode, false, true) != sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL }
}

impl Lock {
    /// Of a table's entry in `pg_foreign_table`.
    pub fn of_foreign_table(table: Oid) -> Self {
        Self { class: catalog::FOREIGN_TABLES, object: table, part: 0 }
    }

    /// It stands for whatever the caller means by the two numbers. `kind` is not zero.
    pub fn named(kind: u16, object: u32) -> Self {
        Self { class: catalog::WRAPPERS, object, part: kind }
    }

    /// `DROP EXTENSION` takes it exclusively, before anything else.
    pub fn of_extension() -> Self {
        const EXTENSIONS: Oid = 3079;
        // SAFETY: it takes a C string, and returns zero for an unknown name.
        let extension = unsafe { sys::get_extension_oid(c"kadb_fdw".as_ptr(), true) };
        Self { class: EXTENSIONS, object: extension.to_u32(), part: 0 }
    }

    pub fn take(self, mode: Mode) {
        // SAFETY: any object can be locked.
        unsafe { sys::LockDatabaseObject(self.class.into(), self.object.into(), self.part, mode as c_int) }
    }

    /// Returns false if it would have to wait.
    pub fn try_to_take(self, mode: Mode) -> bool {
        try_acquire(catalog::database(), self, mode as c_int)
    }
}

/// Keeps these tables of the extension from being altered. Returns false if one of them does not exist.
///
/// While it waits for one it holds none of the others, so whoever has that one can take them too.
pub fn share_own_tables(names: &[&CStr]) -> bool {
    const MODE: c_int = Mode::Shared as c_int;
    loop {
        let tables: Option<Vec<_>> = names.iter().map(|name| catalog::own_table(name).map(sys::Oid::from)).collect();
        let Some(tables) = tables else { return false };
        // SAFETY: any OID can be locked, and only the locks that were taken here are released.
        unsafe {
            let taken = tables.iter().take_while(|table| sys::ConditionalLockRelationOid(**table, MODE)).count();
            let Some(&busy) = tables.get(taken) else { return true };
            for table in &tables[..taken] {
                sys::UnlockRelationOid(*table, MODE);
            }
            sys::LockRelationOid(busy, MODE);
            sys::UnlockRelationOid(busy, MODE);
        }
    }
}

/// Whether a statement is waiting for all other sessions to leave this database, in order to drop, rename or copy it.
pub fn is_database_wanted() -> bool {
    const DATABASES: Oid = 1262;
    /// What a session takes when it connects.
    const ROW_EXCLUSIVE: c_int = 3;
    !try_acquire(0, Lock { class: DATABASES, object: catalog::database(), part: 0 }, ROW_EXCLUSIVE)
}
