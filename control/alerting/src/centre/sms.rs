//! A trigger by SMS: `PIN[language] #CODE [text]`, with `*` for a scenario and `!` for a conference.

use super::Centre;
use crate::model::{AlertKind, Tenant};
use crate::speech::Language;
use crate::{Millis, Start, phone_number};

const SYNTAX: &str = "Wrong syntax. Send: PIN #CODE TEXT, with * for a scenario or ! for a conference";

impl Tenant {
    pub(super) fn trusts(&self, number: &str) -> bool {
        self.remote.numbers.iter().any(|trusted| phone_number::is_same(&trusted.number, number))
    }
}

/// The first word, and the rest.
fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once(char::is_whitespace).map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

impl Centre {
    /// Returns the reply, and whether it is to be sent. A sender whom no tenant trusts is sent nothing.
    pub fn handle_sms(&mut self, now: Millis, sender: &str, text: &str) -> (String, bool) {
        let catalog = self.catalog.clone();
        let trusting: Vec<_> = catalog.tenants.iter().filter(|(_, tenant)| tenant.trusts(sender)).collect();
        let number = phone_number::parse(sender).unwrap_or_default();
        let source = format!("sms {}", phone_number::short(&number));
        if trusting.is_empty() {
            return ("NOT_OK: The sender may not trigger".into(), false);
        } else if !self.may_guess(now, &source) {
            return ("NOT_OK: Too many wrong PINs. Try again in a minute".into(), false);
        }
        let (pin, rest) = first_word(text);
        let (pin, language) = pin.split_at_checked(4).unwrap_or((pin, ""));
        let (named, text) = first_word(rest);
        let kind = AlertKind::ALL
            .into_iter()
            .zip(['#', '*', '!'])
            .find_map(|(kind, sign)| Some((kind, named.strip_prefix(sign)?)));
        let admitted: Vec<_> = trusting.iter().filter(|(_, tenant)| tenant.remote.pin == pin).collect();
        let speaker = admitted.first().copied().unwrap_or(&trusting[0]).1;
        let result = match kind.filter(|_| language.is_empty() || Language::for_key(language).is_some()) {
            None => Err(SYNTAX.to_owned()),
            Some(_) if admitted.is_empty() => {
                self.note_wrong_guess(now, &source);
                Err("Wrong PIN".into())
            }
            Some((kind, code)) => {
                let found = admitted.iter().filter_map(|(name, tenant)| Some((name, tenant.with_code(kind, code)?)));
                match found.collect::<Vec<_>>()[..] {
                    [(tenant, name)] => {
                        let mut start = Start::new(kind, name);
                        match (text.parse().ok(), Language::for_key(language)) {
                            (Some(code), _) => start.text_code = Some(code),
                            (None, Some(language)) => drop(start.texts.insert(language, text.to_owned())),
                            (None, None) => start.text = text.to_owned(),
                        }
                        self.trigger(now, tenant, start, &format!("SMS from {number}")).map_err(|it| it.to_string())
                    }
                    [] => Err("Template, Conference or Scenario not found".into()),
                    _ => Err("Two organisations have this PIN and this code".into()),
                }
            }
        };
        let reply = match result {
            Ok(run) => {
                format!("OK: '{}' started. Recipients: {}", run.name, run.counts.recipients - run.counts.disabled)
            }
            Err(why) => format!("NOT_OK: {why}"),
        };
        (reply, !speaker.remote.suppress_sms_reply)
    }
}
