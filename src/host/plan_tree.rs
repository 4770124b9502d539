//! What the plan above a scan may do to it.

use super::node::Node;
use super::{family, items, sys, tag};
use sys::NodeTag::*;

#[derive(Clone, Copy, Default)]
pub struct Place {
    /// It may be asked for its rows a second time.
    pub may_rescan: bool,
    /// It runs anew for each row of an outer query, in that query's process.
    pub is_correlated: bool,
    /// A LIMIT above it can stop while rows are on their way between segments.
    pub may_drop_rows: bool,
}

/// A scan that is not found, below some kind of node that is not known here, may be rescanned.
pub fn place(node: &Node) -> Place {
    // SAFETY: the statement and all its plans are live, and a subplan may be null.
    unsafe {
        let statement = (*node.estate()).es_plannedstmt;
        let subplans =
            items::<sys::Plan>((*statement).subplans).into_iter().zip(1..).filter(|(plan, _)| !plan.is_null());
        let roots = subplans.map(|(plan, id)| {
            let is_correlated = sys::bms_num_members((*plan).extParam) > 0;
            let may_rescan = is_correlated || sys::bms_is_member(id, (*statement).rewindPlanIDs);
            (plan, Place { may_rescan, is_correlated, may_drop_rows: false }, false)
        });
        let mut pending: Vec<_> = roots.chain([((*statement).planTree, Place::default(), false)]).collect();
        while let Some((plan, mut place, mut limited)) = pending.pop() {
            if plan == node.plan().cast() {
                return place;
            }
            match tag(plan) {
                T_Limit => limited = true,
                // These read all their input first.
                T_Sort | T_Agg | T_Hash => limited = false,
                T_RecursiveUnion => place.may_rescan = true,
                // What lies below runs once, in other processes.
                _ if family::is_motion(plan) => {
                    place = Place { may_drop_rows: place.may_drop_rows || limited, ..Place::default() }
                }
                _ => {}
            }
            let inner = Place { may_rescan: place.may_rescan || tag(plan) == T_NestLoop, ..place };
            let others = match tag(plan) {
                T_Append => items((*plan.cast::<sys::Append>()).appendplans),
                T_ModifyTable => items(family::modify_plans(plan.cast())),
                T_SubqueryScan => vec![(*plan.cast::<sys::SubqueryScan>()).subplan],
                _ => Vec::new(),
            };
            let children = others
                .into_iter()
                .chain([(*plan).lefttree])
                .map(|child| (child, place))
                .chain([((*plan).righttree, inner)]);
            pending
                .extend(children.filter(|(child, _)| !child.is_null()).map(|(child, place)| (child, place, limited)));
        }
        Place { may_rescan: true, ..Place::default() }
    }
}
