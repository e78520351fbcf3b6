//! A recording client's metadata (RFC 7865), as vendors write it.
//!
//! Namespaces are ignored, since three are in use. The drafts, which some still follow, name things by `id` and put
//! `send` inside the participant.

use roxmltree::Node;

use super::address::{Address, display_name};
use super::{before, text};

/// Of participants, and of streams.
const MAX_ENTRIES: usize = 64;

/// Someone in the recorded call.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Participant {
    id: String,
    /// The number or user part.
    pub number: Option<String>,
    /// The name to show.
    pub name: Option<String>,
    /// Whether it placed the call, where the client says so.
    is_caller: Option<bool>,
    /// The ids of the streams that it sends, and of those that it hears.
    sends: Vec<String>,
    hears: Vec<String>,
    has_left: bool,
}

/// What is known of one recording session, from all the documents so far.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Metadata {
    /// In the order in which they were first named. Those who have left stay.
    pub participants: Vec<Participant>,
    /// The id and the SDP label of each stream.
    streams: Vec<(String, String)>,
    /// The Call-ID of the recorded call, which a few clients give.
    pub call_id: Option<String>,
    /// Its Session-ID (RFC 7989).
    pub session_id: Option<String>,
}

/// Why a document was not used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the metadata cannot be read as XML: {0}")]
pub struct BrokenMetadata(String);

fn named<'a, 'b>(node: Node<'a, 'b>, name: &'static str) -> impl Iterator<Item = Node<'a, 'b>> {
    node.descendants().filter(move |node| node.is_element() && node.tag_name().name().eq_ignore_ascii_case(name))
}

fn texts(node: Node<'_, '_>, name: &'static str) -> Vec<String> {
    let all = named(node, name).filter_map(|node| node.text()).map(str::trim).filter(|text| !text.is_empty());
    all.take(MAX_ENTRIES).map(|value| text(value.as_bytes())).collect()
}

fn first(node: Node<'_, '_>, name: &'static str) -> Option<String> {
    texts(node, name).into_iter().next()
}

fn id_of(node: Node<'_, '_>, name: &str) -> Option<String> {
    node.attribute(name).or(node.attribute("id")).map(|id| text(id.trim().as_bytes()))
}

impl Metadata {
    /// Takes in a complete or a partial document.
    pub fn update(&mut self, xml: &str) -> Result<(), BrokenMetadata> {
        let xml = xml.trim_matches(|c: char| c.is_whitespace() || c == '\0' || c == '\u{feff}');
        let document = super::xml::parse(xml).map_err(BrokenMetadata)?;
        let root = document.root();
        if first(root, "datamode").is_none_or(|mode| mode != "partial") {
            self.participants.iter_mut().for_each(|participant| participant.has_left = true);
        }
        for node in named(root, "participant") {
            let Some(participant) = self.participant(node) else { continue };
            let aor = named(node, "nameID").find_map(|name| name.attribute("aor")).map(str::as_bytes);
            participant.number = aor.and_then(|aor| Address::parse(aor).user()).or(participant.number.take());
            participant.name = first(node, "name").or(aor.and_then(display_name)).or(participant.name.take());
            participant.is_caller = first(node, "callingParty").map(|is| is == "true").or(participant.is_caller);
            participant.has_left = first(node, "disassociate-time").is_some();
            if named(node, "send").chain(named(node, "recv")).next().is_some() {
                (participant.sends, participant.hears) = (texts(node, "send"), texts(node, "recv"));
            }
        }
        for node in named(root, "participantsessionassoc") {
            self.participant(node)
                .into_iter()
                .for_each(|known| known.has_left = first(node, "disassociate-time").is_some());
        }
        for node in named(root, "participantstreamassoc") {
            // An empty one says that the call is on hold, not that the streams have changed hands.
            let (sends, hears) = (texts(node, "send"), texts(node, "recv"));
            let Some(known) = self.participant(node) else { continue };
            known.sends = if sends.is_empty() { std::mem::take(&mut known.sends) } else { sends };
            known.hears = if hears.is_empty() { std::mem::take(&mut known.hears) } else { hears };
        }
        for stream in named(root, "stream").filter_map(|node| id_of(node, "stream_id").zip(first(node, "label"))) {
            self.streams.retain(|(id, label)| *id != stream.0 && *label != stream.1);
            self.streams.extend((self.streams.len() < MAX_ENTRIES).then_some(stream));
        }
        if let Some(from) = first(root, "fromhdr").and_then(|from| Address::parse(from.as_bytes()).user()) {
            let caller = self.participants.iter_mut().find(|participant| participant.number.as_ref() == Some(&from));
            caller.into_iter().for_each(|caller| caller.is_caller = Some(true));
        }
        self.call_id = self.call_id.take().or(first(root, "callid")).or(first(root, "call-id"));
        self.session_id =
            self.session_id.take().or(first(root, "sipSessionID").map(|id| text(before(id.as_bytes(), b';'))));
        Ok(())
    }

    fn participant(&mut self, node: Node<'_, '_>) -> Option<&mut Participant> {
        let id = id_of(node, "participant_id")?;
        let index = self.participants.iter().position(|known| known.id == id).unwrap_or(self.participants.len());
        if index == self.participants.len() && index < MAX_ENTRIES {
            self.participants.push(Participant { id, ..Participant::default() });
        }
        self.participants.get_mut(index)
    }

    /// The index of the participant that placed the call: the one marked so, or else the first that is not ruled out.
    pub fn caller(&self) -> Option<usize> {
        let marked = |mark| self.participants.iter().position(|participant| participant.is_caller == mark);
        marked(Some(true)).or_else(|| marked(None))
    }

    /// The index of the participant whose voice is on the stream with this SDP label, the `position`th of the offer.
    /// Where the client does not say, streams and participants are taken to be in the same order.
    pub fn speaker(&self, label: Option<&str>, position: usize) -> Option<usize> {
        let listed = self.streams.iter().position(|(_, known)| Some(known.as_str()) == label);
        let stream = listed.map(|index| &self.streams[index].0);
        let all = || self.participants.iter().enumerate();
        let present = || all().filter(|(_, participant)| !participant.has_left);
        let sends = |(_, participant): &(usize, &Participant)| stream.is_some_and(|id| participant.sends.contains(id));
        let hears = |participant: &Participant| stream.is_some_and(|id| participant.hears.contains(id));
        let is_heard = present().count() == 2 && present().any(|(_, participant)| hears(participant));
        let other = present().find(|(_, participant)| is_heard && !hears(participant));
        let by_order =
            || present().nth(listed.unwrap_or(position)).filter(|(_, participant)| participant.sends.is_empty());
        present().find(sends).or(other).or_else(|| all().rfind(sends)).or_else(by_order).map(|(index, _)| index)
    }
}
