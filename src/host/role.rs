//! Where in a cluster this process runs, and how it plans.

/// The part that this process plays.
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(dead_code, reason = "each family of servers has only some of these")]
pub enum Role {
    /// PostgreSQL: coordinator and only segment in one.
    Standalone,
    Coordinator,
    /// It runs a slice of a plan that the coordinator sent.
    Segment,
    /// A direct connection to one node of a Greenplum cluster.
    Utility,
}

/// The place of this process among those that run a plan node.
#[derive(Clone, Copy)]
pub struct Rank {
    /// From 0.
    pub index: usize,
    pub count: usize,
}

impl Rank {
    pub const ALONE: Self = Self { index: 0, count: 1 };
}

/// How Greenplum is to plan a statement. PostgreSQL needs no such help.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Planning {
    AsTheSessionSays,
    /// Without GPORCA, which would take longer to plan a small statement than that takes to run.
    Quickly,
    /// And with nested loops for its joins, which Greenplum avoids even for a few rows.
    ByIndex,
}
