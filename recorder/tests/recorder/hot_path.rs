//! What the shard and the control plane can count on.

use tocsin_recorder::{EndReason, Note, RecorderEvent};

use crate::rig::{CALLER, PATIENCE, Phone, Site, at, files_in, wait_until};

#[test]
fn pushing_allocates_nothing_even_when_the_rings_are_full() {
    let site = Site::new();
    let mut rig = site.start();
    let packet = Phone::new(CALLER, 0).packet(vec![0; 4096]);
    let frame = packet.frame(rig.open_call(0));
    assert_eq!(allocation_counter::measure(|| (0..100).for_each(|_| rig.sink.push(&frame))).count_total, 0);
    // With the pump stopped, nothing empties them.
    rig.recorder.shutdown();
    assert_eq!(allocation_counter::measure(|| (0..2000).for_each(|_| rig.sink.push(&frame))).count_total, 0);
    assert_eq!(rig.metric("lane_frames_dropped_total"), 2 * (2000 - (4 << 20) / (4096 + 56)));
}

#[test]
fn rings_that_overflow_mean_overload_until_they_no_longer_do() {
    let site = Site::new();
    let mut rig = site.start();
    let packet = Phone::new(CALLER, 0).packet(vec![0; 4096]);
    let frame = packet.frame(rig.open_call(0));
    assert!(!rig.recorder.is_overloaded());
    wait_until("the recorder is overloaded", || {
        (0..3000).for_each(|_| rig.sink.push(&frame));
        rig.recorder.is_overloaded()
    });
    assert!(rig.has_alarm("frames_dropped", "data") && rig.has_alarm("frames_dropped", "mirror"));
    wait_until("the overload is over", || !rig.recorder.is_overloaded());
}

#[test]
fn many_calls_that_end_at_once_are_all_sealed() {
    let site = Site::new();
    let mut rig = site.start();
    let packet = Phone::new(CALLER, 0).talk(1).remove(0);
    let ids: Vec<_> = (0..600).map(|_| rig.open_call(0)).collect();
    for &id in &ids {
        rig.sink.push(&packet.frame(id));
        rig.recorder.note(id, at(20), Note::Closed { reason: EndReason::Ended });
    }
    let events = rig.recorder.events();
    let sealed = std::iter::from_fn(|| events.recv_timeout(PATIENCE).ok()).filter_map(|event| match event {
        RecorderEvent::Sealed(summary) => Some(summary.tracks[0].packets),
        _ => None,
    });
    assert_eq!(sealed.take(600).sum::<u64>(), 600);
    assert_eq!((rig.metric("recordings_open"), rig.metric("recordings_unsealed")), (0, 0));
    assert_eq!(files_in(&site.data.join("recordings")).len(), 600);
}

#[test]
fn a_note_of_any_size_is_kept_as_far_as_it_fits() {
    let site = Site::new();
    let rig = site.start();
    let (long, too_long) = (rig.open_call(0), rig.open_call(1));
    rig.recorder.note(long, at(0), Note::Metadata { text: "я".repeat(100_000) });
    rig.recorder.note(too_long, at(1), Note::Metadata { text: "\u{1}я".repeat(500_000) });
    assert_eq!(rig.close(long, 1).metadata.unwrap().len(), 200_000);
    assert!(rig.close(too_long, 1).metadata.unwrap().starts_with(&"\u{1}я".repeat(5000)));
    assert_eq!(rig.metric("recorder_oversized_total"), 1);
}
