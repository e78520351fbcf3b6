//! Merging is commutative, associative and idempotent, and loses nothing, over many calls made at random.
//!
//! A store is the product of the copies that went into it. All calls have the same audio, sources and numbers.

use std::collections::BTreeSet;

use serde_json::Value;
use tocsin_recorder::KeySource;

use crate::rig::{Site, assert_same, files_in};
use crate::witness::{START, Witness, call, ends, key};

const CALLS: u64 = 24;
const PACKETS: usize = 100;
const NODES: [&str; 3] = ["north", "south", "west"];

struct Case {
    copies: [Witness; 3],
    heard: Vec<Vec<i16>>,
}

/// Three copies that each lost packets, and may have begun late, ended early or mixed up the sides.
fn case(seed: u64) -> Case {
    let mut random = fastrand::Rng::with_seed(seed);
    // Some lie across the turn of an hour, and so on two shelves.
    let start = START + 3_490_000 + 700 * seed;
    let (mut whole, heard) = call(&format!("call-{seed}"), start, PACKETS);
    whole.ends = ends(&format!("192.0.2.1:{}", 4000 + 2 * seed), "192.0.2.2:5000");
    whole.notes.extend("1123".chars().zip(1..).map(|(digit, n)| (start + 200 * n, key(digit, KeySource::Rfc4733))));
    let signalled = random.usize(..3);
    let copies = [0, 1, 2].map(|index| {
        let mut copy = whole.clone();
        if index != signalled && random.bool() {
            copy = copy.unsignalled_from(start + random.u64(..1200));
            copy.is_swapped = random.bool();
        } else if random.bool() {
            copy = copy.until(start + random.u64(900..2000));
        }
        let loss = [0.0, 0.1, 0.6][random.usize(..3)];
        let first_kept = index == signalled;
        copy = copy.keeping(|n| (n == 0 && first_kept) || random.f64() >= loss);
        copy.shifted(random.i64(-20_000..20_000))
    });
    Case { copies, heard }
}

/// What is listed and exported, without the names that depend on which copy came first.
fn contents(site: &Site) -> Vec<(Value, Vec<Vec<i16>>)> {
    let mut listed = site.list();
    listed.sort_by_key(|recording| recording.call_id[5..].parse::<u64>().unwrap());
    let content = |recording: &tocsin_recorder::Summary| {
        let mut json = serde_json::to_value(recording).unwrap();
        ["id", "merged", "node", "version"].iter().for_each(|name| json[name] = Value::Null);
        json["sources"].as_array_mut().unwrap().iter_mut().for_each(|source| source["recording"] = Value::Null);
        (json, site.wav(recording.id))
    };
    listed.iter().map(content).collect()
}

#[test]
fn neither_order_nor_grouping_nor_repetition_matters_and_nothing_is_lost() {
    let cases: Vec<_> = (0..CALLS).map(case).collect();
    let store = |order: &[usize]| {
        let site = Site::new();
        order.iter().for_each(|&node| _ = site.import(NODES[node], cases.iter().map(|case| &case.copies[node])));
        site
    };
    let site = store(&[0, 1, 2]);
    let expected = contents(&site);
    assert_eq!(expected.len(), cases.len());
    for (case, (json, wav)) in cases.iter().zip(&expected) {
        assert_eq!(
            (&json["copies"], &json["digits"], &json["caller"]),
            (&3.into(), &"1123".into(), &"601234567".into())
        );
        for (track, (found, sent)) in wav.iter().zip(&case.heard).enumerate() {
            let packets = case.copies.iter().flat_map(|copy| &copy.packets).filter(|p| p.track.0 == track as u32);
            let seen: BTreeSet<_> = packets.map(|packet| usize::from(packet.sequence - 7000)).collect();
            let union = |at: usize| if seen.contains(&(at / 160)) { sent[at] } else { 0 };
            assert!(found.len() >= 160 * (seen.last().unwrap() + 1));
            assert_same(found, &(0..found.len()).map(union).collect::<Vec<_>>());
            assert_eq!(json["tracks"][track]["packets"], seen.len());
        }
    }

    // (b + a) + c, (b + c) + a and (c + a) + b.
    for order in [[1, 0, 2], [1, 2, 0], [2, 0, 1]] {
        for (found, expected) in contents(&store(&order)).iter().zip(&expected) {
            assert_eq!(found.0, expected.0, "{order:?}");
            assert!(found.1 == expected.1, "{order:?}");
        }
    }

    let files = files_in(&site.data.join("recordings"));
    for node in [2, 0] {
        assert_eq!(site.import(NODES[node], cases.iter().map(|case| &case.copies[node])).unchanged, CALLS);
    }
    assert_eq!((files_in(&site.data.join("recordings")), site.findings()), (files, vec![]));
}
