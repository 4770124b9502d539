//! What the catalogs say about foreign tables, servers, user mappings and roles.

use std::ffi::CStr;

use super::encoding::{from_server, to_server};
use super::raw::items;
use super::{Oid, family, sys};

pub use family::runs_on_segments;

pub type OptionList = Vec<(String, String)>;

/// The catalogs that the validator is told about. Their OIDs are fixed.
pub const WRAPPERS: Oid = 2328;
pub const SERVERS: Oid = 1417;
pub const USER_MAPPINGS: Oid = 1418;
pub const FOREIGN_TABLES: Oid = 3118;

const ACCESS_SHARE_LOCK: i32 = 1;

pub struct Object {
    pub name: String,
    pub owner: Oid,
    pub options: OptionList,
}

pub struct Server {
    pub server: Object,
    pub wrapper: Object,
    /// The user's, or else that of PUBLIC, or else none.
    pub mapping: OptionList,
    /// Its wrapper has our handler.
    pub is_ours: bool,
}

pub struct ForeignTable {
    pub schema: String,
    pub table: Object,
    pub server: Server,
}

pub struct Attribute {
    /// From 0, counting dropped columns.
    pub index: usize,
    pub name: String,
    pub type_oid: Oid,
    pub typmod: i32,
    pub not_null: bool,
    pub options: OptionList,
}

/// # Safety
/// `list` is null or a list of DefElem.
pub(super) unsafe fn options(list: *mut sys::List) -> OptionList {
    // SAFETY: the caller's promise.
    unsafe {
        items::<sys::DefElem>(list)
            .into_iter()
            .map(|option| (from_server((*option).defname), from_server(sys::defGetString(option))))
            .collect()
    }
}

/// # Safety
/// `server` is live.
unsafe fn describe_server(server: *mut sys::ForeignServer, user: Oid) -> Server {
    // SAFETY: the caller's promise. The look-ups return live copies or raise an error.
    unsafe {
        let (id, wrapper) = ((*server).serverid, sys::GetForeignDataWrapper((*server).fdwid));
        let key = |oid: Oid| sys::Datum::from(oid as usize);
        let cache = sys::SysCacheIdentifier::USERMAPPINGUSERSERVER as _;
        let is_mapped = [user, 0]
            .into_iter()
            .any(|user| sys::SearchSysCacheExists(cache, key(user), key(id.to_u32()), key(0), key(0)));
        let handler = (*wrapper).fdwhandler;
        Server {
            server: Object {
                name: from_server((*server).servername),
                owner: (*server).owner.to_u32(),
                options: options((*server).options),
            },
            wrapper: Object {
                name: from_server((*wrapper).fdwname),
                owner: (*wrapper).owner.to_u32(),
                options: options((*wrapper).options),
            },
            mapping: if is_mapped { options((*sys::GetUserMapping(user.into(), id)).options) } else { Vec::new() },
            is_ours: from_server(sys::get_func_name(handler)) == "fdw_handler"
                && sys::get_func_namespace(handler).to_u32() == sys::get_namespace_oid(c"kadb".as_ptr(), true).to_u32(),
        }
    }
}

pub fn server(name: &str, user: Oid) -> Option<Server> {
    // SAFETY: the look-up returns null or a live copy.
    unsafe {
        let server = sys::GetForeignServerByName(to_server(name), true);
        (!server.is_null()).then(|| describe_server(server, user))
    }
}

/// Runs `work` on a relation, which stays locked against changes until the transaction ends.
fn with_relation<T>(oid: Oid, work: impl FnOnce(sys::Relation) -> T) -> Option<T> {
    // SAFETY: the relation is pinned until it is closed, or until an error releases it.
    unsafe {
        sys::LockRelationOid(oid.into(), ACCESS_SHARE_LOCK);
        let relation = Some(sys::RelationIdGetRelation(oid.into())).filter(|relation| !relation.is_null())?;
        let result = work(relation);
        sys::RelationClose(relation);
        Some(result)
    }
}

pub fn is_foreign_table(oid: Oid) -> bool {
    // SAFETY: any OID is accepted.
    unsafe { sys::get_rel_relkind(oid.into()) as u8 == b'f' }
}

pub fn exists(relation: Oid) -> bool {
    // SAFETY: any OID is accepted.
    unsafe { sys::get_rel_relkind(relation.into()) != 0 }
}

pub struct Relation {
    pub oid: Oid,
    /// Quoted, and with its schema.
    pub name: String,
    pub owner: Oid,
    /// As in `pg_class.relkind`.
    pub kind: u8,
    /// As in `pg_class.relpersistence`.
    persistence: u8,
    pub has_children: bool,
    pub has_rules: bool,
}

impl Relation {
    pub fn is_temporary(&self) -> bool {
        self.persistence == b't'
    }
}

/// It stays locked against changes until the transaction ends.
pub fn describe(oid: Oid) -> Option<Relation> {
    // SAFETY: the relation is open.
    with_relation(oid, |relation| unsafe {
        let class = (*relation).rd_rel;
        let [schema, name] =
            [sys::get_namespace_name((*class).relnamespace).cast_const(), (*class).relname.data.as_ptr()]
                .map(|name| from_server(sys::quote_identifier(name)));
        Relation {
            oid,
            name: format!("{schema}.{name}"),
            owner: (*class).relowner.to_u32(),
            kind: (*class).relkind as u8,
            persistence: (*class).relpersistence as u8,
            has_children: (*class).relhassubclass,
            has_rules: (*class).relhasrules,
        }
    })
}

/// A column of a relation, by its index as in `Attribute`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ColumnId {
    pub relation: Oid,
    pub index: usize,
}

/// The column that a view's column passes on as it is, if there is one.
pub fn origin(column: ColumnId) -> Option<ColumnId> {
    // SAFETY: the relation is open and a view, and a query's target list is of TargetEntry.
    let read = |relation: sys::Relation| unsafe {
        if (*(*relation).rd_rel).relkind as u8 != b'v' {
            return None;
        }
        let entry = *items::<sys::TargetEntry>((*sys::get_view_query(relation)).targetList).get(column.index)?;
        Some(ColumnId { relation: (*entry).resorigtbl.to_u32(), index: usize::try_from((*entry).resorigcol - 1).ok()? })
    };
    with_relation(column.relation, read)?
}

/// Without domains, once with its modifier and once without. A name that `search_path` does not find is qualified.
pub fn base_type_names(type_oid: Oid, mut typmod: i32) -> [String; 2] {
    // SAFETY: an unknown type is an error, and the call returns a C string.
    unsafe {
        let base = sys::getBaseTypeAndTypmod(type_oid.into(), &mut typmod);
        [typmod, -1].map(|typmod| from_server(sys::format_type_with_typemod(base, typmod)))
    }
}

pub fn database() -> Oid {
    // SAFETY: set once, when the process connects.
    unsafe { sys::MyDatabaseId }.to_u32()
}

/// A table, a view, an index or the like. A schema that does not exist is an error.
pub fn relation(schema: &str, name: &str) -> Option<Oid> {
    // SAFETY: both names are C strings.
    let oid = unsafe { sys::get_relname_relid(to_server(name), sys::get_namespace_oid(to_server(schema), false)) };
    Some(oid.to_u32()).filter(|oid| *oid != 0)
}

/// With the mapping of `user`.
pub fn foreign_table(oid: Oid, user: Oid) -> Option<ForeignTable> {
    // SAFETY: the relation is open, and the look-ups return live copies or raise an error.
    unsafe {
        with_relation(Some(oid).filter(|oid| is_foreign_table(*oid))?, |relation| {
            let (class, table) = ((*relation).rd_rel, sys::GetForeignTable(oid.into()));
            let name = from_server((*class).relname.data.as_ptr());
            ForeignTable {
                schema: from_server(sys::get_namespace_name((*class).relnamespace)),
                table: Object { name, owner: (*class).relowner.to_u32(), options: options((*table).options) },
                server: describe_server(sys::GetForeignServer((*table).serverid), user),
            }
        })
    }
}

#[derive(Default)]
pub struct Attributes {
    /// The columns that are not dropped.
    pub live: Vec<Attribute>,
    /// The number of all.
    pub width: usize,
}

pub fn attributes(table: Oid) -> Attributes {
    // SAFETY: the relation is open, and the indexes are within its descriptor.
    let read = |relation: sys::Relation| unsafe {
        let count = (*(*relation).rd_att).natts;
        let live = (0..count).filter(|at| !(*family::attribute((*relation).rd_att, *at)).attisdropped).map(|at| {
            let attribute = family::attribute((*relation).rd_att, at);
            Attribute {
                index: at as usize,
                type_oid: (*attribute).atttypid.to_u32(),
                typmod: (*attribute).atttypmod,
                not_null: (*attribute).attnotnull,
                name: from_server((*attribute).attname.data.as_ptr()),
                options: options(sys::GetForeignColumnOptions(table.into(), at as i16 + 1)),
            }
        });
        Attributes { live: live.collect(), width: count as usize }
    };
    with_relation(table, read).unwrap_or_default()
}

/// One of the extension's tables, if it exists. This takes no lock.
pub fn own_table(name: &CStr) -> Option<Oid> {
    // SAFETY: both names are C strings, and both calls return zero for an unknown one.
    let table = unsafe { sys::get_relname_relid(name.as_ptr(), sys::get_namespace_oid(c"kadb".as_ptr(), true)) };
    Some(table.to_u32()).filter(|table| *table != 0)
}

/// The owner of one of the extension's tables, if it exists.
pub fn owner_of_own_table(name: &CStr) -> Option<Oid> {
    // SAFETY: the relation is open while it is read.
    with_relation(own_table(name)?, |relation| unsafe { (*(*relation).rd_rel).relowner.to_u32() })
}

pub fn current_user() -> Oid {
    // SAFETY: no preconditions.
    unsafe { sys::GetUserId() }.to_u32()
}

pub fn is_superuser(role: Oid) -> bool {
    // SAFETY: an unknown role is no superuser.
    unsafe { sys::superuser_arg(role.into()) }
}

/// Whether `member` may do all that `role` may. A superuser always may.
pub fn acts_for(member: Oid, role: Oid) -> bool {
    // SAFETY: any OIDs are accepted.
    unsafe { sys::has_privs_of_role(member.into(), role.into()) }
}

pub fn may_select(table: Oid) -> bool {
    const SELECT: u8 = 1 << 1;
    // SAFETY: an unknown table is an error.
    unsafe { sys::pg_class_aclcheck(table.into(), sys::GetUserId(), SELECT.into()) == sys::AclResult::ACLCHECK_OK }
}

pub fn quote_identifier(name: &str) -> String {
    // SAFETY: it takes and returns a C string.
    unsafe { from_server(sys::quote_identifier(to_server(name))) }
}

pub fn quote_literal(text: &str) -> String {
    // SAFETY: it takes and returns a C string.
    unsafe { from_server(sys::quote_literal_cstr(to_server(text))) }
}
