//! Every key that the file can have, asked of the types that read it, and the one that a mistyped key stands for.

use serde::Deserialize;
use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{Deserializer, IntoDeserializer, Visitor};

use super::file::File;

/// Stands for a name that the operator chooses, as in `access.roles.*.rights`.
const ANY: &str = "*";
/// A type that holds itself would have no end.
const MAX_DEPTH: usize = 8;

/// Leads a type down the keys of a path, and stops it there.
#[derive(Clone, Copy)]
struct Probe<'a>(&'a [&'static str]);

/// The keys at the end of the path. A plain value has none.
#[derive(Debug, thiserror::Error)]
#[error("{0:?}")]
struct Found(&'static [&'static str]);

impl serde::de::Error for Found {
    fn custom<T>(_: T) -> Self {
        Self(&[])
    }
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Found;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Found> {
        Err(Found(&[]))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Found> {
        visitor.visit_some(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Found> {
        visitor.visit_seq(SeqDeserializer::new(std::iter::once(self)))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Found> {
        self.deserialize_struct("", &[ANY], visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Found> {
        let (key, rest) = self.0.split_first().ok_or(Found(keys))?;
        visitor.visit_map(MapDeserializer::new(std::iter::once((*key, Probe(rest)))))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct newtype_struct tuple
        tuple_struct enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, Found> for Probe<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Each key with the tables above it. Tables are listed too.
fn paths() -> Vec<Vec<&'static str>> {
    let (mut all, mut open) = (Vec::new(), vec![Vec::new()]);
    while let Some(table) = open.pop() {
        let keys = File::deserialize(Probe(&table)).err().map_or(&[][..], |found| found.0);
        let paths = keys.iter().map(|key| [&table[..], &[*key]].concat());
        all.extend(paths.clone());
        open.extend(paths.filter(|path| path.len() < MAX_DEPTH));
    }
    all
}

/// As `sip.trunk.address`, sorted.
pub(crate) fn all_keys() -> Vec<String> {
    let mut keys: Vec<String> = paths().iter().map(|path| path.join(".")).collect();
    keys.sort();
    keys
}

/// What to write in place of the last key of `path`, which is unknown.
pub(super) fn advice(path: &[String]) -> Option<String> {
    let ((typed, table), known) = (path.split_last()?, paths());
    let typed = typed.trim().to_lowercase().replace(['-', ' '], "_");
    let is_here = |other: &&Vec<&str>| {
        other.len() == path.len() && other.iter().zip(table).all(|(known, given)| *known == ANY || known == given)
    };
    let here: Vec<&str> = known.iter().filter(is_here).map(|other| other[table.len()]).collect();
    let scored = here.iter().map(|key| (strsim::jaro_winkler(key, &typed), *key));
    let (likeness, nearest) = scored.max_by(|one, other| one.0.total_cmp(&other.0))?;
    // `ng_allow` is how the flag spells it.
    let elsewhere = known.iter().filter(|other| other.last() == Some(&&*typed) || other.join("_") == typed);
    let places: Vec<String> = elsewhere
        .filter_map(|other| other.split_last())
        .map(|(key, table)| match table {
            [] => format!("`{key}` above the first table"),
            _ => format!("`{key}` under [{}]", table.join(".")),
        })
        .collect();
    let is_misplaced = (1..=3).contains(&places.len());
    Some(match likeness {
        _ if likeness >= if is_misplaced { 0.95 } else { 0.8 } => format!("did you mean `{nearest}`?"),
        _ if is_misplaced => format!("did you mean {}?", places.join(", or ")),
        _ => format!("the keys here are {}", here.join(", ")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_config_names_every_key() {
        let words: Vec<&str> = super::super::EXAMPLE.split(|it: char| !it.is_alphanumeric() && it != '_').collect();
        let mut missing = paths();
        assert!(missing.contains(&vec!["routing", "centres", ANY, "weight"]));
        missing.retain(|path| path.last().is_some_and(|key| *key != ANY && !words.contains(key)));
        assert!(missing.is_empty(), "add these to packaging/tocsin.toml: {missing:?}");
    }
}
