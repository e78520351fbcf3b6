//! Whether the two lanes can be written, how fast, for how long, and whether they are two disks.

use std::fs::{self, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::process::geteuid;

use super::{Finding, PATIENCE, failure, ok, patiently, warning};
use crate::config::Settings;

/// An hour of G.711 between two parties, sealed.
const BYTES_AN_HOUR: u64 = 72_000_000;
const FEW_HOURS: u64 = 100;
/// A power cut is to cost at most a second.
const SLOW_SYNC: Duration = Duration::from_millis(500);
/// tmpfs and ramfs, from linux/magic.h.
const IN_MEMORY: [i128; 2] = [0x0102_1994, 0x8584_58f6];

pub(super) fn check(settings: &Settings) -> Vec<Finding> {
    let (mut findings, mut lanes) = (Vec::new(), Vec::new());
    for (key, folder) in [("data", Some(&settings.data)), ("mirror", settings.mirror.as_ref())] {
        let Some(folder) = folder.cloned() else { continue };
        let name = format!("{key}, {},", folder.display());
        match patiently({
            let name = name.clone();
            move || lane(&name, &folder)
        }) {
            Some(Ok((facts, more))) => {
                lanes.push(facts);
                findings.extend(more);
            }
            Some(Err(error)) => {
                let fix = match error.kind() {
                    io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                        "free some space, or give it a larger disk"
                    }
                    _ => {
                        "mount its disk, and make it a folder of the server's user, as with `install -d -o tocsin -g tocsin`"
                    }
                };
                findings.push(failure(format!("{name} cannot be written: {error}"), fix));
            }
            None => {
                findings.push(failure(format!("{name} does not answer in {} s", PATIENCE.as_secs()), "check its disk"))
            }
        }
    }
    match &lanes[..] {
        [data, mirror] if data.dev() != mirror.dev() => findings.push(ok("the two copies are on two file systems")),
        [_] | [] if settings.mirror.is_some() => {}
        _ => findings
            .push(warning("one disk holds both copies of every recording", "set mirror to a folder on another disk")),
    }
    if let Some(owner) = lanes.iter().map(Metadata::uid).find(|owner| geteuid().is_root() && *owner != 0) {
        let fix = format!("run this with `sudo -u '#{owner}'`");
        findings.push(warning("root may use any file, so this says nothing of what the server's user may", fix));
    }
    findings
}

/// A folder that is not there yet is judged by the one that it would be made in, which is then what is returned.
fn lane(name: &str, folder: &Path) -> io::Result<(Metadata, Vec<Finding>)> {
    let folder = std::path::absolute(folder)?;
    let is_missing = |path: &Path| path.metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
    let there = folder.ancestors().find(|path| !is_missing(path)).unwrap_or(&folder);
    let (facts, space) = (there.metadata()?, rustix::fs::statvfs(there)?);
    // It has no name, so a running server does not see it.
    let mut file = tempfile::tempfile_in(there)?;
    let began = Instant::now();
    file.write_all(&[0; 4096]).and_then(|()| file.sync_data())?;
    let (sync, free) = (began.elapsed(), space.f_bavail * space.f_frsize);

    let made = if there == folder { "" } else { "will be made, and " };
    let room = format!("{name} {made}has {:.1} GB free, or {} hours of calls", free as f64 / 1e9, free / BYTES_AN_HOUR);
    let mut findings = vec![match free / BYTES_AN_HOUR {
        0 => failure(room, "free some space, or give it a larger disk"),
        1..FEW_HOURS => warning(room, "give it a larger disk, or have the archive take recordings off it"),
        _ => ok(room),
    }];
    if sync > SLOW_SYNC {
        findings.push(warning(format!("{name} took {} ms to sync a block", sync.as_millis()), "give it a faster disk"));
    }
    if IN_MEMORY.contains(&rustix::fs::statfs(there)?.f_type.into()) {
        findings
            .push(warning(format!("{name} is in memory, and is lost at the next boot"), "choose a folder on a disk"));
    }
    if let Some(stray) = (there == folder && facts.uid() != 0).then(|| of_root(&folder, 2)).flatten() {
        findings.push(failure(
            format!("{} is root's, as after a command that was run with sudo", stray.display()),
            format!("run `chown -R {}:{} {}`", facts.uid(), facts.gid(), folder.display()),
        ));
    }
    Ok((facts, findings))
}

/// Something of the server's that belongs to root, down to `depth`.
fn of_root(folder: &Path, depth: usize) -> Option<PathBuf> {
    let entries = fs::read_dir(folder).ok().filter(|_| depth > 0)?.flatten();
    // The server only reads the sounds.
    let mut own = entries.filter(|entry| !["lost+found", "sounds"].map(Some).contains(&entry.file_name().to_str()));
    own.find_map(|entry| match entry.metadata().ok()? {
        facts if facts.uid() == 0 && !facts.is_symlink() => Some(entry.path()),
        facts => facts.is_dir().then(|| of_root(&entry.path(), depth - 1)).flatten(),
    })
}
