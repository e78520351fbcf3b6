//! The values that a message is made of.

/// A bencode or JSON value. Strings are bytes, since SDP need not be UTF-8.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// A string.
    Bytes(Vec<u8>),
    /// A whole number.
    Int(i64),
    /// A list.
    List(Vec<Value>),
    /// A dictionary, in the order written.
    Dict(Vec<(String, Value)>),
}

impl Value {
    /// A dictionary of `entries`.
    pub fn dict<K: Into<String>>(entries: impl IntoIterator<Item = (K, Value)>) -> Self {
        Self::Dict(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
    }

    /// Adds an entry to a dictionary; any other value is returned as it is.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        if let Self::Dict(entries) = &mut self {
            entries.push((key.to_owned(), value.into()));
        }
        self
    }

    /// The entry `key` of a dictionary.
    pub fn get(&self, key: &str) -> Option<&Value> {
        let Self::Dict(entries) = self else { return None };
        entries.iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub(super) fn from_json(json: serde_json::Value) -> Self {
        use serde_json::Value as Json;
        match json {
            Json::Null => Self::List(Vec::new()),
            Json::Bool(yes) => if yes { "yes" } else { "no" }.into(),
            Json::Number(number) => number.as_i64().map_or_else(|| number.to_string().into(), Self::Int),
            Json::String(text) => text.into(),
            Json::Array(items) => Self::List(items.into_iter().map(Self::from_json).collect()),
            Json::Object(entries) => Self::dict(entries.into_iter().map(|(key, value)| (key, Self::from_json(value)))),
        }
    }

    /// The same as JSON. Bytes that are not UTF-8 are replaced.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Bytes(bytes) => String::from_utf8_lossy(bytes).into(),
            Self::Int(number) => (*number).into(),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            Self::Dict(entries) => entries.iter().map(|(key, value)| (key.clone(), value.to_json())).collect(),
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Bytes(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Bytes(text.into())
    }
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::Int(number.try_into().unwrap_or(i64::MAX))
    }
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}
