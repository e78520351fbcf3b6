//! Two endpoints and a tracker on one line, on virtual time.

mod calls;
mod faults;
mod fuzz;
mod tracking;

use super::message::Message;
use super::*;

struct Line {
    /// The user side, and the network's.
    ends: [Endpoint; 2],
    tracker: Tracker,
    now: u64,
    /// Whether the next frame is lost.
    loses: Box<dyn FnMut() -> bool>,
    /// Every message that arrived, with its sender.
    messages: Vec<(usize, Message)>,
}

impl Line {
    fn new() -> Self {
        Self::with(|_| {})
    }

    fn with(change: impl Fn(&mut Profile)) -> Self {
        let ends = [Side::User, Side::Network].map(|side| {
            let mut profile = Profile::new(side, Dialect::EuroIsdn);
            change(&mut profile);
            Endpoint::new(profile)
        });
        let mut line =
            Self { ends, tracker: Tracker::default(), now: 0, loses: Box::new(|| false), messages: Vec::new() };
        line.wait(0);
        line
    }

    fn deliver(&mut self) {
        loop {
            let sent = self.ends.each_mut().map(Endpoint::poll_frame);
            if sent == [None, None] {
                return;
            }
            for (from, frame) in (0..).zip(sent).filter_map(|(from, frame)| Some((from, frame?))) {
                if !(self.loses)() {
                    self.messages.extend(frame.get(4..).and_then(Message::parse).map(|message| (from, message)));
                    self.tracker.handle_frame(from, &frame, self.now);
                    self.ends[1 - from].handle_frame(&frame, self.now);
                }
            }
        }
    }

    fn wait(&mut self, seconds: u64) {
        let until = self.now + seconds * SECOND;
        self.deliver();
        while let Some(due) = self.ends.iter().map(Endpoint::poll_timeout).min().filter(|due| *due <= until) {
            self.now = self.now.max(due);
            self.ends.iter_mut().for_each(|end| end.handle_timeout(self.now));
            self.deliver();
        }
        self.now = until;
    }

    fn events(&mut self, end: usize) -> Vec<Event> {
        self.deliver();
        std::iter::from_fn(|| self.ends[end].poll_event()).collect()
    }

    /// The call as its caller and the other end know it.
    fn offer(&mut self, from: usize, called: &str, is_complete: bool) -> (CallId, CallId) {
        let (call, _) = self.ends[from].dial("4711", called, is_complete, self.now).unwrap();
        (call, self.events(1 - from).pop().unwrap().call())
    }

    fn connect(&mut self, from: usize) -> (CallId, CallId) {
        let (call, offered) = self.offer(from, "112", true);
        self.ends[1 - from].answer(offered, self.now);
        assert_eq!(self.events(from), [Event::Answered { call }]);
        (call, offered)
    }

    fn kinds(&self) -> Vec<u8> {
        self.messages.iter().map(|(_, message)| message.kind).collect()
    }

    fn is_idle(&self) -> bool {
        self.ends.iter().all(|end| end.busy_timeslots().next().is_none())
    }
}
