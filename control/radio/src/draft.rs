//! A call plan as somebody has typed it.

use serde::{Deserialize, Deserializer};

/// A code or a number may be written without quotes, and a list of one without brackets.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected text, a number, or a list of them")]
enum Typed {
    Text(String),
    Number(u64),
    List(Vec<Typed>),
}

impl Typed {
    fn texts(self) -> Vec<String> {
        match self {
            Self::Text(text) => vec![text.trim().to_owned()],
            Self::Number(number) => vec![number.to_string()],
            Self::List(list) => list.into_iter().flat_map(Self::texts).collect(),
        }
    }
}

fn texts<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    Typed::deserialize(from).map(Typed::texts)
}

fn text<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    texts(from).map(|texts| texts.join(" "))
}

/// A plan that is yet to be [checked](Self::check). `docs/radio.md` explains the keys.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Draft {
    /// What consoles call it.
    #[serde(deserialize_with = "text")]
    pub name: String,
    #[serde(deserialize_with = "texts")]
    pub(crate) channels: Vec<String>,
    pub(crate) digits: usize,
    pub(crate) receive: Receive,
    pub(crate) send: Send,
    /// A file, whose rows the caller adds to `subscribers`.
    pub directory: Option<String>,
    /// Who has a radio.
    pub subscribers: Vec<Entry>,
    pub(crate) fixed: Vec<Fixed>,
    pub(crate) ring_s: u64,
    pub(crate) acknowledgement_s: u64,
    pub(crate) session_s: u64,
    pub(crate) idle_s: u64,
    pub(crate) max_unanswered: usize,
}

impl Default for Draft {
    fn default() -> Self {
        Self {
            name: "default".into(),
            channels: Vec::new(),
            digits: 3,
            receive: Receive::default(),
            send: Send::default(),
            directory: None,
            subscribers: Vec::new(),
            fixed: Vec::new(),
            ring_s: 30,
            acknowledgement_s: 5,
            session_s: 180,
            idle_s: 20,
            max_unanswered: 100,
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Receive {
    #[serde(deserialize_with = "texts")]
    pub(crate) individual: Vec<String>,
    #[serde(deserialize_with = "texts")]
    pub(crate) group: Vec<String>,
    #[serde(deserialize_with = "texts")]
    pub(crate) emergency: Vec<String>,
    #[serde(deserialize_with = "texts")]
    pub(crate) acknowledgement: Vec<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Send {
    #[serde(deserialize_with = "texts")]
    pub(crate) call: Vec<String>,
    #[serde(deserialize_with = "texts")]
    pub(crate) acknowledgement: Vec<String>,
}

/// One row of a directory.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Entry {
    /// Where it stands, for messages.
    #[serde(skip)]
    pub place: String,
    /// Its address. Zeros at the start may be left out.
    #[serde(deserialize_with = "text")]
    pub number: String,
    /// What consoles and recordings show.
    #[serde(deserialize_with = "text")]
    pub name: String,
    /// The channels that it is called on. None means all of the plan's.
    #[serde(deserialize_with = "texts")]
    pub channels: Vec<String>,
    /// The same as a sum: 1 for the plan's first channel, 2 for the second, 4 for the third, and so on.
    #[serde(deserialize_with = "text")]
    pub direction: String,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Fixed {
    pub(crate) key: u64,
    #[serde(deserialize_with = "text")]
    pub(crate) name: String,
    #[serde(deserialize_with = "text")]
    pub(crate) code: String,
    #[serde(default, deserialize_with = "texts")]
    pub(crate) channels: Vec<String>,
}
