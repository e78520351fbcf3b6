//! Importing, and what a capture can say about a call.

use std::fs;

use tocsin_recorder::{EndReason, Error, KeySource, Note};

use crate::rig::{Site, assert_same, at, files_in, wait_until};
use crate::witness::{START, call, counts, key};

#[test]
fn a_call_carries_what_its_signalling_said() {
    let site = Site::new();
    let (mut whole, heard) = call("a@pbx", START, 200);
    let place = |uri: &str, latitude| Note::Location {
        uri: Some(uri.into()),
        latitude,
        longitude: latitude.map(|_| 14.42),
        radius_m: None,
        address: None,
    };
    let header = Note::Header { name: "Priority".into(), value: "emergency".into() };
    let notes = [
        Note::Agent { name: "desk 4".into() },
        Note::ControlId { id: "incident-7".into() },
        place("cid:first", Some(50.08)),
        place("cid:second", None),
        header.clone(),
        header,
        Note::Outcome { status: 200, reason: "OK".into() },
        Note::Transfer { target: "155".into() },
        key('5', KeySource::SipInfo),
    ];
    whole.notes.extend(notes.map(|note| (START + 1500, note)));
    let imported = site.import("south", [&whole]);

    let listed = site.only();
    assert_eq!((counts(&imported), &imported.recordings), ([1, 0, 0], &vec![listed.clone()]));
    let json = serde_json::to_value(&listed).unwrap();
    let expected = serde_json::json!({
        "from_tag": "from", "to_tags": ["to"], "agent": "desk 4", "control_id": "incident-7", "digits": "5",
        "outcome": {"status": 200, "reason": "OK"}, "transfers": [{"at_s": 1.5, "target": "155"}],
        "headers": [{"name": "Priority", "value": "emergency"}], "copies": 1, "conversation": null,
        "location": {"uri": "cid:second", "latitude": 50.08, "longitude": 14.42, "radius_m": null, "address": null},
    });
    expected.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(&json[name], value, "{name}"));
    assert_eq!(listed.tracks[1].flows[0].from.to_string(), "192.0.2.2:5000");
    assert_eq!((listed.sources[0].node.as_str(), listed.sources[0].frames), ("south", 400));
    site.wav(listed.id).iter().zip(&heard).for_each(|(found, sent)| assert_same(found, sent));
    assert_eq!((site.findings(), files_in(&site.data.join("inbox"))), (vec![], vec![]));
}

#[test]
fn the_estimated_score_falls_with_loss_and_more_so_when_that_is_bunched() {
    let site = Site::new();
    let losses: [fn(u16) -> bool; 5] =
        [|_| true, |n| n % 50 != 9, |n| n % 10 != 5, |n| !(50..70).contains(&n), |_| false];
    let calls: Vec<_> = (0..5).map(|n| call(&n.to_string(), START + n, 200).0.keeping(losses[n as usize])).collect();
    let scores: Vec<_> = site.import("south", &calls).recordings.iter().map(|call| call.tracks[0].mos).collect();
    // G.107 rates its defaults 93.2, which is 4.41. Two percent at random cost G.711 95 × 2 / 27.1 of that.
    assert_eq!((scores[0], scores[1], scores[4]), (Some(4.41), Some(4.23), None));
    assert!(scores[1..].is_sorted_by(|better, worse| better > worse), "{scores:?}");
}

#[test]
fn the_same_capture_again_adds_nothing() {
    let site = Site::new();
    let (whole, _) = call("a@pbx", START, 60);
    let nameless = call("", START + 90_000, 60).0.unsignalled_from(0).with(|copy| copy.ends = None);
    let first = site.import("south", [&whole, &nameless, &whole]);
    assert_eq!(counts(&first), [2, 0, 1]);
    let files = files_in(&site.data.join("recordings"));
    let again = site.import("south", [&nameless, &whole]);
    assert_eq!((counts(&again), again.recordings), ([0, 0, 2], first.recordings));
    assert_eq!(files_in(&site.data.join("recordings")), files);
}

#[test]
fn what_comes_after_the_end_or_has_no_end_is_kept() {
    let site = Site::new();
    let mut importer = site.importer("south");
    let closed = call("closed", START, 10).0.tell(&mut importer);
    importer.note(closed, at(START + 200), key('1', KeySource::Rfc4733));
    importer.note(closed, at(START + 900), Note::Closed { reason: EndReason::Failed });
    call("open", START + 1000, 10).0.begin(&mut importer);
    importer.finish().unwrap();
    let [open, closed] = &site.list()[..] else { panic!("{:?}", site.list()) };
    assert_eq!((open.end_reason, open.tracks[0].packets), (EndReason::CaptureEnded, 10));
    assert_eq!((closed.digits.as_str(), closed.version, closed.tracks[0].packets), ("1", 2, 10));
}

#[test]
fn an_import_works_beside_a_server_and_goes_on_when_that_stops() {
    let site = Site::new();
    let mut rig = site.start();
    let live = rig.short_call(0);
    let imported = site.import("south", [&call("beside", START, 20).0]);
    assert_eq!(
        (imported.recordings[0].node.as_str(), imported.recordings[0].sources[0].node.as_str()),
        ("north", "south")
    );
    assert_eq!(rig.sealed(imported.recordings[0].id).call_id, "beside");

    let mut importer = site.importer("south");
    call("after", START + 1000, 20).0.tell(&mut importer);
    drop(rig);
    assert_eq!(counts(&importer.finish().unwrap()), [1, 0, 0]);
    assert_eq!((site.list().len(), site.list()[2].id, site.findings()), (3, live, vec![]));
}

#[test]
fn a_spoiled_inbox_fails_the_import_and_leaves_the_server_alone() {
    let site = Site::new();
    let mut rig = site.start();
    let inbox = site.data.join("inbox");
    let mut importer = site.importer("south");
    // Long enough for the start of the spool to have been written.
    call("long", START, 2000).0.tell(&mut importer);
    let [spool] = &files_in(&inbox)[..] else { panic!() };
    crate::rig::flip_byte(spool, 20_000);
    assert!(matches!(importer.finish(), Err(Error::Unfinished(why)) if why.contains("damaged")));

    for ending in ["spool", "0.ticket"] {
        fs::write(inbox.join(format!("01kg9ys7g0m6veqat02w1d34gv.{ending}")), "left by an importer that died").unwrap();
    }
    wait_until("the inbox is cleared", || files_in(&inbox).is_empty());
    let live = rig.short_call(0);
    assert_eq!((site.only().id, rig.recorder.alarms()), (live, vec![]));
}
