//! The audit log: who did what, in a chain of hashes.
//!
//! The chain shows an entry that was changed or taken out. Each lane also keeps a copy that is only ever added to, and
//! that shows a chain that was forged anew, or cut off at its end.

mod check;
mod copy;
mod log;
mod queue;

pub(crate) use check::Checked;
pub(crate) use log::{Filter, Log};
pub(crate) use queue::Audit;
use serde::{Deserialize, Serialize};
use tocsin_recorder::UnixNanos;
use utoipa::ToSchema;

const MAX_TEXT: usize = 1000;
/// PostgreSQL refuses a row of an index that has over 2,704.
const MAX_BYTES: usize = 2000;

/// Every kind of entry, and its name in the pages.
pub(crate) const ACTIONS: &[(&str, &str)] = &[
    ("search", "Searched"),
    ("view", "Opened"),
    ("play", "Played"),
    ("export", "Exported"),
    ("tag", "Tagged"),
    ("hold", "Set a legal hold"),
    ("release", "Lifted a legal hold"),
    ("restore", "Restored"),
    ("change", "Made a change"),
    ("sign_in", "Signed in"),
    ("sign_in_failed", "Failed to sign in"),
    ("sign_out", "Signed out"),
    ("denied", "Was refused"),
    ("account_added", "Added an account"),
    ("account_changed", "Changed an account"),
    ("account_reset", "Set a new secret"),
    ("account_removed", "Removed an account"),
    ("audit", "Read the audit log"),
    ("recovery", "Recovered from a fault"),
];

/// Cut to a length, and without the NUL that PostgreSQL refuses.
fn fit(text: &str) -> String {
    let kept: String =
        text.chars().take(MAX_TEXT).map(|letter| if letter == '\0' { '\u{fffd}' } else { letter }).collect();
    let is_whole = kept.len() <= MAX_BYTES && text.chars().nth(MAX_TEXT).is_none();
    if is_whole { kept } else { format!("{}…", &kept[..kept.floor_char_boundary(MAX_BYTES)]) }
}

/// Who acts, and from where.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Actor {
    /// The name of the user or token; empty if it is not known.
    pub(crate) who: String,
    /// `password`, `ldap`, `token`, `command` or `server`.
    pub(crate) via: String,
    /// The client's IP address.
    pub(crate) address: String,
}

impl Actor {
    pub(crate) fn new(who: &str, via: &str, address: &str) -> Self {
        Self { who: fit(who), via: via.into(), address: address.into() }
    }

    /// Tocsin itself.
    pub(super) fn server() -> Self {
        Self::new("tocsin", "server", "")
    }

    pub(crate) fn did(&self, action: &'static str, subject: &str, detail: &str) -> Deed {
        debug_assert!(ACTIONS.iter().any(|(known, _)| *known == action));
        let (at, actor, action) = (UnixNanos::now().to_string(), self.clone(), action.into());
        Deed { at, actor, action, subject: fit(subject), detail: fit(detail), masked: false }
    }
}

/// Something that was done.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Deed {
    /// When, in RFC 3339.
    pub(crate) at: String,
    #[serde(flatten)]
    pub(crate) actor: Actor,
    /// Such as `search`, `play`, `export` or `change`.
    pub(crate) action: String,
    /// The recording's id, the account's name, or the route.
    pub(crate) subject: String,
    pub(crate) detail: String,
    /// Whether `detail` may hold a masked number. It is then shown only to those who may see one.
    pub(crate) masked: bool,
}

/// A deed in its place in the chain.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Entry {
    /// Counts from 1.
    pub(crate) number: i64,
    #[serde(flatten)]
    pub(crate) deed: Deed,
    /// The server that wrote it.
    pub(crate) node: String,
    /// The hash of the entry before.
    pub(crate) previous: String,
    pub(crate) hash: String,
}

/// The end of a chain.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    number: i64,
    hash: String,
}

impl Entry {
    fn after(head: &Head, deed: Deed, node: &str) -> Self {
        let (previous, hash) = (head.hash.clone(), String::new());
        let entry = Self { number: head.number.saturating_add(1), deed, node: fit(node), previous, hash };
        Self { hash: entry.true_hash(), ..entry }
    }

    /// All its texts but its hash, in the order of the table's columns.
    fn texts(&self) -> [&str; 9] {
        let Deed { at, actor, action, subject, detail, .. } = &self.deed;
        [at, &actor.who, &actor.via, &actor.address, action, subject, detail, &self.node, &self.previous]
            .map(String::as_str)
    }

    fn true_hash(&self) -> String {
        let fields = serde_json::to_vec(&(self.number, self.deed.masked, self.texts())).expect("it is plain data");
        blake3::hash(&fields).to_string()
    }

    fn head(&self) -> Head {
        Head { number: self.number, hash: self.hash.clone() }
    }
}
