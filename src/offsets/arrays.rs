//! SQL arrays that are indexed by partition, so that one statement needs no join. Their elements
//! never need quotes.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

pub fn joined<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

/// Without a type.
pub fn literal<T: Display>(values: &BTreeMap<i32, T>) -> String {
    let Some(last) = values.keys().next_back().filter(|last| **last >= 0) else { return "'{}'".into() };
    let elements = (0..=*last).map(|partition| values.get(&partition).map_or("NULL".into(), T::to_string));
    format!("'[0:{last}]={{{}}}'", joined(elements))
}

pub fn parse<T: FromStr>(text: &Option<String>) -> BTreeMap<i32, T> {
    let elements = text.as_deref().and_then(|text| text.split_once('{')?.1.strip_suffix('}')).unwrap_or_default();
    elements.split(',').zip(0..).filter_map(|(element, partition)| Some((partition, element.parse().ok()?))).collect()
}
