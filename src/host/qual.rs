//! A scan's WHERE conditions, as far as they compare a column with a value.

use std::ptr::null_mut;

use kadb_decode::time::MICROS_PER_DAY;

use super::node::Node;
use super::raw::{items, tag};
use super::types::EPOCH_DAYS;
use super::{Oid, encoding, family, oid, sys};
use sys::NodeTag::*;

pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    /// True if the column, numbered from 0, compares so with any of the operand's values.
    Compare(usize, Comparison, Operand),
    /// May be true for any row.
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Less,
    AtMost,
    Equal,
    AtLeast,
    Greater,
}

/// An expression that is the same for all rows of one pass over the table.
pub struct Operand {
    expression: *mut sys::Expr,
    state: *mut sys::ExprState,
    /// Of the value, or of the elements of a list.
    pub type_oid: Oid,
    is_list: bool,
}

impl Operand {
    /// Integers, or microseconds since 1970. NULLs, which match nothing, are left out.
    pub fn values(&mut self, node: &Node) -> Vec<i64> {
        let (mut is_null, mut count) = (false, 0);
        let (mut datums, mut nulls) = (null_mut(), null_mut());
        // SAFETY: the expression belongs to the node's plan, its state lasts as long as the scan,
        // and a list is an array of `type_oid` with `count` elements.
        let datums = unsafe {
            if self.state.is_null() {
                self.state = node.for_whole_scan(|| sys::ExecInitExpr(self.expression, node.0.cast()));
            }
            match family::evaluate(self.state, (*node.0).ss.ps.ps_ExprContext, &mut is_null).value() {
                _ if is_null => Vec::new(),
                datum if !self.is_list => vec![datum],
                array => {
                    let (element, mut length, mut by_value, mut align) = (self.type_oid.into(), 0, false, 0);
                    sys::get_typlenbyvalalign(element, &mut length, &mut by_value, &mut align);
                    let array = sys::pg_detoast_datum(array as _).cast();
                    sys::deconstruct_array(
                        array,
                        element,
                        length.into(),
                        by_value,
                        align,
                        &mut datums,
                        &mut nulls,
                        &mut count,
                    );
                    (0..count as usize).filter(|at| !*nulls.add(*at)).map(|at| (*datums.add(at)).value()).collect()
                }
            }
        };
        let value = |datum: usize| match self.type_oid {
            oid::INT2 => (datum as i16).into(),
            oid::INT4 => (datum as i32).into(),
            oid::DATE => (i64::from(datum as i32) + EPOCH_DAYS).saturating_mul(MICROS_PER_DAY),
            oid::TIMESTAMP | oid::TIMESTAMPTZ => (datum as i64).saturating_add(EPOCH_DAYS * MICROS_PER_DAY),
            _ => datum as i64,
        };
        datums.into_iter().map(value).collect()
    }
}

/// The executor still checks every row against the conditions.
pub fn condition(node: &Node) -> Condition {
    // SAFETY: a plan's conditions are a list of expressions.
    unsafe { Condition::All(list((*node.plan()).scan.plan.qual, 0)) }
}

/// # Safety
/// `expressions` is a list of live expressions.
unsafe fn list(expressions: *mut sys::List, depth: usize) -> Vec<Condition> {
    const DEPTH: usize = 32;
    // SAFETY: the caller's promise, and each cast follows a look at the tag.
    let parse = |expression: *mut sys::Expr| unsafe {
        let (logic, single, many) = (
            expression.cast::<sys::BoolExpr>(),
            expression.cast::<sys::OpExpr>(),
            expression.cast::<sys::ScalarArrayOpExpr>(),
        );
        match tag(expression) {
            _ if depth > DEPTH => None,
            T_BoolExpr if (*logic).boolop == sys::BoolExprType::AND_EXPR => {
                Some(Condition::All(list((*logic).args, depth + 1)))
            }
            T_BoolExpr if (*logic).boolop == sys::BoolExprType::OR_EXPR => {
                Some(Condition::Any(list((*logic).args, depth + 1)))
            }
            T_OpExpr => comparison((*single).opno, (*single).args, false),
            T_ScalarArrayOpExpr if (*many).useOr => comparison((*many).opno, (*many).args, true),
            _ => None,
        }
    };
    // SAFETY: the caller's promise.
    unsafe { items(expressions) }.into_iter().map(|expression| parse(expression).unwrap_or(Condition::Other)).collect()
}

/// # Safety
/// `arguments` is a list of live expressions.
unsafe fn comparison(operator: sys::Oid, arguments: *mut sys::List, is_list: bool) -> Option<Condition> {
    use Comparison::*;
    /// An operator that a user made could mean anything.
    const FIRST_USER_OID: Oid = 16_384;
    const TYPES: [Oid; 6] = [oid::INT2, oid::INT4, oid::INT8, oid::DATE, oid::TIMESTAMP, oid::TIMESTAMPTZ];
    // SAFETY: the caller's promise, and the cast follows a look at the tag.
    unsafe {
        let [left, right] = items::<sys::Node>(arguments)[..] else { return None };
        let is_flipped = tag(left) != T_Var && !is_list;
        let (column, operand) = if is_flipped { (right, left) } else { (left, right) };
        if operator.to_u32() >= FIRST_USER_OID || tag(column) != T_Var {
            return None;
        }
        let at = ["<", "<=", "=", ">=", ">"]
            .iter()
            .position(|name| *name == encoding::from_server(sys::get_opname(operator)))?;
        let comparison = [Less, AtMost, Equal, AtLeast, Greater][if is_flipped { 4 - at } else { at }];
        let type_oid =
            if is_list { sys::get_element_type(sys::exprType(operand)) } else { sys::exprType(operand) }.to_u32();
        let varies = sys::contain_var_clause(operand)
            || sys::contain_volatile_functions(operand)
            || sys::contain_subplans(operand);
        let column = usize::try_from((*column.cast::<sys::Var>()).varattno - 1).ok()?;
        let operand = Operand { expression: operand.cast(), state: null_mut(), type_oid, is_list };
        (TYPES.contains(&type_oid) && !varies).then_some(Condition::Compare(column, comparison, operand))
    }
}
