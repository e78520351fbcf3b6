//! The config file as text: reading it however it was saved, and saying where it is wrong.

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use serde::de::DeserializeOwned;

use super::file::File;
use super::outline::{Entry, Outline};

const MAX_BYTES: u64 = 1 << 20;

/// Without a file it is empty.
#[derive(Default)]
pub(crate) struct Source {
    path: PathBuf,
    text: String,
}

impl Source {
    pub(crate) fn read(path: Option<&Path>) -> anyhow::Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let read = || {
            let mut bytes = Vec::new();
            std::fs::File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
            ensure!(bytes.len() as u64 <= MAX_BYTES, "it is larger than 1 MB");
            decode(&bytes)
        };
        let source = Self { path: path.to_owned(), text: String::new() };
        Ok(Self { text: read().with_context(|| source.refusal())?, ..source })
    }

    fn refusal(&self) -> String {
        format!("cannot use the config {}", self.path.display())
    }

    /// Paths in the file are taken from here, so that the server starts alike from anywhere.
    pub(super) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    pub(super) fn parse<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        toml::from_str(&self.text).map_err(|error| anyhow!(self.explain(&error)).context(self.refusal()))
    }

    pub(super) fn file(&self) -> anyhow::Result<File> {
        self.parse::<File>()?.checked(self.folder()).map_err(|error| self.placed(error).context(self.refusal()))
    }

    /// For an error that may be the file's, or a flag's.
    pub(super) fn blame(&self, error: anyhow::Error) -> anyhow::Error {
        if self.place_of(&error).is_some() { self.placed(error).context(self.refusal()) } else { error }
    }

    fn placed(&self, error: anyhow::Error) -> anyhow::Error {
        match self.place_of(&error) {
            Some(place) => error.context(place),
            None => error,
        }
    }

    fn place_of(&self, error: &anyhow::Error) -> Option<String> {
        let lines = Outline::of(&self.text).lines_named_in(&format!("{error:#}"));
        let lines: Vec<String> = lines.iter().map(usize::to_string).collect();
        match &lines[..] {
            [] => None,
            [line] => Some(format!("line {line}")),
            [first @ .., last] => Some(format!("lines {} and {last}", first.join(", "))),
        }
    }

    /// It does not quote the line, which may hold a password.
    fn explain(&self, error: &toml::de::Error) -> String {
        let (said, outline) = (error.message().trim(), Outline::of(&self.text));
        let Some(span) = error.span() else { return said.to_owned() };
        let (line, entry) = (outline.line_at(span.start), outline.at(span.start));
        let (key, written) = (entry.map(Entry::key), self.text.lines().nth(line - 1).unwrap_or_default());
        let is_toml = toml::from_str::<toml::Table>(&self.text).is_ok();
        let why = match entry.zip(key) {
            _ if !is_toml => hint(written).map_or(said.to_owned(), |hint| format!("{said}; {hint}")),
            None => said.to_owned(),
            Some((entry, key)) if said.starts_with("unknown field") => match super::keys::advice(&entry.path) {
                Some(advice) => format!("there is no key {}; {advice}", key.escape_debug()),
                None => said.to_owned(),
            },
            Some((_, key)) if said.contains("map, expected a sequence") => {
                format!("write [[{key}]], with two brackets")
            }
            Some((_, key)) if written.contains("[[") && said.contains(", expected ") => {
                format!("write [{key}], with one bracket")
            }
            Some((entry, key)) if entry.is_secret() && said.starts_with("invalid type") => {
                format!("{key} must be text in quotes")
            }
            Some((_, key)) => format!("{key}: {}", in_plain_words(said)),
        };
        format!("line {line}: {why}")
    }

    /// Advice, if every user can read a secret in it.
    pub(crate) fn exposure(&self) -> Option<String> {
        let is_open = self.path.metadata().is_ok_and(|file| file.mode() & 0o004 != 0);
        let is_in_place = |entry: &Entry| entry.is_secret() && entry.value.is_some();
        (is_open && Outline::of(&self.text).entries.iter().any(is_in_place))
            .then(|| format!("every user can read the passwords in {0}; run `chmod o-r {0}`", self.path.display()))
    }

    /// The files of secrets, keys and authorities, each with its key and line.
    pub(crate) fn named_files(&self) -> Vec<(String, PathBuf)> {
        let is_file = |name: &str| ["file", "ca", "key", "encryption_keys"].contains(&name) || name.ends_with("_file");
        let named = Outline::of(&self.text).entries.into_iter().filter(|entry| is_file(entry.name()));
        let named = named.filter(|entry| entry.name() != "key" || ["http", "sip"].contains(&&*entry.path[0]));
        named
            .filter_map(|it| Some((format!("{} on line {}", it.key(), it.line), self.folder().join(it.value?))))
            .collect()
    }
}

/// Serde speaks of Rust's types.
fn in_plain_words(said: &str) -> String {
    let Some((found, expected)) = said.rsplit_once(", expected ") else {
        return said.replace("missing field", "it needs the key");
    };
    let expected = match expected {
        "u8" => "a whole number up to 255",
        "u16" => "a whole number up to 65535",
        "u32" | "u64" | "usize" => "a whole number from 0, without quotes",
        "i32" | "i64" => "a whole number, without quotes",
        "a sequence" => "a list in brackets",
        "a boolean" => "true or false, without quotes",
        "a string" | "path string" => "text in quotes",
        "socket address" => "\"ADDRESS:PORT\"",
        _ if expected.starts_with("a nonzero") => "a whole number from 1, without quotes",
        _ if expected.starts_with("struct ") => "a table",
        other => other,
    };
    let found = found.replace("invalid type:", "found").replace("invalid value:", "found");
    format!("{}, expected {expected}", found.replace("unknown variant", "found"))
}

/// What a word processor, a web page or the habit of another format has done to a line that is not TOML.
fn hint(line: &str) -> Option<&'static str> {
    let is_hidden = |it: char| matches!(it, '\u{a0}' | '\u{2000}'..='\u{200f}' | '\u{202f}' | '\u{3000}' | '\u{feff}');
    let line = line.split(" #").next().unwrap_or(line).trim_ascii();
    Some(match line {
        _ if line.contains(['“', '”', '„', '‘', '’', '«', '»']) => {
            "use straight quotes in place of the typographic ones"
        }
        _ if line.contains(is_hidden) => "it has a space or a mark that cannot be seen; type the line anew",
        _ if line.starts_with(';') || line.starts_with("//") => "begin a comment with #",
        _ if line.contains('\\') => "put text that has a backslash in single quotes",
        _ if !line.contains('=') && !line.starts_with('[') && line.contains([':', ' ']) => "write KEY = VALUE",
        _ if line.contains('=') && !line.contains(['"', '\'']) => "put text, addresses and ranges in quotes",
        _ => return None,
    })
}

/// UTF-8, or what a byte-order mark says. A legacy code page is not guessed at, since a folder's name could come out wrong.
fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    let (text, _, is_damaged) = encoding_rs::UTF_8.decode(bytes);
    // DOS ends a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let damaged_line = text.lines().position(|line| (is_damaged && line.contains('\u{fffd}')) || line.contains('\0'));
    match damaged_line {
        Some(index) => anyhow::bail!("line {} is not UTF-8; save the file as UTF-8", index + 1),
        None => Ok(text),
    }
}
