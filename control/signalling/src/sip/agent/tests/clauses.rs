//! Clauses of the RFCs that only some peers bring out.

use super::faults::{next_sent, respond};
use super::*;

/// Places a call that is accepted with `headers`. Returns it and its ACK.
fn accepted_with(pair: &mut Pair, headers: &str) -> (SessionId, String) {
    let placed = pair.call();
    let invite = next_sent(&mut pair.agents[0]);
    respond(pair, &invite, 200, headers);
    (placed, next_sent(&mut pair.agents[0]))
}

/// All that the first side has to send at that time.
fn sent_at(pair: &mut Pair, tenths: u64) -> Vec<Transmit> {
    pair.now = tenths * TICK;
    pair.agents[0].handle_timeout(pair.now);
    std::iter::from_fn(|| pair.agents[0].poll_transmit()).collect()
}

fn text(sent: &Transmit) -> &str {
    str::from_utf8(&sent.bytes).unwrap()
}

/// Gives the first side an INVITE that ends in `rest`, and returns what it makes of that.
fn invited(pair: &mut Pair, rest: &str) -> (SessionId, Box<Invite>) {
    let head = "INVITE sip:112@a SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.2;branch=z9hG4bK1\r\nFrom: <sip:1@b>;tag=1\r\n\
                To: <sip:112@a>\r\nCall-ID: c\r\nCSeq: 1 INVITE\r\nContent-Type: application/sdp\r\n";
    pair.agents[0].handle_message(format!("{head}{rest}").as_bytes(), flow(0), Peer::Trunk(0), 0);
    let Some((id, Event::Invited(invite))) = pair.agents[0].poll_event() else { panic!("no call") };
    (id, invite)
}

#[test]
fn a_refresh_repeats_the_min_se_of_an_earlier_422() {
    let mut pair = Pair::new(|_, config| config.session_s = 100);
    accepted_with(&mut pair, "Allow: UPDATE\r\n");
    let first = sent_at(&mut pair, 500).remove(0);
    respond(&mut pair, text(&first), 422, "Min-SE: 400\r\n");
    let second = next_sent(&mut pair.agents[0]);
    respond(&mut pair, &second, 200, "Session-Expires: 400;refresher=uac\r\n");
    let third = sent_at(&mut pair, 2500).remove(0);
    assert!(!text(&first).contains("Min-SE") && text(&third).contains("Min-SE: 400\r\n"), "{}", text(&third));
}

#[test]
fn the_interval_of_a_peer_without_timers_is_not_raised_but_to_90_seconds() {
    for (asked, granted) in [(120, 120), (1, 90)] {
        let mut pair = Pair::new(|_, config| config.min_session_s = 600);
        let (id, _) = invited(&mut pair, &format!("Session-Expires: {asked}\r\n\r\nv=0\r\n"));
        pair.agents[0].accept(id, ANSWER.into());
        let accepted = sent_at(&mut pair, 0).remove(1);
        assert!(text(&accepted).contains(&format!("Session-Expires: {granted};refresher=uas")), "{}", text(&accepted));
    }
    let mut pair = Pair::new(|_, config| config.min_session_s = 600);
    accepted_with(&mut pair, "Session-Expires: 120;refresher=uac\r\n");
    assert_eq!([599, 600].map(|tenths| sent_at(&mut pair, tenths).len()), [0, 1]);
}

#[test]
fn a_reliable_response_that_overtakes_another_waits_for_it_once() {
    let mut pair = Pair::new(|_, _| {});
    pair.call();
    let invite = next_sent(&mut pair.agents[0]);
    let pracks = [7, 9, 8, 8, 9, 11, 11].map(|rseq| {
        respond(&mut pair, &invite, 180, &format!("Require: 100rel\r\nRSeq: {rseq}\r\n"));
        sent_at(&mut pair, 0).len()
    });
    assert_eq!(pracks, [1, 0, 1, 0, 1, 0, 1]);
}

#[test]
fn a_strict_router_is_named_in_the_request_line_and_the_target_in_the_last_route() {
    let strict = ("sip:192.0.2.7", ["<sip:far;lr>", "<sip:end@x>"]);
    for (nearest, (uri, routes)) in [
        ("<sip:192.0.2.7>", strict),
        ("<sip:192.0.2.7;lr=on>", ("sip:end@x", ["<sip:192.0.2.7;lr=on>", "<sip:far;lr>"])),
        ("<sip:192.0.2.7>;lr", ("sip:end@x", ["<sip:192.0.2.7>;lr", "<sip:far;lr>"])),
    ] {
        let mut pair = Pair::new(|_, _| {});
        let (placed, ack) =
            accepted_with(&mut pair, &format!("Record-Route: <sip:far;lr>, {nearest}\r\nContact: <sip:end@x>\r\n"));
        pair.agents[0].hang_up(placed, Clearing::NORMAL);
        let bye = sent_at(&mut pair, 0).remove(0);
        assert_eq!(bye.flow.remote, ([192, 0, 2, 7], 5060).into());
        for request in [&ack, text(&bye)] {
            assert_eq!(request.split(' ').nth(1), Some(uri));
            assert_eq!(request.lines().filter_map(|line| line.strip_prefix("Route: ")).collect::<Vec<_>>(), routes);
        }
    }
}

#[test]
fn what_follows_the_body_of_a_datagram_is_dropped_unless_its_length_is_plainly_wrong() {
    for (len, sent, taken) in [
        (5, "v=0\r\nm=junk", "v=0\r\n"),
        (3, "v=0\0\0", "v=0"),
        (7, "v=0\r\nm=audio\r\n", "v=0\r\nm=audio\r\n"),
        (99, "v=0\r\n", "v=0\r\n"),
        (0, "v=0\r\n", "v=0\r\n"),
    ] {
        let (_, invite) = invited(&mut Pair::new(|_, _| {}), &format!("Content-Length: {len}\r\n\r\n{sent}"));
        assert_eq!(invite.offer.as_deref(), Some(taken.as_bytes()));
    }
}

/// A call with a large INVITE, and the first copy of that.
fn large_call(large_by_tcp: bool) -> (Pair, SessionId, Transmit) {
    let mut pair = Pair::new(|_, config| config.trunks[0].large_by_tcp = large_by_tcp);
    let to = pair.agents[0].to_trunk(0, "112").unwrap();
    let placed = pair.agents[0].invite(to, &Caller::new(None), OFFER.repeat(100), None);
    let [first] = sent_at(&mut pair, 0).try_into().unwrap();
    (pair, placed, first)
}

fn transports(sent: &[Transmit]) -> Vec<Transport> {
    let is_in_via = |sent: &&Transmit| text(sent).contains(&format!("Via: SIP/2.0/{} ", sent.flow.transport.name()));
    sent.iter().inspect(|sent| assert!(is_in_via(sent))).map(|sent| sent.flow.transport).collect()
}

#[test]
fn a_large_request_that_is_answered_by_tcp_stays_there() {
    assert_eq!(transports(&[large_call(false).2]), [Transport::Udp]);
    let (mut pair, placed, first) = large_call(true);
    respond(&mut pair, text(&first), 100, "");
    assert!(sent_at(&mut pair, 50).is_empty());
    pair.agents[0].hang_up(placed, Clearing::CANCELLED);
    assert_eq!(transports(&[first, sent_at(&mut pair, 50).remove(0)]), [Transport::Tcp; 2]);
}

#[test]
fn a_large_request_goes_by_udp_at_once_if_tcp_is_refused_and_after_half_a_second_if_that_is_silent() {
    let (mut pair, _, first) = large_call(true);
    pair.agents[0].handle_unreachable(first.flow, 0);
    assert_eq!(transports(&sent_at(&mut pair, 0)), [Transport::Udp]);

    let (mut pair, placed, first) = large_call(true);
    assert!(sent_at(&mut pair, 4).is_empty());
    let again = sent_at(&mut pair, 5).remove(0);
    assert_eq!(text(&again), text(&first).replace("SIP/2.0/TCP", "SIP/2.0/UDP"));
    respond(&mut pair, text(&again), 100, "");
    pair.agents[0].handle_unreachable(first.flow, pair.now);
    pair.agents[0].hang_up(placed, Clearing::CANCELLED);
    assert_eq!(transports(&sent_at(&mut pair, 5)), [Transport::Udp]);
}
