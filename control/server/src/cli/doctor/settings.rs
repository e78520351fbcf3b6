//! Settings that are sound as they are written, but name what is not there, or leave something open.

use std::io::Read;
use std::path::Path;

use jiff::{SignedDuration, Timestamp};

use super::{Finding, PATIENCE, Verdict, failure, ok, patiently, warning};
use crate::config::{Settings, Source};
use crate::engine::Comforts;
use crate::sounds::Sounds;
use crate::tls::Identity;

/// Certificates are commonly renewed with 30 days left.
const RENEWAL_OVERDUE: SignedDuration = SignedDuration::from_hours(21 * 24);

pub(super) fn check(settings: &std::sync::Arc<Settings>, source: &Source, path: Option<&Path>) -> Vec<Finding> {
    let mut findings = vec![ok(match path {
        Some(path) => format!("{} can be used", path.display()),
        None => "there is no file, so the flags and the defaults hold".into(),
    })];
    let exposed = source.exposure().into_iter().chain(settings.cautions());
    findings.extend(exposed.map(|said| Finding::advised(Verdict::Warning, &said, "")));
    let own = settings.certificates.own().into_iter();
    findings.extend(own.filter_map(|(key, identity)| Some(certificate(key, identity?))));

    let (files, settings) = (source.named_files(), settings.clone());
    let on_disk = patiently(move || {
        let unread = files.into_iter().filter_map(|(key, file)| {
            let error = std::fs::File::open(&file).and_then(|mut file| file.read(&mut [0])).err()?;
            let fix = "put the file there, and let the server's user read it";
            Some(failure(format!("{key}: cannot read {}: {error}", file.display()), fix))
        });
        let comforts = Comforts::load(&settings, &Sounds::new(settings.sounds.clone()));
        let fix = "put a WAV or MP3 file of that name into the sounds folder";
        unread.chain(comforts.missing.values().map(|why| failure(why, fix))).collect()
    });
    let stalled = format!("the files that it names cannot be read in {} s", PATIENCE.as_secs());
    findings.extend(on_disk.unwrap_or_else(|| vec![failure(stalled, "check their disks")]));
    findings
}

fn certificate(key: &str, identity: &Identity) -> Finding {
    let validity = identity.chain.first().and_then(|own| {
        let validity = x509_parser::parse_x509_certificate(own).ok()?.1.validity().clone();
        let [from, until] = [validity.not_before, validity.not_after].map(|it| Timestamp::from_second(it.timestamp()));
        Some((from.ok()?, until.unwrap_or(Timestamp::MAX)))
    });
    let (now, renew) = (Timestamp::now(), "put a new one in its place, and run `tocsin reload`");
    match validity {
        None => warning(format!("{key}: its dates cannot be read"), renew),
        Some((from, _)) if now < from => failure(format!("{key} is valid only from {from}"), "check the clock"),
        Some((_, until)) if until < now => failure(format!("{key} expired at {until}"), renew),
        Some((_, until)) if until.duration_since(now) < RENEWAL_OVERDUE => {
            warning(format!("{key} expires at {until}"), renew)
        }
        Some((_, until)) => ok(format!("{key} is valid until {until}")),
    }
}
