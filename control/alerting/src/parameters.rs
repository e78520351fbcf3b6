//! The parameters of a run, and where each takes its value from: the recipient, the scheme, the template, the default.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::model::{Template, Values};

/// What a parameter takes, with its default.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Sort {
    /// Yes or no.
    Flag(bool),
    /// A whole number: the default, the least and the most.
    Number(u32, u32, u32),
    /// One of these words; the first by default.
    Choice(&'static [&'static str]),
    /// Up to 12 keys.
    Keys(&'static str),
    /// A line of text; none by default.
    Text,
    /// The name of a sound file; none by default.
    File,
    /// A host's name or address, perhaps with a port; none by default.
    Host,
}

/// One of them.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// Its key in `parameters`.
    pub name: &'static str,
    /// What a page calls it.
    pub label: &'static str,
    /// What it takes.
    pub sort: Sort,
    /// A recipient may have a value of their own.
    pub is_personal: bool,
    /// It means nothing while this flag is off.
    needs: Option<&'static str>,
}

const fn shared(name: &'static str, label: &'static str, sort: Sort) -> Parameter {
    Parameter { name, label, sort, is_personal: false, needs: None }
}

const fn personal(name: &'static str, label: &'static str, sort: Sort) -> Parameter {
    Parameter { is_personal: true, ..shared(name, label, sort) }
}

const fn of_calls(name: &'static str, label: &'static str, sort: Sort) -> Parameter {
    Parameter { needs: Some("by_phone"), ..personal(name, label, sort) }
}

/// Every parameter.
pub const ALL: &[Parameter] = &[
    personal("by_phone", "Call", Sort::Flag(true)),
    personal("by_email", "Send e-mail", Sort::Flag(false)),
    personal("by_sms", "Send SMS", Sort::Flag(false)),
    personal("by_pager", "Page by five-tone", Sort::Flag(false)),
    of_calls("ask_pin", "Ask for a PIN", Sort::Flag(false)),
    of_calls("confirmation", "Confirmation", Sort::Choice(&["keys", "voice", "none"])),
    of_calls("ring_s", "Ring for, seconds", Sort::Number(30, 1, 280)),
    of_calls("attempts", "Attempts on a busy phone", Sort::Number(2, 1, 20)),
    of_calls("attempt_pause_s", "Pause after busy, seconds", Sort::Number(15, 0, 3600)),
    of_calls("rounds", "Rounds of all phones", Sort::Number(2, 1, 100)),
    of_calls("round_pause_s", "Pause between rounds, seconds", Sort::Number(60, 0, 86_400)),
    shared("confirm_code", "Keys that confirm", Sort::Keys("1")),
    shared("decline_code", "Keys that decline", Sort::Keys("")),
    shared("key_timeout_s", "Wait for a key, seconds", Sort::Number(8, 1, 60)),
    shared("voice_s", "Record a voice for, seconds", Sort::Number(5, 1, 50)),
    shared("success_percent", "End when confirmed by, %", Sort::Number(100, 1, 100)),
    shared("duration_min", "End after, minutes", Sort::Number(0, 0, 10_080)),
    shared("start_by_phone", "Subscribers may start it by phone", Sort::Flag(false)),
    shared("caller", "Number shown", Sort::Text),
    shared("caller_name", "Name shown", Sort::Text),
    shared("caller_host", "SIP host shown", Sort::Host),
    shared("prompt_pin", "File: enter the PIN", Sort::File),
    shared("prompt_wrong_pin", "File: wrong PIN", Sort::File),
    shared("prompt_keys", "File: confirm by keys", Sort::File),
    shared("prompt_voice", "File: confirm by voice", Sort::File),
    shared("prompt_confirmed", "File: confirmed", Sort::File),
    shared("prompt_not_confirmed", "File: not confirmed", Sort::File),
];

pub(crate) fn named(name: &str) -> Result<&'static Parameter, String> {
    let names = || ALL.iter().map(|parameter| parameter.name).collect::<Vec<_>>().join(", ");
    let found = ALL.iter().find(|parameter| parameter.name == name);
    found.ok_or_else(|| format!("there is no parameter {name:?}; there are {}", names()))
}

/// Whether it is a `hostport` of RFC 3261, 25.1.
fn is_host(text: &str) -> bool {
    let host = text.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok() && !port.starts_with('+'));
    let host = host.map_or(text, |(host, _)| host);
    let is_label = |label: &str| !label.is_empty() && label.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-');
    match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => host.len() <= 253 && host.split('.').all(is_label),
    }
}

impl Parameter {
    /// Checks a value. One that was typed into a form may come as text.
    pub(crate) fn read(&self, value: &Value) -> Result<Value, String> {
        let text = value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned());
        let (read, wanted): (Option<Value>, _) = match self.sort {
            Sort::Flag(_) => (text.parse::<bool>().ok().map(Value::from), "true or false".to_owned()),
            Sort::Number(_, least, most) => {
                let number = text.parse::<u32>().ok().filter(|number| (least..=most).contains(number));
                (number.map(Value::from), format!("a whole number from {least} to {most}"))
            }
            Sort::Choice(words) => (words.contains(&&text[..]).then(|| text.into()), words.join(", ")),
            Sort::Keys(usual) => {
                let is_keys = text.bytes().all(|key| key.is_ascii_digit() || key == b'*');
                let fits = is_keys && (usual.len()..=12).contains(&text.len());
                (fits.then(|| text.into()), "up to 12 of the keys 0 to 9 and *".to_owned())
            }
            Sort::Host => {
                let fits = text.is_empty() || is_host(&text);
                (fits.then(|| text.into()), "a host such as alerts.example.org or 192.0.2.1:5060".to_owned())
            }
            Sort::Text | Sort::File => {
                let fits = (value.is_string() || value.is_number()) && text.len() <= 200;
                ((fits && !text.contains(char::is_control)).then(|| text.into()), "one short line".to_owned())
            }
        };
        read.ok_or_else(|| format!("{} is {value}; it takes {wanted}", self.name))
    }
}

impl Template {
    /// What a scheme has unless it says otherwise.
    pub fn value(&self, parameter: &Parameter) -> Value {
        self.parameters.get(parameter.name).cloned().unwrap_or_else(|| match parameter.sort {
            Sort::Flag(flag) => flag.into(),
            Sort::Number(number, ..) => number.into(),
            Sort::Choice(words) => words[0].into(),
            Sort::Keys(keys) => keys.into(),
            Sort::Text | Sort::File | Sort::Host => "".into(),
        })
    }

    /// Whether a tenant sees it.
    pub fn shows(&self, parameter: &Parameter) -> bool {
        !self.hidden.iter().any(|name| name == parameter.name)
    }

    /// Whether a tenant may change it. One that depends on a flag that is locked off is locked with that.
    pub fn frees(&self, parameter: &Parameter) -> bool {
        let flag = parameter.needs.and_then(|name| named(name).ok());
        let is_moot = flag.is_some_and(|flag| !self.frees(flag) && self.value(flag) == false);
        self.shows(parameter) && !is_moot && !self.locked.iter().any(|name| name == parameter.name)
    }

    pub(crate) fn resolve(&self, scheme: &Values, recipient: &Values) -> Rules {
        let value = |parameter: &Parameter| {
            let own = recipient.get(parameter.name).or(scheme.get(parameter.name)).filter(|_| self.frees(parameter));
            (parameter.name.to_owned(), own.cloned().unwrap_or_else(|| self.value(parameter)))
        };
        serde_json::from_value(Value::Object(ALL.iter().map(value).collect())).expect("values are checked when saved")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Confirmation {
    Keys,
    Voice,
    None,
}

/// Every parameter's value, for one recipient.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rules {
    pub(crate) by_phone: bool,
    pub(crate) by_email: bool,
    pub(crate) by_sms: bool,
    pub(crate) by_pager: bool,
    pub(crate) ask_pin: bool,
    pub(crate) confirmation: Confirmation,
    pub(crate) ring_s: u32,
    pub(crate) attempts: u32,
    pub(crate) attempt_pause_s: u32,
    pub(crate) rounds: u32,
    pub(crate) round_pause_s: u32,
    pub(crate) confirm_code: String,
    pub(crate) decline_code: String,
    pub(crate) key_timeout_s: u32,
    pub(crate) voice_s: u32,
    pub(crate) success_percent: u32,
    pub(crate) duration_min: u32,
    pub(crate) start_by_phone: bool,
    pub(crate) caller: String,
    pub(crate) caller_name: String,
    pub(crate) caller_host: String,
    pub(crate) prompt_pin: String,
    pub(crate) prompt_wrong_pin: String,
    pub(crate) prompt_keys: String,
    pub(crate) prompt_voice: String,
    pub(crate) prompt_confirmed: String,
    pub(crate) prompt_not_confirmed: String,
}
