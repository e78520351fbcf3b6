//! Two agents on a wire that loses what it is told to, on virtual time.

mod clauses;
mod faults;

use proptest::prelude::*;

use super::*;

const OFFER: &[u8] = b"v=0\r\noffer";
const ANSWER: &[u8] = b"v=0\r\nanswer";
const TICK: u64 = SECOND / 10;

/// Each is the other's trunk.
struct Pair {
    agents: [Agent; 2],
    now: u64,
    /// The first line of each message, with its sender and the second in which it was sent.
    sent: Vec<(usize, f64, String)>,
    events: [Vec<(SessionId, Event)>; 2],
    loses: Box<Loses>,
}

/// Whether the network loses this message from that side.
type Loses = dyn FnMut(usize, &str) -> bool;

fn flow(side: usize) -> Flow {
    let address = |side: usize| ([192, 0, 2, 1 + side as u8], 5060).into();
    Flow::new(Transport::Udp, address(side), address(1 - side))
}

impl Pair {
    fn new(change: impl Fn(usize, &mut Config)) -> Self {
        let agents = [0, 1].map(|side| {
            let mut config = Config { trunks: vec![Trunk::new("example.org".into())], ..Config::default() };
            change(side, &mut config);
            let mut agent = Agent::new(config, [side as u8; 32]);
            agent.locate_trunk(0, vec![flow(side)]);
            agent
        });
        Self { agents, now: 0, sent: Vec::new(), events: Default::default(), loses: Box::new(|_, _| false) }
    }

    fn call(&mut self) -> SessionId {
        let to = self.agents[0].to_trunk(0, "112").unwrap();
        self.agents[0].invite(to, &Caller::new(Some("201".into())), OFFER.into(), None)
    }

    /// Both ends of a call that is up.
    fn connect(&mut self) -> [SessionId; 2] {
        let placed = self.call();
        self.run(0.1);
        let taken = self.events[1][0].0;
        self.agents[1].accept(taken, ANSWER.into());
        self.run(0.1);
        [placed, taken]
    }

    fn run(&mut self, seconds: f64) {
        for _ in 0..(seconds * 10.0).round() as u32 {
            while self.exchange(0) | self.exchange(1) {}
            self.now += TICK;
            self.agents.iter_mut().for_each(|agent| agent.handle_timeout(self.now));
        }
        while self.exchange(0) | self.exchange(1) {}
    }

    fn exchange(&mut self, side: usize) -> bool {
        while let Some((id, event)) = self.agents[side].poll_event() {
            if matches!(event, Event::Offer(_)) {
                self.agents[side].reply(id, Some(ANSWER.into()));
            }
            self.events[side].push((id, event));
        }
        let Some(Transmit { bytes, .. }) = self.agents[side].poll_transmit() else { return false };
        let text = String::from_utf8_lossy(&bytes);
        let line = text.trim_start_matches("SIP/2.0 ").split(' ').next().unwrap().to_owned();
        if !(self.loses)(side, &line) {
            self.agents[1 - side].handle_message(&bytes, flow(1 - side), Peer::Trunk(0), self.now);
        }
        self.sent.push((side, self.now as f64 / SECOND as f64, line));
        true
    }

    fn times(&self, side: usize, line: &str) -> Vec<f64> {
        self.sent.iter().filter(|sent| sent.0 == side && sent.2 == line).map(|sent| sent.1).collect()
    }

    fn count(&self, side: usize, name: &str) -> usize {
        self.events[side].iter().filter(|(_, event)| format!("{event:?}").starts_with(name)).count()
    }
}

#[test]
fn an_invite_that_nobody_answers_is_sent_seven_times_and_given_up_after_32_seconds() {
    let mut pair = Pair::new(|_, _| {});
    pair.loses = Box::new(|_, _| true);
    pair.call();
    pair.run(31.9);
    assert_eq!((pair.times(0, "INVITE"), pair.count(0, "Ended")), (vec![0.0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5], 0));
    pair.run(0.1);
    assert!(matches!(pair.events[0][..], [(_, Event::Ended(Clearing::TIMED_OUT))]));
}

#[test]
fn a_200_is_repeated_until_its_ack_and_the_bye_waits_for_that() {
    let mut pair = Pair::new(|_, _| {});
    pair.loses = Box::new(|_, line| line == "ACK");
    let [_, taken] = pair.connect();
    pair.agents[1].hang_up(taken, Clearing::NORMAL);
    pair.run(12.0);
    assert_eq!((pair.times(1, "200"), pair.times(1, "BYE")), (vec![0.1, 0.6, 1.6, 3.6, 7.6, 11.6], vec![]));
    pair.loses = Box::new(|_, _| false);
    pair.run(4.0);
    assert_eq!((pair.times(1, "BYE"), pair.count(0, "Accepted"), pair.count(0, "Ended")), (vec![15.6], 1, 1));
}

#[test]
fn a_caller_is_told_every_minute_that_it_still_rings() {
    let mut pair = Pair::new(|_, _| {});
    pair.call();
    pair.run(0.1);
    pair.agents[1].progress(pair.events[1][0].0, 180, None);
    pair.run(200.0);
    assert_eq!(pair.times(1, "180"), [0.1, 60.1, 120.1, 180.1]);
}

#[test]
fn a_fork_that_accepts_without_sdp_keeps_the_answer_that_it_gave_early() {
    let mut pair = Pair::new(|_, _| {});
    pair.call();
    let invite = String::from_utf8(pair.agents[0].poll_transmit().unwrap().bytes).unwrap();
    let echoed = ["Via", "From", "Call-ID", "CSeq"].map(|name| invite.lines().find(|it| it.starts_with(name)).unwrap());
    for (status, tag, sdp) in [(183, "a", "v=0 a"), (183, "b", "v=0 b"), (200, "a", "")] {
        let kind = if sdp.is_empty() { "" } else { "Content-Type: application/sdp\r\n" };
        let response = format!(
            "SIP/2.0 {status} X\r\n{}\r\nTo: <sip:112@x>;tag={tag}\r\n{kind}Content-Length: {}\r\n\r\n{sdp}",
            echoed.join("\r\n"),
            sdp.len()
        );
        pair.agents[0].handle_message(response.as_bytes(), flow(0), Peer::Trunk(0), 0);
    }
    let events = std::iter::from_fn(|| pair.agents[0].poll_event());
    let answers: Vec<_> =
        events.filter_map(|(_, event)| if let Event::Answer(sdp) = event { Some(sdp) } else { None }).collect();
    assert_eq!(answers, [b"v=0 a", b"v=0 b", b"v=0 a"]);
}

#[test]
fn a_stranger_who_is_refused_is_told_once_and_leaves_nothing_behind() {
    let mut pair = Pair::new(|_, config| config.admits_strangers = true);
    pair.call();
    let invite = pair.agents[0].poll_transmit().unwrap().bytes;
    let agent = &mut pair.agents[1];
    agent.handle_message(&invite, flow(1), Peer::Stranger, 0);
    let (session, _) = agent.poll_event().unwrap();
    agent.hang_up(session, Clearing::FORBIDDEN);
    agent.handle_timeout(5 * SECOND);
    assert_eq!((std::iter::from_fn(|| agent.poll_transmit()).count(), agent.transactions.len()), (2, 0));
}

#[test]
fn a_cancel_waits_for_the_first_response() {
    let mut pair = Pair::new(|_, _| {});
    let placed = pair.call();
    pair.agents[0].hang_up(placed, Clearing::CANCELLED);
    pair.run(1.0);
    let lines: Vec<&str> = pair.sent.iter().map(|sent| &sent.2[..]).collect();
    assert_eq!(lines, ["INVITE", "100", "CANCEL", "200", "487", "ACK"]);
    assert_eq!((pair.count(1, "Ended"), pair.events[0].len()), (1, 0));
}

#[test]
fn a_session_is_refreshed_at_half_time_and_lapses_on_both_sides_when_the_wire_is_cut() {
    let mut pair = Pair::new(|side, config| (config.session_s, config.min_session_s) = [(100, 90), (600, 600)][side]);
    pair.connect();
    assert_eq!(pair.times(1, "422").len(), 1);
    pair.run(1000.0);
    assert_eq!(pair.times(0, "UPDATE"), [300.1, 600.1, 900.1]);
    pair.loses = Box::new(|_, _| true);
    pair.run(240.0);
    assert_eq!([pair.count(0, "Lapsed"), pair.count(1, "Lapsed")], [1, 0]);
    pair.run(230.0);
    assert_eq!(pair.count(1, "Lapsed"), 1);
}

fn with_account(password: &'static str) -> Pair {
    Pair::new(move |side, config| match side {
        0 => {
            config.trunks[0].account = Some(("201".into(), Password::Plain(password.into())));
            (config.trunks[0].registration_s, config.trunks[0].ping_s) = (3600, 15);
        }
        _ => {
            config.phones =
                vec![Phone::new("201".into(), Password::Hashed(Algorithm::Md5.secret("201", "tocsin", "right")))]
        }
    })
}

#[test]
fn a_registration_is_renewed_in_time_and_lapses_when_it_is_not() {
    let mut pair = with_account("right");
    for _ in 0..100 {
        pair.run(10.0);
        assert!(pair.agents[0].trunk(0).is_up() && pair.agents[1].bindings(0).count() == 1);
    }
    pair.loses = Box::new(|_, _| true);
    pair.run(20.0);
    assert!(!pair.agents[0].trunk(0).is_up());
    pair.run(101.0);
    assert_eq!(pair.agents[1].bindings(0).count(), 0);
    pair.loses = Box::new(|_, _| false);
    pair.run(35.0);
    assert!(pair.agents[0].trunk(0).is_up() && pair.agents[1].bindings(0).count() == 1);
}

#[test]
fn a_host_that_keeps_guessing_gets_a_dozen_tries_an_hour_in_the_end() {
    let mut pair = with_account("wrong");
    pair.run(3600.0);
    let before = pair.agents[1].counts().wrong_passwords;
    pair.run(3600.0);
    assert!((10..=12).contains(&(pair.agents[1].counts().wrong_passwords - before)));
    assert!(!pair.agents[0].trunk(0).is_up());
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn whatever_is_lost_a_call_is_told_once_and_nothing_is_left(seed: u64, loss in 0..60u8, script in prop::collection::vec((0..6u8, 0..30u8), 1..8)) {
        let (mut pair, mut random) = (Pair::new(|_, _| {}), fastrand::Rng::with_seed(seed));
        pair.loses = Box::new(move |_, _| random.u8(..100) < loss);
        let placed = pair.call();
        for (action, tenths) in script {
            pair.run(f64::from(tenths) / 10.0);
            let Some(&(taken, _)) = pair.events[1].first() else { continue };
            match action {
                0 => pair.agents[1].progress(taken, 183, Some(ANSWER.into())),
                1 | 2 => pair.agents[1].accept(taken, ANSWER.into()),
                3 => pair.agents[0].send_key(placed, KeyMessage::Info, '1', 100),
                4 => pair.agents[1].hang_up(taken, Clearing::from_status(486)),
                _ => pair.agents[0].hang_up(placed, Clearing::CANCELLED),
            }
        }
        pair.agents[0].hang_up(placed, Clearing::NORMAL);
        pair.run(40.0);
        pair.events[1].first().map(|(taken, _)| *taken).into_iter().for_each(|taken| pair.agents[1].hang_up(taken, Clearing::NORMAL));
        pair.run(100.0);
        prop_assert!(pair.count(1, "Invited") <= 1 && pair.count(0, "Accepted") <= 1 && pair.count(0, "Ended") <= 1);
        prop_assert_eq!(pair.agents.each_ref().map(Agent::load), [(0, 0); 2]);
    }

    #[test]
    fn no_damage_to_a_message_upsets_an_agent(changes in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..12), which in 0..5usize) {
        let mut pair = with_account("right");
        let [placed, _] = pair.connect();
        match which {
            0 => drop(pair.call()),
            1 => pair.agents[0].send_key(placed, KeyMessage::Notify, '1', 100),
            2 => pair.agents[0].hang_up(placed, Clearing::NORMAL),
            3 => pair.agents[0].request(placed, Owner::Within(placed), "REFER", &write::header("Refer-To", "<sip:1@a?Replaces=a%3Bto-tag%3D1>")),
            _ => pair.agents[0].request(placed, Owner::Within(placed), "UPDATE", &write::header("Session-Expires", "4294967295").sdp(Some(OFFER))),
        }
        let mut bytes = pair.agents[0].poll_transmit().unwrap().bytes;
        changes.into_iter().for_each(|(index, byte)| *index.get_mut(&mut bytes) = byte);
        pair.agents[1].handle_message(&bytes, flow(1), Peer::Trunk(0), pair.now);
        while let Some(Transmit { bytes, .. }) = pair.agents[1].poll_transmit() {
            prop_assert!(Message::parse(&bytes).is_some_and(|message| message.entity.body.is_some()));
        }
        pair.run(1.0);
    }
}
