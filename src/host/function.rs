//! Arguments and results of SQL functions. One that is not declared STRICT reads its arguments through `given`.

use std::ffi::c_int;
use std::ptr::null_mut;
use std::time::Duration;

use super::datum::{Arena, Datum};
use super::encoding::{from_server, to_server};
use super::raw::{in_memory, tag};
use super::{Oid, catalog, family, oid, sys};
use crate::error::{Error, Result, State};

/// A column of a result. Its SQL declaration must have the matching type.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Null,
    /// Also for `oid` and `boolean`.
    Integer(i64),
    Text(&'a str),
    Bytes(&'a [u8]),
}

impl<'a> Value<'a> {
    pub fn text(value: &'a Option<String>) -> Self {
        value.as_deref().map_or(Self::Null, Self::Text)
    }

    pub fn integer(value: Option<impl Into<i64>>) -> Self {
        value.map_or(Self::Null, |value| Self::Integer(value.into()))
    }
}

/// A call of one of our functions, whose SQL declaration fixes the types of its arguments.
pub struct Call(pub(super) sys::FunctionCallInfo);

impl Call {
    fn argument(&self, index: c_int) -> usize {
        // SAFETY: the call is live, and the index is checked.
        unsafe {
            assert!(index < (*self.0).nargs.into(), "a function is declared with too few arguments");
            assert!(!family::is_null_argument(self.0, index), "a function is not declared STRICT");
            family::argument(self.0, index).value()
        }
    }

    /// `None` if the argument is NULL.
    pub fn given<T>(&self, index: c_int, read: fn(&Self, c_int) -> T) -> Option<T> {
        // SAFETY: the call is live, and the index is checked.
        let is_null = unsafe { index < (*self.0).nargs.into() && family::is_null_argument(self.0, index) };
        (!is_null).then(|| read(self, index))
    }

    pub fn boolean(&self, index: c_int) -> bool {
        self.argument(index) as u8 != 0
    }

    /// `None` if it is negative. A month has 30 days.
    pub fn interval(&self, index: c_int) -> Option<Duration> {
        // SAFETY: the argument is declared as an interval.
        let sys::Interval { time, day, month } = unsafe { *(self.argument(index) as *const sys::Interval) };
        let micros = (i128::from(month) * 30 + i128::from(day)) * 86_400_000_000 + i128::from(time);
        (micros >= 0).then(|| Duration::from_micros(micros.try_into().unwrap_or(u64::MAX)))
    }

    /// A NULL among them is an empty text.
    pub fn texts(&self, index: c_int) -> Vec<String> {
        let (mut items, mut nulls, mut count) = (null_mut(), null_mut(), 0);
        // SAFETY: the argument is declared as an array of text, and the call fills both arrays with `count` entries.
        unsafe {
            let array = sys::pg_detoast_datum(self.argument(index) as _).cast();
            sys::deconstruct_array(array, oid::TEXT.into(), -1, false, b'i' as _, &mut items, &mut nulls, &mut count);
            let text = |at: usize| {
                if *nulls.add(at) { null_mut() } else { sys::text_to_cstring((*items.add(at)).value() as _) }
            };
            (0..count as usize).map(|at| from_server(text(at))).collect()
        }
    }

    pub fn oid(&self, index: c_int) -> Oid {
        self.argument(index) as Oid
    }

    pub fn bigint(&self, index: c_int) -> i64 {
        self.argument(index) as i64
    }

    pub fn text(&self, index: c_int) -> String {
        // SAFETY: the argument is declared as text.
        unsafe { from_server(sys::text_to_cstring(self.argument(index) as _)) }
    }

    pub fn options(&self, index: c_int) -> catalog::OptionList {
        // SAFETY: the argument is declared as an array of text.
        unsafe { catalog::options(sys::untransformRelOptions(self.argument(index).into())) }
    }

    pub fn text_result(&self, text: &str) -> Datum {
        // SAFETY: it takes a C string.
        Datum(unsafe { sys::cstring_to_text(to_server(text)) } as usize)
    }

    /// Starts the result of a function that returns a set of records.
    pub fn rows(&self) -> Result<RowSet> {
        // SAFETY: this is the server's protocol for a materialised result, which lives in the
        // query's memory. `resultinfo` is null or a node.
        unsafe {
            let info = (*self.0).resultinfo.cast::<sys::ReturnSetInfo>();
            let materialize = sys::SetFunctionReturnMode::SFRM_Materialize;
            if info.is_null()
                || tag(info) != sys::NodeTag::T_ReturnSetInfo
                || (*info).allowedModes & materialize as c_int == 0
            {
                return Err(Error::new(
                    State::NOT_SUPPORTED,
                    "this function returns a set, which cannot be taken here",
                ));
            }
            let mut desc = null_mut();
            if sys::get_call_result_type(self.0, null_mut(), &mut desc) != sys::TypeFuncClass::TYPEFUNC_COMPOSITE {
                return Err(Error::new(State::INTERNAL, "a function is declared with the wrong result"));
            }
            in_memory((*(*info).econtext).ecxt_per_query_memory, || {
                let (desc, store) =
                    (sys::CreateTupleDescCopy(desc), sys::tuplestore_begin_heap(true, false, sys::work_mem));
                ((*info).returnMode, (*info).setResult, (*info).setDesc) = (materialize, store, desc);
                Ok(RowSet { store, desc, arena: Arena::default() })
            })
        }
    }
}

pub struct RowSet {
    store: *mut sys::Tuplestorestate,
    desc: sys::TupleDesc,
    arena: Arena,
}

impl RowSet {
    pub fn push(&mut self, row: &[Value]) {
        self.arena.reset();
        let datum = |value: &Value| match value {
            Value::Null => Datum::default(),
            Value::Integer(value) => Datum::integer(*value),
            Value::Bytes(bytes) => self.arena.varlena(bytes),
            // SAFETY: `to_server` returns a new C string.
            Value::Text(text) => unsafe {
                let converted = to_server(text);
                let datum = self.arena.varlena(std::ffi::CStr::from_ptr(converted).to_bytes());
                sys::pfree(converted.cast());
                datum
            },
        };
        let (mut values, mut nulls): (Vec<_>, Vec<_>) =
            row.iter().map(|value| (datum(value), matches!(value, Value::Null))).unzip();
        // SAFETY: there is a value of the declared type for each column, and the call copies them.
        unsafe {
            assert_eq!(row.len(), (*self.desc).natts as usize, "a function is declared with other columns");
            sys::tuplestore_putvalues(self.store, self.desc, values.as_mut_ptr().cast(), nulls.as_mut_ptr());
        }
    }
}
