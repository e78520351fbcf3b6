//! Fuzz targets: a call plan with the codes and console messages that then come, the saved calls, and the tunnel.

use serde_json::json;
use tocsin_fuzz::{join, parts, target};
use tocsin_radio::{Action, Air, Dispatch, Draft, SECOND, Saved, Segment, Tunnel};

use crate::rig::{NORTH, ONE, Rig};

#[test]
fn a_plan_is_checked_and_worked_by() {
    target(|fuzzer| {
        let draft = json!({
            "digits": 3, "ring_s": 30, "session_s": 10, "max_unanswered": 2,
            "receive": {"individual": "47ККК3X XXX", "group": 470003, "emergency": "47KKK5"},
            "send": {"call": "48KKK8-123", "acknowledgement": "49KKK8"},
            "subscribers": [{"number": 123, "name": "Bus", "direction": 1}],
            "fixed": [{"key": 4, "name": "Repeater", "code": "6655673", "channels": ["north"]}],
        });
        let later = [r#"{"do":"choose","number":"123"}"#, r#"{"do":"call"}"#, "471245", r#"{"do":"fixed","key":4}"#];
        fuzzer.cases(100).run([join([&draft.to_string()[..]].into_iter().chain(later))], |input| {
            let (parts, air) = (parts(input), [Air::new("north", "0123456789GBCDF".chars())]);
            let Ok(Ok(plan)) = serde_json::from_slice::<Draft>(parts[0]).map(|draft| draft.check(&air)) else {
                return false;
            };
            let mut rig = Rig::new();
            rig.dispatch = Dispatch::new(["north".to_owned()], vec![plan], 60 * SECOND);
            rig.dispatch.add_console("one".into(), vec![0]);
            rig.dispatch.set_link(rig.now, NORTH, true);
            for part in &parts[1..] {
                match serde_json::from_slice::<Action>(part) {
                    Ok(action) => rig.act(ONE, action),
                    Err(_) => rig.hear(NORTH, &String::from_utf8_lossy(part)),
                }
                rig.pass(1.5);
                rig.shows(ONE);
            }
            true
        });
    });
}

#[test]
fn the_saved_calls_are_restored_and_saved_again_unchanged() {
    target(|fuzzer| {
        let call = |number: &str, emergency: bool| {
            json!({"number": number, "name": "Bus", "emergency": emergency, "code": format!("47{number}5"),
                "channels": ["north"], "at_ms": 1_769_860_800_000_u64, "calls": 2})
        };
        let console =
            json!({"plan": "night", "unanswered": [call("123", true), call("124", false), call("123", true)]});
        let seed = json!({"consoles": {"one": console, "gone": console}, "disabled": ["south"]});
        fuzzer.cases(100).run([seed.to_string()], |input| {
            let Ok(saved) = serde_json::from_slice::<Saved>(input) else { return false };
            let (mut rig, mut restarted) = (Rig::new(), Rig::new());
            rig.dispatch.restore(rig.now, &saved);
            restarted.dispatch.restore(rig.now, &rig.dispatch.saved());
            assert_eq!(restarted.dispatch.saved(), rig.dispatch.saved());
            rig.hear(NORTH, "471235");
            rig.act(ONE, serde_json::from_value(json!({"do": "call"})).unwrap());
            rig.pass(1.5);
            rig.shows(ONE);
            true
        });
    });
}

/// The first part is what the network and the reader do, a byte for each step. The others are datagrams from a former
/// run of the other end: a stream, its oldest byte and an offset, then data.
#[test]
fn the_tunnel_delivers_each_byte_once_whatever_came_before_and_whatever_the_network_does() {
    target(|fuzzer| {
        let steps: Vec<u8> = (0..=255).step_by(7).collect();
        fuzzer.cases(100).run([join([&steps[..], b"\0\0\0\x02\xff\xff\xff\xfe\xff\xff\xff\xfeabcd"])], |input| {
            let (parts, mut sender, mut receiver) = (parts(input), Tunnel::new(1), Tunnel::new(9));
            for (head, bytes) in parts[1..].iter().filter_map(|part| part.split_first_chunk::<12>()) {
                let [stream, oldest, offset] = [0, 1, 2].map(|at| u32::from_be_bytes(head.as_chunks::<4>().0[at]));
                sender.handle_receipt(0, stream, offset);
                receiver.handle_segment((stream | 2, oldest, offset), bytes, |new| {
                    assert!(bytes.ends_with(new));
                    true
                });
            }
            let (mut sent, mut got, mut flying, mut now) =
                (Vec::<u8>::new(), Vec::<u8>::new(), Vec::<Segment>::new(), 0);
            // A network that has recovered lets time pass, and delivers all in order.
            let recovered = [[1].as_slice(), &[7; 64]].concat().repeat(3);
            for (count, step) in parts[0].iter().take(500).chain(&[2]).chain(&recovered).enumerate() {
                let size = usize::from(step >> 3);
                match step & 7 {
                    0 => {
                        let bytes: Vec<u8> = (0..sender.room().min(40 * size)).map(|at| (at + count) as u8).collect();
                        sender.push(now, &bytes);
                        sent.extend(bytes);
                    }
                    1 => now += SECOND,
                    2 => flying.clear(),
                    _ if flying.is_empty() => {}
                    kind => {
                        let at = size % flying.len();
                        let it = if kind == 3 { flying[at].clone() } else { flying.remove(at) };
                        let next = receiver.handle_segment((it.stream, it.oldest, it.offset), &it.bytes, |new| {
                            got.extend(new.iter().filter(|_| kind != 4));
                            kind != 4
                        });
                        if kind != 5 {
                            sender.handle_receipt(now, it.stream, next);
                        }
                    }
                }
                flying.extend(std::iter::from_fn(|| sender.poll_segment(now)));
            }
            assert!(got == sent, "{} bytes were sent, and {} came", sent.len(), got.len());
            !sent.is_empty()
        });
    });
}
