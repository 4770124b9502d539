//! What the plan above a scan may do to it.

use super::node::Node;
use super::raw::{items, tag};
use super::{family, sys};
use sys::NodeTag::*;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Runs {
    #[default]
    Once,
    /// It may be asked for its rows a second time.
    Repeatedly,
    /// Anew for each row of an outer query, in that query's process.
    ForEachOuterRow,
}

#[derive(Clone, Copy, Default)]
pub struct Place {
    pub runs: Runs,
    /// A LIMIT above it can stop while rows are on their way between segments.
    pub may_drop_rows: bool,
}

impl Place {
    fn repeated(self) -> Self {
        Self { runs: self.runs.max(Runs::Repeatedly), ..self }
    }
}

/// A part of the plan that is still to be searched.
struct Branch {
    plan: *mut sys::Plan,
    place: Place,
    is_limited: bool,
}

/// A scan that is not found, below some kind of node that is not known here, may be rescanned.
pub fn place(node: &Node) -> Place {
    // SAFETY: the statement and all its plans are live.
    unsafe {
        let mut pending = roots((*node.estate()).es_plannedstmt);
        while let Some(branch) = pending.pop() {
            if branch.plan == node.plan().cast() {
                return branch.place;
            }
            pending.extend(children(branch));
        }
    }
    Place::default().repeated()
}

/// # Safety
/// The statement is live.
unsafe fn roots(statement: *mut sys::PlannedStmt) -> Vec<Branch> {
    let root = |plan, runs| Branch { plan, place: Place { runs, may_drop_rows: false }, is_limited: false };
    let mut roots = Vec::new();
    // SAFETY: the caller's promise, and a subplan is null or live.
    unsafe {
        for (plan, id) in items::<sys::Plan>((*statement).subplans).into_iter().zip(1..) {
            if plan.is_null() {
                continue;
            }
            let runs = if sys::bms_num_members((*plan).extParam) > 0 {
                Runs::ForEachOuterRow
            } else if sys::bms_is_member(id, (*statement).rewindPlanIDs) {
                Runs::Repeatedly
            } else {
                Runs::Once
            };
            roots.push(root(plan, runs));
        }
        roots.push(root((*statement).planTree, Runs::Once));
    }
    roots
}

/// # Safety
/// The branch's plan is live.
unsafe fn children(Branch { plan, mut place, mut is_limited }: Branch) -> Vec<Branch> {
    // SAFETY: the caller's promise, and each cast follows a look at the tag.
    unsafe {
        match tag(plan) {
            T_Limit => is_limited = true,
            // These read all their input first.
            T_Sort | T_Agg | T_Hash => is_limited = false,
            T_RecursiveUnion => place = place.repeated(),
            // What lies below runs once, in other processes.
            _ if family::is_motion(plan) => {
                place = Place { runs: Runs::Once, may_drop_rows: place.may_drop_rows || is_limited };
            }
            _ => {}
        }
        let mut plans = match tag(plan) {
            T_Append => items((*plan.cast::<sys::Append>()).appendplans),
            T_ModifyTable => items(family::modify_plans(plan.cast())),
            T_SubqueryScan => vec![(*plan.cast::<sys::SubqueryScan>()).subplan],
            _ => Vec::new(),
        };
        plans.push((*plan).lefttree);
        let mut children: Vec<_> = plans.into_iter().map(|plan| Branch { plan, place, is_limited }).collect();
        let inner = if tag(plan) == T_NestLoop { place.repeated() } else { place };
        children.push(Branch { plan: (*plan).righttree, place: inner, is_limited });
        children.retain(|child| !child.plan.is_null());
        children
    }
}
