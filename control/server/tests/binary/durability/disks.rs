//! One lane's disk is full, stalled or gone, in the middle of a call.

use std::path::PathBuf;

use tocsin_test_disk::Disk;
use tocsin_testkit::{Launcher, Server, wait_for};

use super::{Talk, assert_verifies, mount};
use crate::launcher;

/// One launcher for the server, and one that reads each lane alone: the failing one, then the sound one.
fn lanes(failing: &str) -> (Launcher, [Launcher; 2]) {
    let launcher = launcher();
    let alone = |data: PathBuf| {
        let mut reader = launcher.clone();
        (reader.data, reader.mirror) = (data, None);
        reader
    };
    let readers = [failing, if failing == "data" { "mirror" } else { "data" }].map(|lane| alone(launcher.path(lane)));
    (launcher, readers)
}

fn wait_for_alarm(server: &Server, lane: &str, cause: &str) {
    let says_so = |alarm: &serde_json::Value| {
        alarm["name"] == "lane_down" && alarm["subject"] == lane && alarm["message"].to_string().contains(cause)
    };
    wait_for(&format!("an alarm about {lane} that says {cause:?}"), || server.http.alarms().into_iter().find(says_so));
}

fn wait_for_refill(server: &Server) {
    let is_about_a_lane = |alarm: &serde_json::Value| alarm["name"] == "lane_down" || alarm["name"] == "lane_refilling";
    let is_whole = || server.http.metric("lane_up") == 2.0 && server.http.metric("lane_refilled_total") > 0.0;
    wait_for("the refill", || (is_whole() && !server.http.alarms().iter().any(is_about_a_lane)).then_some(()));
}

/// Two calls run when `break_it` strikes. One ends during the outage, and one lasts beyond it.
fn survives<T>(lane: &str, cause: &str, break_it: impl FnOnce(&mut Disk) -> T, mend: impl FnOnce(&mut Disk, T)) {
    let (launcher, [failing, sound]) = lanes(lane);
    let Some(mut disk) = mount(&failing.data) else { return };
    let server = launcher.start();
    let events = server.http.events_after(0);
    let (mut long, mut short) = (Talk::begin(&server, "long"), Talk::begin(&server, "short"));

    long.during(|| {
        short.go_on(15);
        let fault = break_it(&mut disk);
        short.go_on(15);
        short.hang_up(&server);
        wait_for_alarm(&server, lane, cause);
        assert_eq!(server.http.metric(&format!("lane_up{{lane=\"{lane}\"}}")), 0.0);
        short.assert_recorded_whole(&sound);

        let mut new = Talk::begin(&server, "new");
        new.go_on(10);
        new.hang_up(&server);
        assert_eq!(new.recording(&sound)["copies"], 1);

        mend(&mut disk, fault);
        wait_for_refill(&server);
        short.assert_recorded_whole(&failing);
        new.assert_recorded_whole(&failing);
    });
    long.hang_up(&server);
    for reader in [&sound, &failing] {
        long.assert_recorded_whole(reader);
        assert_eq!(long.recording(reader)["copies"], 2);
    }
    assert_verifies(&launcher);
    for kind in ["alarm", "alarm_cleared"] {
        while !events.next(kind).to_string().contains("lane_down") {}
    }
}

fn full(lane: &str) {
    survives(lane, "full", |disk| disk.set_full(true), |disk, ()| disk.set_full(false));
}

fn stalled(lane: &str) {
    survives(lane, "stalled", |disk| disk.stall(), |_, stall| drop(stall));
}

fn gone(lane: &str) {
    // The first sign is an I/O error on an open file or a missing folder, whichever is met first.
    survives(lane, "cannot record", Disk::pull_out, |disk, ()| {
        assert_eq!(std::fs::read_dir(disk.path()).unwrap().count(), 0, "nothing is written under the mount point");
        disk.plug_in().unwrap();
    });
}

#[test]
fn the_data_disk_fills_up() {
    full("data");
}

#[test]
fn the_mirror_fills_up() {
    full("mirror");
}

#[test]
fn the_data_disk_stalls() {
    stalled("data");
}

#[test]
fn the_mirror_stalls() {
    stalled("mirror");
}

#[test]
fn the_data_disk_is_unmounted() {
    gone("data");
}

#[test]
fn the_mirror_is_unmounted() {
    gone("mirror");
}

#[test]
fn the_mirror_folder_is_deleted_and_made_again() {
    let (launcher, [mirror, data]) = lanes("mirror");
    let server = launcher.start();
    let mut talk = Talk::begin(&server, "call");
    talk.during(|| {
        wait_for("the folder to go", || std::fs::remove_dir_all(&mirror.data).ok());
        wait_for_alarm(&server, "mirror", "gone");
    });
    talk.hang_up(&server);
    talk.assert_recorded_whole(&data);
    std::fs::create_dir(&mirror.data).unwrap();
    wait_for_refill(&server);
    talk.assert_recorded_whole(&mirror);
    assert_verifies(&launcher);
}

#[test]
fn calls_that_are_being_sealed_when_a_lane_fails_are_sealed_in_the_other() {
    let (launcher, [mirror, data]) = lanes("mirror");
    let server = launcher.start();
    let mut talks: Vec<_> = (0..8).map(|call| Talk::begin(&server, &format!("call-{call}"))).collect();
    talks.iter_mut().for_each(|talk| talk.go_on(3));
    // The lane works until the first sealed file is written to it.
    std::fs::remove_dir_all(mirror.data.join("staging")).unwrap();
    std::fs::write(mirror.data.join("staging"), "").unwrap();
    talks.iter().for_each(|talk| talk.hang_up(&server));
    talks.iter().for_each(|talk| talk.assert_recorded_whole(&data));
    assert!(server.http.alarms().iter().all(|alarm| alarm["name"] != "recording_unsealable"));
}

#[test]
fn the_server_starts_and_seals_at_shutdown_with_a_lane_that_never_answers() {
    let (launcher, [mirror, data]) = lanes("mirror");
    let Some(disk) = mount(&mirror.data) else { return };
    let server;
    // Dropped before the server, which cannot die while it waits for the disk.
    let _stall = disk.stall();
    server = launcher.start();
    wait_for_alarm(&server, "mirror", "stalled");
    let mut talk = Talk::begin(&server, "open");
    talk.go_on(15);
    [&talk.call.caller, &talk.call.called].iter().for_each(|phone| drop(phone.wait_for_packets(15)));
    server.process.signal(rustix::process::Signal::TERM);
    talk.assert_recorded_whole(&data);
}

#[test]
fn with_both_disks_full_calls_connect_and_are_sealed_once_there_is_room() {
    let mut launcher = launcher();
    let Some(disk) = mount(&launcher.path("disk")) else { return };
    (launcher.data, launcher.mirror) = (launcher.path("disk/data"), None);
    let server = launcher.start();
    disk.set_full(true);
    let mut first = Talk::begin(&server, "first");
    first.during(|| ["data", "mirror"].map(|lane| wait_for_alarm(&server, lane, "full")));
    let mut second = Talk::begin(&server, "second");
    second.go_on(10);
    [&first, &second].iter().for_each(|talk| talk.hang_up(&server));
    disk.set_full(false);
    [&first, &second].iter().for_each(|talk| talk.assert_recorded_whole(&launcher));
    assert_verifies(&launcher);
}
