//! The programs and the data of the system that the server calls on.

use std::ffi::OsStr;
use std::io::Write;
use std::process::{Command, Stdio};

use tocsin_alerting::speech::Language;

use super::{Finding, ok, patiently, warning};
use crate::config::Settings;

pub(super) fn check(settings: &Settings) -> Vec<Finding> {
    let ffmpeg = std::env::var_os("TOCSIN_FFMPEG").unwrap_or_else(|| "ffmpeg".into());
    let mut findings = vec![match output(&ffmpeg, ["-version".to_owned()], "") {
        Ok(_) => ok("ffmpeg is there, to decode G.729, AMR and the like"),
        Err(why) => warning(
            format!(
                "{} {why}, so calls in G.729, AMR and the like are recorded but cannot be played",
                ffmpeg.display()
            ),
            "run `apt install ffmpeg`",
        ),
    }];
    findings.extend(synthesiser(settings));
    findings.push(match jiff::tz::TimeZone::get("Europe/Prague") {
        Ok(_) => ok("the time zones are there, for reports and schedules"),
        Err(_) => warning("there are no time zones, so reports and schedules are in UTC", "run `apt install tzdata`"),
    });
    findings.push(match rustls_native_certs::load_native_certs().certs.len() {
        0 => {
            warning("no authority is trusted, so TLS works only where `ca` is set", "run `apt install ca-certificates`")
        }
        count => ok(format!("{count} certificate authorities are trusted")),
    });
    findings
}

/// Has it say a word in English, and in each language that the config gives a voice.
fn synthesiser(settings: &Settings) -> Option<Finding> {
    let ((program, arguments), voices) = (settings.alerting.synthesiser.split_first()?, &settings.alerting.voices);
    let english = (!voices.contains_key(&Language::En)).then(|| Language::En.code());
    let fault = english.into_iter().chain(voices.values().map(String::as_str)).find_map(|voice| {
        let said = output(program.as_ref(), arguments.iter().map(|it| it.replace("{voice}", voice)), "1");
        let sound =
            said.and_then(|bytes| crate::sounds::Sounds::decode(bytes, 8000).map_err(|_| "gives no sound".into()));
        sound.err().map(|why| format!("{program} {why}, so alerts cannot speak with the voice {voice:?}"))
    });
    Some(match fault {
        Some(fault) => warning(fault, "run `apt install espeak-ng`, or mend alerting.synthesiser and alerting.voices"),
        None => ok(format!("{program} speaks, for alerts")),
    })
}

/// What a program prints, or what is wrong with it.
fn output(
    program: &OsStr,
    arguments: impl IntoIterator<Item = String>,
    input: &'static str,
) -> Result<Vec<u8>, String> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut child = command.spawn().map_err(|error| format!("cannot be run ({error})"))?;
    let pipes = child.stdin.take().zip(child.stdout.take());
    let printed = patiently(move || {
        let ((mut stdin, stdout), mut bytes) = (pipes?, Vec::new());
        drop((stdin.write_all(input.as_bytes()), stdin));
        std::io::copy(&mut std::io::Read::take(stdout, 1 << 20), &mut bytes).ok().map(|_| bytes)
    });
    drop((child.kill(), child.wait()));
    printed.ok_or("does not finish")?.filter(|bytes| !bytes.is_empty()).ok_or_else(|| "gives nothing".into())
}
