//! What a load is to run.

use crate::matching::{Matching, check_append};
use crate::merge::{Merge, overriding};
use crate::mistake::Result;
use crate::request::{Mode, Request};
use crate::tables::{Server, Source, Target};
use crate::text::{identifier, list};

pub enum Plan {
    /// Its one statement.
    Append(String),
    Merge(Box<Merge>),
}

impl Plan {
    /// `family` keeps apart temporary tables that only seem to have the same columns.
    pub fn new(source: &Source, target: Target, request: &Request, server: Server, family: u64) -> Result<Self> {
        if request.mode != Mode::Append {
            return Ok(Self::Merge(Box::new(Merge::new(source, target, request, server, family)?)));
        }
        check_append(&target, request)?;
        let matching = Matching::new(source, &target, request)?;
        let names = list(matching.pairs.iter().map(|pair| identifier(&pair.source.name)), ", ");
        let order =
            matching.order_by.as_ref().map(|order_by| format!(" ORDER BY {}", order_by.sql)).unwrap_or_default();
        Ok(Self::Append(format!(
            "INSERT INTO {} ({names}){} SELECT {names} FROM {} AS source{order}",
            target.name,
            overriding(&matching),
            source.name
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Index, IndexKind, MistakeKind, Part, SourceColumn, TargetColumn, Thinning};

    fn plan(request: Request) -> Result<Plan> {
        let of_source = |(name, part): (&str, Part)| SourceColumn {
            name: name.into(),
            full_type: "integer".into(),
            base_type: "integer".into(),
            part,
            original_name: name.into(),
        };
        let of_target = |name: &str| TargetColumn {
            name: name.into(),
            full_type: "integer".into(),
            base_type: "integer".into(),
            ..TargetColumn::default()
        };
        let columns = [("id", Part::Data), ("a\"b", Part::Data), ("version", Part::Data), ("off", Part::Offset)];
        let target = Target {
            name: "t".into(),
            columns: ["id", "a\"b", "version", "own"].map(of_target).into(),
            indexes: vec![Index { columns: vec!["id".into()], kind: IndexKind::Primary }],
            ..Target::default()
        };
        Plan::new(
            &Source { name: "s".into(), columns: columns.map(of_source).into() },
            target,
            &request,
            Server::Postgres,
            0,
        )
    }

    fn merging(update_when: Option<&str>, delete_when: Option<&str>) -> Request {
        let (update_when, delete_when) = (update_when.map(Into::into), delete_when.map(Into::into));
        Request { mode: Mode::Merge, update_when, delete_when, ..Request::default() }
    }

    fn thinning(request: Request) -> Thinning {
        let Ok(Plan::Merge(merge)) = plan(request) else { panic!("no merge") };
        merge.thinning(false)
    }

    #[test]
    fn an_append_quotes_names_and_leaves_metadata_out() {
        let Ok(Plan::Append(statement)) = plan(Request::default()) else { panic!("no append") };
        let names = r#""id", "a""b", "version""#;
        assert_eq!(statement, format!("INSERT INTO t ({names}) SELECT {names} FROM s AS source"));
    }

    #[test]
    fn changes_are_left_out_only_where_no_condition_can_tell() {
        assert_eq!(thinning(merging(None, None)), Thinning::Last);
        assert_eq!(thinning(merging(None, Some("source.version < 0 /* target */"))), Thinning::Last);
        for condition in ["source.version > target.version", "TARGET.version <= source.\"version\"", "source.id > 0"] {
            assert!(matches!(thinning(merging(Some(condition), None)), Thinning::Best { .. }), "{condition}");
        }
        for condition in ["source.version < target.version", "source.id > target.id", "own = 1", "f(target)"] {
            assert_eq!(thinning(merging(Some(condition), None)), Thinning::None, "{condition}");
            assert_eq!(thinning(merging(None, Some(condition))), Thinning::None, "{condition}");
        }
    }

    #[test]
    fn a_condition_cannot_leave_its_parentheses() {
        for condition in ["true) OR (true", "true; SELECT 1", "(true", "-- nothing"] {
            assert_eq!(plan(merging(Some(condition), None)).err().map(|it| it.kind), Some(MistakeKind::Syntax));
        }
    }
}
