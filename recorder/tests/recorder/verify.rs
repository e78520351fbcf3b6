//! Every way of changing the evidence shows, and nothing else does.

use std::collections::BTreeSet;
use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use tocsin_recorder::{Error, Finding, Problem, RecordingId, VerifyOptions, verify};

use crate::rig::{Site, copy_folder, files_in, flip_byte, sealed_files, wait_until};

const SLOT: u64 = 64;

fn named(findings: &[Finding]) -> Vec<RecordingId> {
    findings.iter().filter_map(|finding| finding.id).collect::<BTreeSet<_>>().into_iter().collect()
}

#[test]
fn any_changed_byte_of_a_sealed_file_is_named() {
    let site = Site::new();
    let rig = site.start();
    let id = rig.close(rig.open(0, tocsin_recorder::Kind::Call, &[]), 0).id;
    drop(rig);
    let file = &sealed_files(&site.data, id)[0];
    let original = fs::read(file).unwrap();
    let is_named = |bytes: &[u8]| {
        fs::write(file, bytes).unwrap();
        let mut findings = Vec::new();
        verify(&site.data, &VerifyOptions::default(), |finding| findings.push(finding)).unwrap();
        named(&findings) == [id]
    };
    for at in 0..original.len() {
        let mut changed = original.clone();
        changed[at] ^= 1 << (at % 8);
        assert!(is_named(&changed), "byte {at}");
    }
    for changed in [&original[1..], &original[..original.len() - 1], &[&original[..], &[0]].concat(), &[]] {
        assert!(is_named(changed));
    }
    assert!(!is_named(&original));
}

#[test]
fn a_changed_ledger_or_key_shows() {
    let (site, ids) = Site::with_calls(1);
    for file in [&files_in(&site.mirror.join("chains"))[0], &files_in(&site.mirror.join("keys"))[0]] {
        let len = fs::metadata(file).unwrap().len() as usize;
        for at in (0..len).step_by(7) {
            flip_byte(file, at);
            let findings = site.findings();
            assert_eq!(findings.len(), 1, "byte {at} of {file:?}");
            assert!(findings[0].path == *file && findings[0].id.is_none_or(|id| id == ids[0]));
            flip_byte(file, at);
        }
    }
}

#[test]
fn two_recordings_swapped_are_both_named() {
    let (site, ids) = Site::with_calls(3);
    let [first, second] = [ids[0], ids[2]].map(|id| sealed_files(&site.data, id).remove(0));
    let bytes = fs::read(&first).unwrap();
    fs::copy(&second, first).unwrap();
    fs::write(second, bytes).unwrap();
    assert_eq!(named(&site.findings()), [ids[0], ids[2]]);
}

#[test]
fn removed_recordings_are_named_from_one_lane_or_both() {
    let (whole, ids) = Site::with_calls(4);
    for removed in [&ids[..1], &ids[3..], &ids[1..3], &ids[2..], &ids[..]] {
        for lanes in [&["data"][..], &["mirror"], &["data", "mirror"]] {
            let site = Site::new();
            copy_folder(whole.folder.path(), site.folder.path());
            for lane in lanes.iter().map(|lane| site.folder.path().join(lane)) {
                removed.iter().for_each(|&id| fs::remove_file(&sealed_files(&lane, id)[0]).unwrap());
            }
            let findings = site.findings();
            assert_eq!((named(&findings), findings.len()), (removed.to_vec(), removed.len() * lanes.len()));
            assert!(findings.iter().all(|finding| finding.problem == Problem::Missing));
        }
    }
}

#[test]
fn a_removal_that_takes_its_ledger_entry_along_is_named_too() {
    let (site, ids) = Site::with_calls(2);
    let head = verify(&site.data, &VerifyOptions::default(), drop).unwrap().head;
    let later = Site::new();
    copy_folder(site.folder.path(), later.folder.path());
    later.start().short_call(9000);
    let cut_back = |lane: &std::path::Path| {
        fs::remove_file(&sealed_files(lane, ids[1])[0]).unwrap();
        let ledger = fs::File::options().write(true).open(&files_in(&lane.join("chains"))[0]).unwrap();
        ledger.set_len(2 * SLOT).unwrap();
    };

    cut_back(&site.data);
    assert_eq!(named(&site.findings()), [ids[1]], "by the other lane");
    cut_back(&later.data);
    cut_back(&later.mirror);
    assert_eq!(named(&later.findings()), [ids[1]], "by the next manifest");
    cut_back(&site.mirror);
    let mut options = VerifyOptions::default();
    options.head = head;
    assert_eq!(site.findings_with(options).len(), 1, "by the head that was noted");
}

#[test]
fn a_recording_from_another_node_is_not_taken_for_ours() {
    let ((site, _), (other, ids)) = (Site::with_calls(1), Site::with_calls(1));
    let mut ours = VerifyOptions::default();
    ours.keys = verify(&site.data, &VerifyOptions::default(), drop).unwrap().keys;
    for (folder, problem) in
        [("recordings", Problem::Unlisted), ("chains", Problem::Untrusted), ("keys", Problem::Untrusted)]
    {
        [&site.data, &site.mirror].iter().for_each(|lane| copy_folder(&other.data.join(folder), &lane.join(folder)));
        let options = if folder == "keys" { ours.clone() } else { VerifyOptions::default() };
        let findings: Vec<_> =
            site.findings_with(options).iter().map(|finding| (finding.id, finding.problem)).collect();
        assert_eq!(findings, [(Some(ids[0]), problem); 2]);
    }
}

#[test]
fn nothing_is_found_beside_a_server_that_seals_and_refills() {
    let site = Site::new();
    let mut rig = site.start();
    fs::rename(&site.mirror, site.folder.path().join("away")).unwrap();
    wait_until("the alarm is raised", || rig.has_alarm("lane_down", "mirror"));
    (0..3).for_each(|number| _ = rig.short_call(number));
    assert_eq!(site.findings().len(), 3, "a lane that is gone is a finding");
    fs::create_dir(&site.mirror).unwrap();
    wait_until("the server holds the lane again", || site.mirror.join("keys").exists());
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let verifier = scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                assert_eq!(site.findings(), []);
            }
        });
        let recorded = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            (3..9).for_each(|number| _ = rig.short_call(number));
            rig.wait_until_calm();
        }));
        is_done.store(true, Ordering::Relaxed);
        assert!(verifier.join().is_ok() && recorded.is_ok());
    });
    assert_eq!(files_in(&site.mirror.join("recordings")).len(), 9);
}

#[test]
fn a_folder_that_is_no_lane_is_an_error_and_not_a_pass() {
    let site = Site::new();
    assert!(matches!(verify(site.folder.path(), &VerifyOptions::default(), drop), Err(Error::NoStore(_))));
}

#[test]
fn the_first_stored_format_can_still_be_verified_listed_and_exported() {
    let site = Site::new();
    let stored = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1");
    [&site.data, &site.mirror].iter().for_each(|lane| copy_folder(&stored, lane));
    // The folder holds one sealed call and the journal of another, and no secret key.
    let rig = site.start();
    let mut options = VerifyOptions::default();
    options.keys = verify(&site.data, &options, drop).unwrap().keys;
    options.keys.push(fs::read_to_string(stored.join("public-key")).unwrap().trim().into());
    assert_eq!((site.findings_with(options), rig.recorder.alarms()), (Vec::new(), Vec::new()));

    let mut phone = crate::rig::Phone::new(crate::rig::CALLER, 0);
    phone.talk(3);
    let exports: Vec<_> = site.list().iter().map(|recording| site.wav(recording.id).remove(0)).collect();
    assert_eq!(exports, [phone.heard.clone(), phone.heard]);
}
