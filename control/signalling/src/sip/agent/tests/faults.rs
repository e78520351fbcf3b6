//! Peers that die, stall or refuse.

use super::*;

const PATIENCE: u64 = 6 * SECOND;

pub(super) fn next_sent(agent: &mut Agent) -> String {
    String::from_utf8(agent.poll_transmit().expect("a message").bytes).unwrap()
}

pub(super) fn respond(pair: &mut Pair, request: &str, status: u16, headers: &str) {
    let line = |name| request.lines().find(|line| line.starts_with(name)).unwrap();
    let (echoed, to) = (["Via", "From", "Call-ID", "CSeq"].map(line).join("\r\n"), line("To"));
    let tag = if to.contains(";tag=") { "" } else { ";tag=far" };
    let response = format!("SIP/2.0 {status} X\r\n{echoed}\r\n{to}{tag}\r\n{headers}Content-Length: 0\r\n\r\n");
    pair.agents[0].handle_message(response.as_bytes(), flow(0), Peer::Trunk(0), pair.now);
}

/// After how many tenths of a second, within a minute, the first side takes the second to be gone.
fn tenths_until_gone(pair: &mut Pair, id: SessionId, has_media: bool) -> Option<u32> {
    let began = pair.now;
    (0..600).find(|_| {
        let is_gone = pair.agents[0].is_gone(id, if has_media { pair.now } else { began }, PATIENCE);
        pair.run(0.1);
        is_gone
    })
}

#[test]
fn a_peer_is_gone_only_once_it_neither_sends_media_nor_answers() {
    let mut pair = Pair::new(|_, _| {});
    let [placed, _] = pair.connect();
    assert_eq!((tenths_until_gone(&mut pair, placed, true), pair.times(0, "OPTIONS").len()), (None, 0));
    assert_eq!((tenths_until_gone(&mut pair, placed, false), pair.times(0, "OPTIONS").len()), (None, 29));
    pair.loses = Box::new(|_, _| true);
    assert_eq!(tenths_until_gone(&mut pair, placed, true), None);
    assert_eq!(tenths_until_gone(&mut pair, placed, false), Some(60));
}

#[test]
fn a_peer_that_has_restarted_and_forgotten_the_call_is_gone() {
    let mut pair = Pair::new(|_, _| {});
    let [placed, _] = pair.connect();
    pair.agents[1] = Agent::new(Config::default(), [0; 32]);
    assert_eq!((tenths_until_gone(&mut pair, placed, false), pair.times(1, "481").len()), (Some(60), 2));
}

#[test]
fn a_peer_is_not_given_up_for_a_stall_of_the_one_who_asks() {
    let mut pair = Pair::new(|_, _| {});
    let [placed, _] = pair.connect();
    pair.run(2.0);
    assert!(!pair.agents[0].is_gone(placed, 0, PATIENCE));
    pair.now += 10 * PATIENCE;
    pair.agents[0].handle_timeout(pair.now);
    assert!(!pair.agents[0].is_gone(placed, 0, PATIENCE));
    assert_eq!(tenths_until_gone(&mut pair, placed, false), None);
}

#[test]
fn a_refresh_that_gets_only_a_provisional_response_lapses_after_32_seconds() {
    let mut pair = Pair::new(|_, config| config.session_s = 100);
    pair.call();
    // It does not allow UPDATE, so it is refreshed by INVITE.
    let invite = next_sent(&mut pair.agents[0]);
    respond(&mut pair, &invite, 200, "");
    assert!(next_sent(&mut pair.agents[0]).starts_with("ACK "));
    pair.now = 50 * SECOND;
    pair.agents[0].handle_timeout(pair.now);
    let refresh = next_sent(&mut pair.agents[0]);
    assert!(refresh.starts_with("INVITE "), "{refresh}");
    respond(&mut pair, &refresh, 100, "");
    pair.run(31.9);
    assert_eq!((pair.count(0, "Lapsed"), pair.times(0, "INVITE")), (0, vec![]));
    pair.run(0.1);
    assert_eq!(pair.count(0, "Lapsed"), 1);
}

#[test]
fn the_ack_has_the_credentials_of_its_invite() {
    let account = Some(("centre".to_owned(), Password::Plain("right".into())));
    let mut pair = Pair::new(|_, config| config.trunks[0].account.clone_from(&account));
    pair.call();
    let first = next_sent(&mut pair.agents[0]);
    respond(&mut pair, &first, 407, "Proxy-Authenticate: Digest realm=\"a\", nonce=\"b\"\r\n");
    let [_, second] = [(); 2].map(|()| next_sent(&mut pair.agents[0]));
    respond(&mut pair, &second, 200, "");
    let credentials = second.lines().find(|line| line.starts_with("Proxy-Authorization: ")).unwrap();
    let ack = next_sent(&mut pair.agents[0]);
    assert!(ack.starts_with("ACK ") && ack.contains(credentials), "{ack}");
}

#[test]
fn a_trunk_moves_on_from_an_address_that_fails_and_stays_where_it_is_answered() {
    let mut pair = Pair::new(|side, config| config.trunks[0].ping_s = [15, 0][side]);
    let at = |host: u8| Flow::new(Transport::Udp, flow(0).local, ([192, 0, 2, host], 5060).into());
    let flows = vec![flow(0), at(3), at(4)];
    pair.agents[0].locate_trunk(0, flows.clone());
    // The first address is dead. Returns which others are pinged in half a minute, and in which second.
    let pings = |pair: &mut Pair, statuses: [u16; 2]| {
        let (began, mut pings) = (pair.now, Vec::new());
        while pair.now < began + 30 * SECOND {
            pair.agents[0].handle_timeout(pair.now);
            while let Some(Transmit { flow, bytes }) = pair.agents[0].poll_transmit() {
                if let place @ 1.. = flows.iter().position(|known| *known == flow).unwrap() {
                    respond(pair, str::from_utf8(&bytes).unwrap(), statuses[place - 1], "");
                    pings.push((place, (pair.now - began) / SECOND));
                }
            }
            pair.now += TICK;
        }
        pings
    };
    assert_eq!(pings(&mut pair, [503, 200]), [(1, 4), (2, 4), (2, 19)]);
    pair.agents[0].locate_trunk(0, flows.clone());
    assert!(pair.agents[0].trunk(0).is_up() && pair.agents[0].trunk(0).flow == Some(at(4)));
    assert_eq!(pings(&mut pair, [503, 503])[..4], [(2, 4), (1, 8), (2, 13), (1, 17)]);
}
