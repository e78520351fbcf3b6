//! A crash after every single step of a recording's life in the archive.

mod doubts;
mod shared;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use tocsin_recorder::archive::{Action, Archive, Observer, Options, Shipper, Step, Tending};
use tocsin_recorder::{Catalog, Error, ExportOptions, RecordingId, UnixNanos};

use crate::rig::{CALLER, Phone, Rig, Site, block_on, copy_folder, files_in, sealed_files};

const DAY: u64 = 86_400_000_000_000;

/// A site that has heard a call of 30 packets, but for the one at `lost`.
fn heard(node: &str, lost: usize) -> (Site, RecordingId) {
    let site = Site::new();
    let mut options = site.options();
    options.node = node.into();
    let mut rig = Rig::start(options);
    let (id, mut packets) = (rig.open_call(0), Phone::new(CALLER, 0).talk(30));
    packets.remove(lost);
    rig.send(id, &packets);
    rig.close(id, 600);
    (site, id)
}

fn archive(site: &Site, on_step: Option<Observer>) -> Arc<Archive> {
    let mut options = Options::new(site.data.clone(), Some(site.mirror.clone()), "north".into());
    (options.life_cycle, options.is_idle, options.on_step) = (true, false, on_step);
    Arc::new(Archive::new(options).unwrap())
}

/// All that a server does in `days` from now, and a node that pushes `twin` until it is taken.
fn work(site: &Site, twin: &Path, days: u64, on_step: Option<Observer>) {
    let (archive, catalog) = (archive(site, on_step), block_on(Catalog::open(&site.data)).unwrap());
    let report = &mut |step: Step| assert!(!matches!(step.action, Action::Failed | Action::Lost), "{step:?}");
    let (mut shipper, then) =
        (Shipper::new(archive.clone()).unwrap(), Tending::at(UnixNanos(UnixNanos::now().0 + days * DAY)));
    shipper.send(None, report).unwrap();
    archive.receive(twin, twin.file_name().unwrap().to_str().unwrap(), Some("south"), "test").unwrap();
    archive.file(&catalog, None, report).unwrap();
    shipper.retire(&catalog, then, report).unwrap();
    archive.tend(then, report).unwrap();
    archive.file(&catalog, None, report).unwrap();
}

/// What is left of the recording.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Left {
    OneCopy,
    Whole,
    Mp3,
    Tombstone,
}

fn left(site: &Site, id: RecordingId) -> Left {
    let fetched = match archive(site, None).fetch(id, false) {
        Err(Error::NoAudio(_, why)) if why.contains("was deleted") => return Left::Tombstone,
        fetched => fetched.unwrap(),
    };
    let path = site.folder.path().join("left.wav");
    let Some((data, _)) = fetched.lanes() else {
        assert!(tocsin_recorder::export_mp3(fetched.mp3().unwrap(), id, None, &path).unwrap().duration_s >= 0.6);
        return Left::Mp3;
    };
    tocsin_recorder::export(data, fetched.id(), &ExportOptions::default(), &path).unwrap();
    let samples = hound::WavReader::open(path).unwrap().into_samples::<i16>();
    match samples.filter(|sample| *sample.as_ref().unwrap() != 0).count() / 160 {
        29 => Left::OneCopy,
        30 => Left::Whole,
        packets => panic!("{packets} packets are left"),
    }
}

/// The files of the lanes and the stores, and the listing.
fn outcome(site: &Site) -> (Vec<PathBuf>, Vec<RecordingId>) {
    let folders = [&site.data, &site.mirror].map(|lane| [lane.join("recordings"), lane.join("archive")]);
    let files = folders.as_flattened().iter().flat_map(|folder| files_in(folder));
    let files = files.map(|file| file.strip_prefix(site.folder.path()).unwrap().to_owned());
    (files.collect(), site.list().iter().map(|recording| recording.id).collect())
}

#[test]
fn a_crash_after_any_step_loses_nothing_and_the_next_run_finishes_the_work() {
    let ((site, id), (south, other)) = (heard("north", 10), heard("south", 20));
    let (site, twin) = (Arc::new(site), sealed_files(&south.data, other).remove(0));
    let mut before = Left::OneCopy;
    for (days, after) in [(2, Left::Whole), (100, Left::Mp3), (2000, Left::Tombstone)] {
        // The disks as a crash would leave them.
        let images = Arc::new(Mutex::new(Vec::new()));
        let (taken, original) = (images.clone(), site.clone());
        let take_image = move |step: &str| {
            let image = Site::new();
            copy_folder(original.folder.path(), image.folder.path());
            taken.lock().unwrap().push((step.to_owned(), image));
        };
        work(&site, &twin, days, Some(Arc::new(take_image)));
        assert_eq!((left(&site, id), site.findings()), (after, Vec::new()));

        let (expected, images) = (outcome(&site), images.lock().unwrap());
        assert!(images.len() >= 8, "{} steps", images.len());
        for (step, image) in images.iter() {
            assert_eq!(image.findings(), [], "after it {step}");
            assert!([before, after].contains(&left(image, id)), "after it {step}");
            work(image, &twin, days, None);
            assert_eq!((left(image, id), &outcome(image)), (after, &expected), "after it {step}");
        }
        before = after;
    }
}

#[test]
fn a_clock_that_leaps_ahead_pauses_the_life_cycle() {
    let ((site, id), (south, other)) = (heard("north", 10), heard("south", 20));
    work(&site, &sealed_files(&south.data, other)[0], 0, None);
    let mut in_the_background = Tending::at(UnixNanos(UnixNanos::now().0 + 2000 * DAY));
    in_the_background.until = Some(std::time::Instant::now() + crate::rig::PATIENCE);
    let said = archive(&site, None).tend(in_the_background, &mut drop).unwrap_err().to_string();
    assert!(said.contains("if the clock is right"), "{said}");
    assert_eq!(left(&site, id), Left::Whole);
}
