//! Two lanes: shutdown, crashes, and a lane that goes and comes back.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use tocsin_recorder::{EndReason, Error, Options, Problem, Recorder, RecordingId, VerifyOptions};

use crate::rig::{CALLER, Phone, Rig, Site, assert_same, copy_folder, files_in, flip_byte, sealed_files, wait_until};

/// A site as a crash would leave it, in the middle of a call of `packets`.
fn crashed(packets: usize) -> (Site, RecordingId, Phone) {
    let (live, left) = (Site::new(), Site::new());
    let mut options = live.options();
    options.sweep_interval = Duration::from_secs(3600);
    let mut rig = Rig::start(options);
    let (id, mut phone) = (rig.open_call(0), Phone::new(CALLER, 0));
    rig.send(id, &phone.talk(packets));
    rig.wait_until_written();
    copy_folder(live.folder.path(), left.folder.path());
    (left, id, phone)
}

#[test]
fn shutdown_seals_what_is_open_and_leaves_only_sealed_files() {
    for io_uring in [true, false] {
        let site = Site::new();
        let mut options = site.options();
        options.io_uring = io_uring;
        let mut rig = Rig::start(options);
        let (id, mut phone) = (rig.open_call(0), Phone::new(CALLER, 0));
        phone.talk(100).iter().for_each(|packet| rig.sink.push(&packet.frame(id)));
        rig.recorder.shutdown();

        let summary = rig.sealed(id);
        assert_eq!((summary.end_reason, summary.copies, summary.tracks[0].packets), (EndReason::Shutdown, 2, 100));
        assert!(rig.recorder.events().recv().is_err());
        for lane in [&site.data, &site.mirror] {
            assert!(["journal", "parts", "staging"].iter().all(|folder| files_in(&lane.join(folder)).is_empty()));
            let [key] = &files_in(&lane.join("keys"))[..] else { panic!("one key") };
            assert_eq!(fs::metadata(key).unwrap().permissions().mode() & 0o777, 0o600);
        }
        assert_eq!(site.findings(), []);
    }
}

#[test]
fn a_long_call_does_not_keep_the_journal() {
    let site = Site::new();
    let mut options = site.options();
    options.sweep_interval = Duration::from_millis(100);
    let mut rig = Rig::start(options);
    let (id, mut phone) = (rig.open_call(0), Phone::new(CALLER, 0));
    for _ in 0..2 {
        rig.send(id, &phone.talk(3000));
        rig.wait_until_written();
        wait_until("the journal is dropped", || files_in(&site.data.join("journal")).is_empty());
    }
    assert_eq!(rig.close(id, 0).copies, 2);
    assert_same(&site.wav(id)[0], &phone.heard);
}

#[test]
fn journals_that_are_each_damaged_elsewhere_give_the_whole_call() {
    let (site, id, phone) = crashed(2000);
    flip_byte(&files_in(&site.data.join("journal"))[0], 100_000);
    flip_byte(&files_in(&site.mirror.join("journal"))[0], 300_000);
    let rig = site.start();

    let [summary] = &site.list()[..] else { panic!("one recording") };
    assert_eq!((summary.end_reason, summary.copies, summary.tracks[0].lost), (EndReason::Recovered, 2, 0));
    assert!(summary.sources.iter().all(|source| source.lacked > 0 && source.frames + source.lacked == 2000));
    assert_same(&site.wav(id)[0], &phone.heard);
    assert_eq!(rig.metric("lane_damaged_blocks_total"), 2);
}

#[test]
fn a_journal_that_outlives_the_seal_is_not_sealed_twice() {
    let (before, id, _) = crashed(100);
    let after = Site::new();
    copy_folder(before.folder.path(), after.folder.path());
    drop(after.start());
    copy_folder(&before.data.join("journal"), &after.data.join("journal"));
    drop(after.start());
    assert_eq!(sealed_files(&after.data, id).len(), 1);
    assert!(files_in(&after.data.join("parts")).is_empty());
}

#[test]
fn a_lane_that_returns_with_frames_that_the_seal_lacks_makes_a_new_version() {
    let (site, id, phone) = crashed(2000);
    flip_byte(&files_in(&site.data.join("journal"))[0], 100_000);
    let away = site.folder.path().join("away");
    fs::rename(&site.mirror, &away).unwrap();
    fs::write(&site.mirror, "not a folder").unwrap();
    let rig = site.start();
    let first = rig.sealed(id);
    assert!(rig.has_alarm("lane_down", "mirror") && first.copies == 1 && first.tracks[0].lost > 0);

    fs::remove_file(&site.mirror).unwrap();
    fs::rename(&away, &site.mirror).unwrap();
    let second = rig.sealed(id);
    rig.wait_until_calm();
    assert_eq!((second.version, second.copies, second.tracks[0].lost), (2, 2, 0));
    assert_eq!(site.list(), [second]);
    assert_same(&site.wav(id)[0], &phone.heard);
    assert_eq!(sealed_files(&site.mirror, id).len(), 2);
    assert_eq!(site.findings(), []);
}

#[test]
fn a_crash_around_the_ledger_entry_leaves_one_recording() {
    for is_in_ledger in [true, false] {
        let (before, id, phone) = crashed(100);
        let site = Site::new();
        copy_folder(before.folder.path(), site.folder.path());
        drop(site.start());
        copy_folder(before.folder.path(), site.folder.path());
        for lane in [&site.data, &site.mirror] {
            fs::rename(&sealed_files(lane, id)[0], lane.join(format!("staging/{id}.v1"))).unwrap();
            if !is_in_ledger {
                fs::remove_file(&files_in(&lane.join("chains"))[0]).unwrap();
            }
        }
        assert_eq!(site.findings(), []);
        drop(site.start());
        assert_eq!((sealed_files(&site.data, id).len(), sealed_files(&site.mirror, id).len()), (1, 1));
        assert_same(&site.wav(id)[0], &phone.heard);
        assert_eq!(site.findings(), []);
    }
}

#[test]
fn either_lane_can_be_removed_mid_call_and_is_refilled() {
    for name in ["data", "mirror"] {
        let site = Site::new();
        let lane = site.folder.path().join(name);
        let mut rig = site.start();
        let earlier = rig.short_call(0);
        let (id, mut phone) = (rig.open_call(1000), Phone::new(CALLER, 1000));
        rig.send(id, &phone.talk(50));
        wait_until("the folder is removed", || fs::remove_dir_all(&lane).is_ok());
        rig.send(id, &phone.talk(50));
        wait_until("the alarm is raised", || rig.has_alarm("lane_down", name));
        let meanwhile = rig.short_call(2000);
        assert!(!lane.exists() && !rig.recorder.is_overloaded());

        fs::create_dir(&lane).unwrap();
        rig.wait_until_calm();
        rig.send(id, &phone.talk(50));
        assert_eq!(rig.close(id, 0).copies, 2);
        assert_same(&site.wav(id)[0], &phone.heard);
        assert!([earlier, meanwhile, id].iter().all(|&id| sealed_files(&lane, id).len() == 1));
        assert_eq!(site.findings(), []);
    }
}

#[test]
fn with_both_lanes_removed_the_folders_are_made_again() {
    let site = Site::new();
    let mut rig = Rig::start(Options::new(site.data.clone(), None, "north".into()));
    rig.short_call(0);
    wait_until("the folder is removed", || fs::remove_dir_all(&site.data).is_ok());
    wait_until("the folder is back", || !files_in(&site.data.join("mirror/keys")).is_empty());
    let id = rig.short_call(1000);
    assert_eq!(site.list().iter().map(|recording| recording.id).collect::<Vec<_>>(), [id]);
}

#[test]
fn a_deleted_data_folder_is_restored_at_the_next_start_and_the_chain_goes_on() {
    let (site, _) = Site::with_calls(3);
    let before = site.list();
    fs::remove_dir_all(&site.data).unwrap();
    let mut rig = site.start();
    assert_eq!(site.list(), before);
    rig.short_call(9000);
    let verified =
        tocsin_recorder::verify(&site.data, &VerifyOptions::default(), |finding| panic!("{finding:?}")).unwrap();
    assert_eq!((verified.recordings, verified.keys.len()), (4, 1));
    rig.wait_until_calm();
}

#[test]
fn a_restore_does_not_spread_damage() {
    let (site, ids) = Site::with_calls(3);
    flip_byte(&sealed_files(&site.mirror, ids[1])[0], 100);
    fs::remove_dir_all(&site.data).unwrap();
    let rig = site.start();
    assert!(rig.has_alarm("recording_damaged", &ids[1].to_string()));
    assert_eq!(ids.iter().map(|&id| sealed_files(&site.data, id).len()).collect::<Vec<_>>(), [1, 0, 1]);
    let findings: Vec<_> = site.findings().iter().map(|finding| (finding.id, finding.problem)).collect();
    assert_eq!(findings, [(Some(ids[1]), Problem::Missing), (Some(ids[1]), Problem::Changed)]);
}

#[test]
fn a_refill_does_not_hide_damage() {
    let (site, ids) = Site::with_calls(2);
    flip_byte(&sealed_files(&site.data, ids[0])[0], 100);
    fs::remove_file(&sealed_files(&site.data, ids[1])[0]).unwrap();
    let rig = site.start();
    assert!(rig.has_alarm("recording_restored", &ids[1].to_string()));
    assert_eq!(site.findings().iter().map(|finding| finding.id).collect::<Vec<_>>(), [Some(ids[0])]);
}

#[test]
fn lanes_that_were_never_up_together_come_to_hold_the_same() {
    let site = Site::new();
    let alone = |data: &std::path::Path, ms| {
        let nowhere = site.folder.path().join("file");
        fs::write(&nowhere, "").unwrap();
        Rig::start(Options::new(data.into(), Some(nowhere), "north".into())).short_call(ms)
    };
    let ids = [alone(&site.data, 0), alone(&site.mirror, 500)];
    site.start().short_call(1000);
    assert!(ids.iter().all(|&id| sealed_files(&site.data, id).len() + sealed_files(&site.mirror, id).len() == 2));
    assert_eq!((site.list().len(), site.findings()), (3, Vec::new()));
}

#[test]
fn a_start_that_cannot_work_says_why() {
    let site = Site::new();
    let refusal = |data: &std::path::Path, mirror: &std::path::Path| {
        Recorder::start(Options::new(data.into(), Some(mirror.into()), "south".into())).err().unwrap()
    };
    let first = site.start();
    let other = site.folder.path().join("other");
    assert!(matches!(refusal(&other, &site.mirror), Error::Locked(folder) if folder == site.mirror));
    assert!(refusal(&other, &other).to_string().contains("one folder"));
    let file = site.data.join("lock");
    assert!(refusal(&file.join("a"), &file.join("b")).to_string().contains("neither lane works"));
    drop(first);
    site.start();
}

#[test]
fn a_dead_lane_drops_frames_only_once_its_backlog_is_full_and_only_its_own() {
    let site = Site::new();
    fs::write(&site.mirror, "not a folder").unwrap();
    let mut rig = site.start();
    let (id, mut phone) = (rig.open_call(0), Phone::new(CALLER, 0));
    let mut sent = 0;
    while rig.metric("lane_frames_dropped_total") == 0 {
        rig.send(id, &(0..500).map(|_| phone.packet(vec![0; 4096])).collect::<Vec<_>>());
        sent += 500;
    }
    assert!((25 << 20..40 << 20).contains(&(sent * 4096)), "{sent}");
    wait_until("the alarm is raised", || rig.has_alarm("frames_dropped", "mirror"));
    assert!(!rig.has_alarm("frames_dropped", "data"));
    assert_eq!(rig.close(id, 0).tracks[0].packets, sent);
    assert!(!rig.recorder.is_overloaded());
}

#[test]
fn a_part_from_a_later_release_is_kept_and_holds_up_no_other_recording() {
    let (site, _) = Site::with_calls(0);
    let id: RecordingId = "01kg9z00000000000000000000".parse().unwrap();
    let header = [&b"\xb7TOC"[..], &2u32.to_le_bytes(), &[0; 8]].concat();
    let part = site.data.join(format!("parts/{id}.part"));
    fs::write(&part, [&header[..], &crc32fast::hash(&header).to_le_bytes()].concat()).unwrap();
    let mut rig = site.start();
    rig.short_call(0);
    assert!(rig.has_alarm("recording_unsealable", &id.to_string()) && part.exists());
}

#[test]
fn little_free_space_raises_an_alarm() {
    let site = Site::new();
    let mut options = site.options();
    options.low_space_bytes = u64::MAX;
    assert!(Rig::start(options).has_alarm("lane_low_space", "mirror"));
}
