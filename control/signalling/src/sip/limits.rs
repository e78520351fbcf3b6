//! What lies past a limit of docs/limits.md is left out, and what comes before it is read.

use super::body::parts;
use super::message::Entity;
use super::siprec::Metadata;

#[test]
fn headers_past_the_256th_are_not_read_but_the_body_is() {
    let text = format!("{}Last: 1\r\nLost: 2\r\n\r\nbody", "A: b\r\n".repeat(255));
    let entity = Entity::parse(text.as_bytes());
    assert_eq!((entity.get("Last"), entity.get("Lost"), entity.body), (Some(&b"1"[..]), None, Some(&b"body"[..])));
}

fn multipart(boundary: usize, parts: &[String]) -> String {
    let parts: String = parts.iter().map(|part| format!("--b{boundary}x\r\n{part}\r\n")).collect();
    format!("Content-Type: multipart/mixed;boundary=b{boundary}x\r\n\r\n{parts}--b{boundary}x--")
}

#[test]
fn a_body_is_read_to_its_16th_part_and_three_deep() {
    let sdp = || "Content-Type: application/sdp\r\n\r\nv=0".to_owned();
    let found = |text: String| parts(&Entity::parse(text.as_bytes())).iter().filter(|part| part.is_sdp()).count();
    assert_eq!([16, 17, 2000].map(|count| found(multipart(0, &vec![sdp(); count]))), [16; 3]);
    let nested = |depth| (0..depth).fold(sdp(), |inner, level| multipart(level, &[inner]));
    assert_eq!([3, 4, 500].map(|depth| found(nested(depth))), [1, 0, 0]);
}

#[test]
fn metadata_names_64_participants_and_streams() {
    let entry = |n: usize| {
        let stream = format!("<stream id='s{n}'><label>{n}</label></stream>");
        format!("<participant id='p{n}'><send>s{}</send></participant>{stream}", n + 1)
    };
    let mut metadata = Metadata::default();
    metadata.update(&format!("<recording>{}</recording>", (0..70).map(entry).collect::<String>())).unwrap();
    assert_eq!(metadata.participants.len(), 64);
    assert_eq!(["63", "64"].map(|label| metadata.speaker(Some(label), 99)), [Some(62), None]);
}
