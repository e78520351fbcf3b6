//! Which changes of the file a running server takes up, and which wait for a restart.

use std::collections::BTreeSet;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use toml::{Table, Value};
use utoipa::ToSchema;

use super::file::File;
use super::{Flags, Settings, Source};

/// A key that is not here needs a restart. `docs/configuration.md` has the same list.
const RELOADED: [(&str, &str); 9] = [
    ("", "log dial"),
    ("http", "certificate key proxies"),
    ("ng", "allow dtmf_to"),
    ("sip", "phone trunk allow certificate key max_connections failover_ms codecs hold_music interface"),
    ("sip", "realm digest register_s session_s min_session_s"),
    ("media", "max_calls learning"),
    ("recording", "calls"),
    ("snmp", "allow"),
    ("routing", ROUTING),
];
const ROUTING: &str = "group queue skills regions region surge missed_s exclude_s phone_timeout_s cut_off_after_s reasons classes \
    payphones blocked_announcement told_of_other_lists country_code trunk_prefix digits routing_number";
/// The tap and the monitors of E1 lines keep what they were started with.
const RELOADED_UNLESS_OVERHEARING: [(&str, &str); 3] =
    [("access", "mask"), ("tones", "dtmf"), ("media", "timeout_s ringing_timeout_s hold_timeout_s alarm_after_s")];

/// The keys in which the file differs from what the server runs with.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[schema(as = ConfigChanges)]
pub(crate) struct Changes {
    /// They hold from now on. A certificate is here also if only its file has changed.
    pub(crate) applied: Vec<String>,
    /// They keep their old values until the next start.
    pub(crate) needs_restart: Vec<String>,
    /// A flag or a variable takes their place.
    pub(crate) overridden: Vec<String>,
}

/// What a server's settings were made from.
pub(crate) struct Revision {
    flags: Flags,
    written: Table,
}

/// A key's table, which is empty at the top of the file, and its name.
type Key<'a> = (&'a str, &'a str);

fn value<'a>(file: &'a Table, (table, name): Key<'_>) -> Option<&'a Value> {
    if table.is_empty() { file.get(name) } else { file.get(table)?.get(name) }
}

fn keys(file: &Table) -> impl Iterator<Item = Key<'_>> {
    file.iter().flat_map(|(name, value)| match value.as_table() {
        Some(table) => table.keys().map(|key| (name.as_str(), key.as_str())).collect(),
        None => vec![("", name.as_str())],
    })
}

fn set(file: &mut Table, (table, name): Key<'_>, value: Option<&Value>) {
    let table = match table {
        "" => Some(file),
        _ => file.entry(table).or_insert_with(|| Table::new().into()).as_table_mut(),
    };
    match (table, value) {
        (Some(table), Some(value)) => drop(table.insert(name.to_owned(), value.clone())),
        (Some(table), None) => drop(table.remove(name)),
        (None, _) => {}
    }
}

/// Other centres are followed by tasks that were started with their names, addresses and tokens.
fn followed(file: &Table) -> Vec<(&String, [Option<&Value>; 2])> {
    let centres = value(file, ("routing", "centres")).and_then(Value::as_table).into_iter().flatten();
    centres.map(|(name, centre)| (name, ["url", "token"].map(|key| centre.get(key)))).collect()
}

impl Revision {
    /// It blocks on the file, and on the certificates that this names.
    pub(crate) fn load(flags: Flags) -> anyhow::Result<(Self, Settings)> {
        let source = Source::read(flags.config())?;
        let settings = Settings::resolve(flags.clone(), source.file()?).map_err(|error| source.blame(error))?;
        source.exposure().iter().for_each(|advice| tracing::warn!("{advice}"));
        Ok((Self { flags, written: source.parse()? }, settings))
    }

    pub(crate) fn has_file(&self) -> bool {
        self.flags.config().is_some()
    }

    /// Reads the file again. All of it must be sound, or the next start would fail.
    pub(crate) fn next(&self, running: &Settings) -> anyhow::Result<(Self, Settings, Changes)> {
        let path = self.flags.config().context("the server has no config file; start it with --config")?;
        let (Self { flags, written: new }, mut settings) = Self::load(self.flags.clone())?;
        let (old, mut written, mut changes) = (&self.written, self.written.clone(), Changes::default());
        // As a copy that has failed leaves it. It would take out every phone and trunk.
        ensure!(!new.is_empty() || old.is_empty(), "{} has no settings; put it back, or restart", path.display());
        let overhears = !running.capture.interfaces.is_empty() || !running.e1.monitors.is_empty();
        let is_among = |list: &[(&str, &str)], key: Key<'_>| {
            list.iter().any(|(table, names)| *table == key.0 && names.split(' ').any(|name| name == key.1))
        };
        for key in keys(old).chain(keys(&new)).collect::<BTreeSet<_>>() {
            if value(old, key) == value(&new, key) {
                continue;
            }
            let is_reloaded = match key {
                ("routing", _) if settings.routing.is_on() != running.routing.is_on() => false,
                ("routing", "centres") => followed(old) == followed(&new),
                _ => is_among(&RELOADED, key) || (!overhears && is_among(&RELOADED_UNLESS_OVERHEARING, key)),
            };
            let name = if key.0.is_empty() { key.1.to_owned() } else { format!("{}.{}", key.0, key.1) };
            let is_overridden = flags.overrides(&name);
            if is_overridden || is_reloaded {
                set(&mut written, key, value(&new, key));
            }
            match (is_overridden, is_reloaded) {
                (true, _) => changes.overridden.push(name),
                (false, true) => changes.applied.push(name),
                (false, false) => changes.needs_restart.push(name),
            }
        }
        if !changes.needs_restart.is_empty() {
            let resolve = || {
                let file = written.clone().try_into::<File>()?.checked(path.parent().unwrap_or(path))?;
                Settings::resolve(flags.clone(), file)
            };
            settings = resolve().with_context(|| {
                format!("only a restart changes {}, and the rest depends on that", changes.needs_restart.join(", "))
            })?;
        }
        // Their defaults come from the machine, which may have changed.
        (settings.media, settings.node) = (running.media.clone(), running.node.clone());
        settings.routing.centre.clone_from(&running.routing.centre);
        for ((key, new), (_, old)) in settings.certificates.own().into_iter().zip(running.certificates.own()) {
            if new.map(|it| &it.chain) != old.map(|it| &it.chain) && !changes.applied.iter().any(|known| known == key) {
                changes.applied.push(key.to_owned());
            }
        }
        Ok((Self { flags, written }, settings, changes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_that_is_reloaded_exists_and_the_manual_says_so() {
        let (known, manual) = (super::super::all_keys(), include_str!("../../../../docs/configuration.md"));
        for (table, names) in RELOADED.into_iter().chain(RELOADED_UNLESS_OVERHEARING) {
            let start = if table.is_empty() { "| top ".to_owned() } else { format!("| `[{table}]` ") };
            let row = manual.lines().rfind(|line| line.starts_with(&start)).unwrap();
            for name in names.split(' ') {
                assert!(known.contains(&format!("{table}.{name}").trim_start_matches('.').to_owned()), "{name}");
                assert!(row.contains(&format!("`{name}`")), "add {name} to {row}");
            }
        }
    }
}
