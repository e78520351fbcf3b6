//! Where each key and value stands in the file, so that an error can name its line.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// Keys whose values tell one phone, trunk or store from the others.
const NAMING: [&str; 5] = ["name", "number", "address", "to", "dn"];
/// An error that could be on more lines than this names none.
const MAX_LINES: usize = 3;

/// A key with its value, or one item of its list.
pub(super) struct Entry {
    /// With the tables above it.
    pub(super) path: Vec<String>,
    /// A string or a whole number.
    pub(super) value: Option<String>,
    pub(super) line: usize,
    spans: [Range<usize>; 2],
}

impl Entry {
    pub(super) fn key(&self) -> String {
        self.path.join(".")
    }

    pub(super) fn name(&self) -> &str {
        self.path.last().map_or("", String::as_str)
    }

    /// Whether its value must not be shown.
    pub(super) fn is_secret(&self) -> bool {
        let name = self.name();
        let has_password = |url: &String| reqwest::Url::parse(url).is_ok_and(|url| url.password().is_some());
        name.ends_with("password")
            || ["password_hash", "secret", "secret_key", "token", "community", "sms_key", "authorization"]
                .contains(&name)
            || self.value.as_ref().is_some_and(has_password)
    }
}

pub(super) struct Outline {
    pub(super) entries: Vec<Entry>,
    line_starts: Vec<usize>,
}

impl Outline {
    /// As much as can be read of `text`.
    pub(super) fn of(text: &str) -> Self {
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let mut outline = Self { entries: Vec::new(), line_starts };
        outline.add_table(&[], DeTable::parse_recoverable(text).0.get_ref());
        outline
    }

    fn add_table(&mut self, above: &[String], table: &DeTable<'_>) {
        for (key, value) in table {
            self.add(&[above, &[key.get_ref().to_string()]].concat(), &key.span(), value);
        }
    }

    fn add(&mut self, path: &[String], key: &Range<usize>, value: &Spanned<DeValue<'_>>) {
        let text = match value.get_ref() {
            DeValue::Array(items) if !items.is_empty() => {
                return items.iter().for_each(|item| self.add(path, key, item));
            }
            DeValue::Table(table) => {
                self.add_table(path, table);
                None
            }
            DeValue::String(text) => Some(text.to_string()),
            DeValue::Integer(number) => Some(number.as_str().to_owned()),
            _ => None,
        };
        let line = self.line_at(value.span().start.max(key.start));
        self.entries.push(Entry { path: path.to_vec(), value: text, line, spans: [key.clone(), value.span()] });
    }

    /// Counted from 1.
    pub(super) fn line_at(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|start| *start <= offset)
    }

    /// The innermost entry that has the byte at `offset`, or else the first on its line.
    pub(super) fn at(&self, offset: usize) -> Option<&Entry> {
        let around = |entry: &Entry| entry.spans.iter().find(|span| span.contains(&offset)).map(Range::len);
        let inner = self.entries.iter().filter(|entry| around(entry).is_some()).min_by_key(|entry| around(entry));
        inner.or_else(|| self.entries.iter().find(|entry| entry.line == self.line_at(offset)))
    }

    /// The lines that `message` is about, going by the keys and the values that it names.
    pub(super) fn lines_named_in(&self, message: &str) -> Vec<usize> {
        let words = message.split_whitespace().map(|word| word.trim_matches(['[', ']', ':', ';', ',', '.', '`']));
        let words: Vec<&str> = words.collect();
        let lines = |fits: &dyn Fn(&Entry) -> bool| {
            let mut lines: Vec<usize> = self.entries.iter().filter(|entry| fits(entry)).map(|it| it.line).collect();
            lines.sort_unstable();
            lines.dedup();
            lines
        };
        if let ["dial", "rule", count, ..] = words[..] {
            let index = count.parse::<usize>().ok().and_then(|count| count.checked_sub(1));
            return Vec::from_iter(index.and_then(|index| lines(&|entry| entry.path == ["dial"]).get(index).copied()));
        }
        let is_a_key = |word: &str| word.contains('.') && self.entries.iter().any(|entry| entry.key() == word);
        let key = words.iter().copied().find(|word| is_a_key(word));
        let is_under =
            |entry: &Entry| key.is_none_or(|key| format!("{}.", entry.key()).starts_with(&format!("{key}.")));
        let is_naming = |entry: &Entry| NAMING.contains(&entry.name()) && entry.path[0] != "dial";
        let is_quoted = |entry: &Entry| entry.value.as_deref().is_some_and(|it| message.split('"').nth(1) == Some(it));
        // As in "the phone 201", but not the 1 of "at least 1".
        let is_called = |entry: &Entry| {
            let is_its = |pair: &[&str]| entry.value.as_deref() == Some(pair[1]) && pair[0] != "least";
            words.windows(2).any(is_its)
        };
        let guesses: [&dyn Fn(&Entry) -> bool; 4] = [
            &|entry| is_quoted(entry) && is_naming(entry) && is_under(entry),
            &|entry| is_quoted(entry) && is_under(entry),
            &|entry| key.is_some_and(|key| entry.key() == key),
            &|entry| is_naming(entry) && is_called(entry) && is_under(entry),
        ];
        guesses.into_iter().map(lines).find(|lines| (1..=MAX_LINES).contains(&lines.len())).unwrap_or_default()
    }
}
