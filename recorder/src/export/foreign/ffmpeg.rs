//! Runs ffmpeg. It is given no name and no text from the call: only two open files, and the format to read.

use std::fs::File;
use std::io::{self, Seek};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use super::{Foreign, Undecoded};
use crate::merge::ReadAt;

/// A day of audio takes a few minutes.
const PATIENCE: Duration = Duration::from_secs(30 * 60);
const MAX_COMPLAINT: usize = 400;

/// Returns a file of mono 16-bit samples at `rate`.
pub(super) fn decode(program: &Path, codec: Foreign, input: File, rate: u32, folder: &Path) -> io::Result<File> {
    let (mut output, complaints) = (tempfile::tempfile_in(folder)?, tempfile::tempfile_in(folder)?);
    let mut command = Command::new(program);
    command.args(["-nostdin", "-v", "error", "-protocol_whitelist", "pipe", "-f"]);
    match codec {
        Foreign::G729 => command.arg("g729"),
        Foreign::G723 => command.arg("g723_1"),
        Foreign::G726 { bits } => command.args(["g726le", "-code_size", &bits.to_string()]),
        Foreign::Gsm => command.arg("gsm"),
        Foreign::Ilbc { .. } => command.arg("ilbc"),
        Foreign::Amr { .. } => command.arg("amr"),
        // Left alone, it would drop the samples that an encoder's delay puts first.
        Foreign::Speex { .. } => command.args(["ogg", "-flags2", "+skip_manual"]),
    };
    command.args(["-i", "pipe:0", "-ac", "1", "-ar", &rate.to_string(), "-f", "s16le", "pipe:1"]);
    command.stdin(input).stdout(output.try_clone()?).stderr(complaints.try_clone()?);

    let (name, program) = (codec.name(), program.display());
    let unusable = |why: String| io::Error::other(Undecoded(why));
    let mut child = command.spawn().map_err(|error| {
        unusable(format!(
            "{name} is decoded by ffmpeg, and {program} cannot be run ({error}); install it, as with `apt install ffmpeg`"
        ))
    })?;
    let began = Instant::now();
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        } else if began.elapsed() > PATIENCE {
            child.kill()?;
        }
        std::thread::sleep(Duration::from_millis(5));
    };
    if !status.success() {
        let complaint = complaints.read(0, MAX_COMPLAINT)?;
        let complaint = String::from_utf8_lossy(&complaint);
        let why = format!("{program} could not decode {name} ({status}: {})", complaint.trim());
        return Err(unusable(format!("{why}; install an ffmpeg that has this decoder, as Debian's does")));
    }
    output.rewind().map(|()| output)
}
