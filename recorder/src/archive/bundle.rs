//! Evidence to take away: a tar with the sealed files of some recordings, or their MP3s with the manifests and deeds
//! that vouch for them, and a signed list of it all. Checking it needs nothing else.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::deed::{Act, Deed, Digest, Kind};
use super::store::Tee;
use super::{Archive, Scratch, lanes};
use crate::evidence::keys::PublicKey;
use crate::evidence::sealed::{SealedFile, peek};
use crate::evidence::signed::{Signed, Statement};
use crate::evidence::{Layout, Manifest, damaged, is_damage, replace};
use crate::{Error, Finding, Problem, RecordingId, UnixNanos};

const CONTENTS: &str = "contents.signed";
const README: &str = "README.txt";
const MAX_RECORDINGS: usize = 10_000;
const MAX_TEXT: u64 = 256 << 20;
const ADVICE: &str = "This is an evidence bundle of Tocsin, a call recorder.

To check that nothing in it has changed since it was signed:
    tocsin verify BUNDLE.tar --key KEY
KEY is the public key of the machine that made it. Get it from its owner, and not from this file.

To listen, unpack it. An .mp3 plays as it is, with the caller on the left. For a .tocsin file:
    tocsin recordings export ID --data FOLDER -o call.wav
";

#[derive(Serialize, Deserialize)]
struct Contents {
    #[serde(with = "crate::time::as_text")]
    made_at: UnixNanos,
    node: String,
    recordings: Vec<RecordingId>,
    /// By their paths.
    files: BTreeMap<String, Member>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Member {
    recording: Option<RecordingId>,
    #[serde(flatten)]
    digest: Digest,
}

impl Statement for Contents {
    const KIND: &'static str = "list of contents";
}

/// What a bundle was found to hold.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Bundled {
    /// How many things are wrong.
    pub findings: u64,
    /// The recordings in it.
    pub recordings: Vec<RecordingId>,
    /// Files that passed every check.
    pub intact_files: u64,
    /// Their size.
    pub bytes: u64,
    /// When it was made, in RFC 3339.
    pub made_at: Option<String>,
    /// The machine that made it.
    pub node: Option<String>,
    /// That machine's public key, in hex.
    pub key: Option<String>,
    /// The keys that signed the recordings and deeds in it.
    pub signers: BTreeSet<String>,
}

impl Archive {
    /// Writes a bundle of these recordings to `file`, whole or not at all.
    pub fn bundle(&self, ids: &[RecordingId], file: &Path) -> Result<(), Error> {
        if !(1..=MAX_RECORDINGS).contains(&ids.len()) {
            return Err(Error::BadQuery(format!("a bundle takes 1 to {MAX_RECORDINGS} recordings")));
        }
        let scratch = self.scratch()?;
        let (lane, failed) = (Layout::new(scratch.path()), Error::at(scratch.path()));
        fs::write(lane.root.join(README), ADVICE)
            .and_then(|()| fs::create_dir(lane.root.join("deeds")))
            .map_err(&failed)?;
        let (mut paths, mut recordings) = (BTreeMap::from([(lane.root.join(README), None)]), BTreeSet::new());
        for &id in ids {
            let (id, gathered) = self.gather_evidence(id, &lane)?;
            paths.extend(gathered.into_iter().map(|path| (path, Some(id))));
            recordings.insert(id);
        }
        let mut files = BTreeMap::new();
        for (path, recording) in paths {
            let digest = File::open(&path).and_then(|file| Digest::of_file(&file)).map_err(&failed)?;
            files.insert(
                path.strip_prefix(&lane.root).unwrap_or(&path).display().to_string(),
                Member { recording, digest },
            );
        }
        let (made_at, node) = (UnixNanos::now(), self.options.node.clone());
        let contents =
            Signed::new(Contents { made_at, node, recordings: recordings.into_iter().collect(), files }, self.key()?);
        let write = |out: &mut File| {
            let mut tar = tar::Builder::new(io::BufWriter::new(out));
            let mut append = |name: &str, size: u64, content: &mut dyn Read| {
                let mut header = tar::Header::new_ustar();
                header.set_size(size);
                header.set_mode(0o444);
                header.set_mtime(made_at.0 / 1_000_000_000);
                tar.append_data(&mut header, name, content)
            };
            append(CONTENTS, contents.text.len() as u64, &mut contents.text.as_bytes())?;
            for (name, member) in &contents.says.files {
                append(name, member.digest.bytes, &mut File::open(lane.root.join(name))?)?;
            }
            io::Write::flush(&mut tar.into_inner()?)
        };
        replace(file, write).map_err(Error::at(file))
    }

    /// Copies all that vouches for a recording into `to`. Gives the id under which it is listed, and the files.
    fn gather_evidence(&self, id: RecordingId, to: &Layout) -> Result<(RecordingId, Vec<PathBuf>), Error> {
        let Some(dossier) = self.dossier(id)?.filter(|dossier| !dossier.files.is_empty()) else {
            return self.gather_from_lanes(id, to).map(|paths| (id, paths));
        };
        dossier.expect_alive()?;
        let playable = dossier.playable();
        let items: Vec<_> = dossier
            .live()
            .map(|entry| entry.item)
            .filter(|item| item.kind != Kind::Aside || playable.contains(item))
            .collect();
        self.lay_out(&items, &to.root)?;
        let mut paths: Vec<_> = items.iter().map(|item| to.shelf(item.link.id).join(item.name())).collect();
        for &number in &dossier.deeds {
            let text = self.register.with(|db| db.deed(number))?.unwrap_or_default();
            // The reason for a hold may be another case's business.
            if !Signed::<Deed>::open(text.as_bytes())
                .is_ok_and(|deed| !matches!(deed.says.act, Act::Held { .. } | Act::Released { .. }))
            {
                continue;
            }
            let path = to.root.join(format!("deeds/{number:012}.deed"));
            fs::write(&path, text).map_err(Error::at(&path))?;
            paths.push(path);
        }
        Ok((dossier.id, paths))
    }

    fn gather_from_lanes(&self, id: RecordingId, to: &Layout) -> Result<Vec<PathBuf>, Error> {
        self.lanes[0].wait_for_shelving(id);
        let (mut names, mut paths) = (self.in_lanes(id), Vec::new());
        for name in names.clone() {
            let manifest = self.lanes.iter().find_map(|lane| peek(lane, name));
            names.extend(manifest.iter().flat_map(|manifest| &manifest.originals).map(|link| link.file_name()));
        }
        for name in names {
            let open = |lane: &Layout| {
                let file = SealedFile::open(&lane.sealed(name)).ok().filter(|file| file.link.file_name() == name)?;
                file.check(|| {}).ok().map(|()| file)
            };
            let lost =
                || Error::Archive(format!("{name} is damaged or gone in both lanes; run `tocsin archive scrub`"));
            let good = self.lanes.iter().find_map(open).ok_or_else(lost)?;
            if !to.sealed(name).exists() {
                lanes::shelve(to, &good.link, &good.file)?;
            }
            paths.push(to.sealed(name));
        }
        if paths.is_empty() { Err(Error::UnknownRecording(id.to_string())) } else { Ok(paths) }
    }
}

/// What the files of a bundle say of each other.
#[derive(Default)]
struct Claims {
    signers: BTreeSet<PublicKey>,
    /// What each deed of compression says that a file must be: an MP3's or a manifest's name, and its digest.
    vouched: Vec<(String, Digest)>,
}

impl Claims {
    /// Checks what a file says of itself. Deeds come before the files that they vouch for.
    fn check(&mut self, name: &str, path: &Path, digest: Digest) -> io::Result<()> {
        let text = || if digest.bytes > MAX_TEXT { Err(damaged("it is too large")) } else { fs::read(path) };
        let (name, ending) = (name.rsplit('/').next().unwrap_or(name), name.rsplit('.').next());
        match ending {
            Some("tocsin") => {
                let file = SealedFile::open(path)?;
                file.check(|| {})?;
                self.signers.insert(file.manifest.public_key);
            }
            Some("deed") => {
                let deed = Signed::<Deed>::open(&text()?)?;
                self.signers.insert(deed.key);
                if let Act::Compressed { files } = deed.says.act {
                    self.vouched.extend(files.iter().map(|item| (item.name(), item.digest)));
                }
            }
            Some("mp3" | "manifest") if !self.vouched.contains(&(name.into(), digest)) => {
                return Err(damaged("no deed vouches for it"));
            }
            Some("manifest") => drop(self.signers.insert(Signed::<Manifest>::open(&text()?)?.key)),
            _ => {}
        }
        Ok(())
    }
}

/// Checks the bundle in `file`, and gives each thing that is wrong to `report`. With any `keys`, in hex, it must have
/// been made with one of them. An error means that the check could not be made.
pub fn verify_bundle(file: &Path, keys: &[String], mut report: impl FnMut(Finding)) -> Result<Bundled, Error> {
    let parse = |text: &String| {
        hex::FromHex::from_hex(text).map_err(|_| Error::BadQuery(format!("{text:?} should be 64 hexadecimal digits")))
    };
    let keys: Vec<PublicKey> = keys.iter().map(parse).collect::<Result<_, _>>()?;
    let (mut outcome, mut claims, scratch) = (Bundled::default(), Claims::default(), Scratch::within(None)?);
    let mut findings = 0;
    let mut note = |id, problem, name: &str, message: &dyn std::fmt::Display| {
        findings += 1;
        report(Finding {
            id,
            problem,
            path: format!("{}: {name}", file.display()).into(),
            message: message.to_string(),
        });
    };
    let mut tar = tar::Archive::new(io::BufReader::new(File::open(file).map_err(Error::at(file))?));
    let mut entries = tar.entries().map_err(Error::at(file))?;
    let no_bundle = || {
        Error::BadQuery(format!(
            "{} is not an evidence bundle, or its start is damaged; give the .tar as `tocsin archive bundle` wrote it",
            file.display()
        ))
    };
    let first = entries.next().and_then(Result::ok).filter(|entry| *entry.path_bytes() == *CONTENTS.as_bytes());
    let mut text = Vec::new();
    let mut first = first.ok_or_else(no_bundle)?;
    if first.size() > MAX_TEXT {
        let why = format!("its list of contents is larger than {} MB", MAX_TEXT >> 20);
        return Err(Error::BadQuery(format!("{} is damaged: {why}", file.display())));
    }
    first.read_to_end(&mut text).map_err(|_| no_bundle())?;
    let mut listed = BTreeMap::new();
    match Signed::<Contents>::open(&text) {
        Err(error) => note(None, Problem::Changed, CONTENTS, &error),
        Ok(Signed { says, key, .. }) => {
            if !keys.is_empty() && !keys.contains(&key) {
                note(
                    None,
                    Problem::Untrusted,
                    CONTENTS,
                    &format!("it was made with the unknown key {}", hex::encode(key)),
                );
            }
            (outcome.made_at, outcome.node, outcome.key) =
                (Some(says.made_at.to_string()), Some(says.node), Some(hex::encode(key)));
            (outcome.recordings, listed) = (says.recordings, says.files);
        }
    }
    // Nothing is unpacked under a name that the bundle gives.
    let copy = scratch.path().join("member");
    for entry in entries.take_while(|_| outcome.key.is_some()) {
        let Ok(entry) = entry else {
            note(None, Problem::Unreadable, "", &"the tar is damaged or cut short");
            break;
        };
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let Some(member) = listed.remove(&name).filter(|_| entry.header().entry_type().is_file()) else {
            note(None, Problem::Unlisted, &name, &"it was added to the bundle");
            continue;
        };
        let mut out = File::create(&copy).map_err(Error::at(&copy))?;
        let mut tee = Tee(blake3::Hasher::new(), &mut out);
        io::copy(&mut entry.take(member.digest.bytes.saturating_add(1)), &mut tee).map_err(Error::at(&copy))?;
        let is_same = Digest::from(&tee.0) == member.digest;
        match if is_same { claims.check(&name, &copy, member.digest) } else { Err(damaged("it was changed")) } {
            Ok(()) => {
                (outcome.intact_files, outcome.bytes) = (outcome.intact_files + 1, outcome.bytes + member.digest.bytes)
            }
            Err(error) => note(
                member.recording,
                if is_damage(&error) { Problem::Changed } else { Problem::Unreadable },
                &name,
                &error,
            ),
        }
    }
    listed
        .iter()
        .for_each(|(name, member)| note(member.recording, Problem::Missing, name, &"it was taken out of the bundle"));
    // `tar --ignore-zeros` would unpack what follows the end.
    let mut rest = tar.into_inner().bytes().map_while(Result::ok);
    if outcome.key.is_some() && rest.any(|byte| byte != 0) {
        note(None, Problem::Unlisted, "", &"there is more after the end of the tar");
    }
    Ok(Bundled { findings, signers: claims.signers.iter().map(hex::encode).collect(), ..outcome })
}
