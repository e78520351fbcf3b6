//! The traffic. Each line is a thread that makes one call after another until the soak is over.

pub(crate) mod alert;
mod conference;
pub(crate) mod queue;
mod relay;
mod tap;

use std::thread::Scope;
use std::time::Duration;

use fastrand::Rng;

use crate::stage::Stage;

/// No call begins in less time than this before the end.
const LAST_CALL: Duration = Duration::from_secs(1);

fn goes_on(stage: &Stage) -> bool {
    stage.left() > LAST_CALL
}

pub(crate) fn start<'a>(scope: &'a Scope<'a, '_>, stage: &'a Stage, load: u32, random: &mut Rng) {
    type Line = fn(&Stage, u32, &mut Rng);
    let kinds: [(&str, u32, Line); 7] = [
        ("the long call", 1, relay::long_call),
        ("relay", 4 * load, relay::calls),
        ("conference", load, conference::conferences),
        ("tap", 2 * load, tap::calls),
        ("agent", load, queue::agent),
        ("caller", 2 * load, queue::caller),
        ("alerts", 1, alert::runs),
    ];
    for (name, count, line) in kinds {
        for number in 0..count {
            let mut random = random.fork();
            scope.spawn(move || stage.attempt(&format!("{name} {number}"), || line(stage, number, &mut random)));
        }
    }
}
