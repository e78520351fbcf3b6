//! Alerting's time. It is the wall clock's, but while a run is under way it does not follow that clock's steps: they
//! would stall its pauses, or end its calls and the run itself.

use std::sync::LazyLock;
use std::time::Instant;

use parking_lot::Mutex;
use tocsin_alerting::Millis;

/// A moment, and what time it was then.
static ANCHOR: LazyLock<Mutex<(Instant, Millis)>> = LazyLock::new(|| Mutex::new((Instant::now(), wall())));

fn wall() -> Millis {
    jiff::Timestamp::now().as_millisecond()
}

pub(crate) fn now() -> Millis {
    let (moment, time) = *ANCHOR.lock();
    time + moment.elapsed().as_millis() as Millis
}

pub(super) fn follow_the_wall() {
    *ANCHOR.lock() = (Instant::now(), wall());
}

/// For a run that is resumed after the wall clock was set back.
pub(super) fn advance_to(time: Millis) {
    if time > now() {
        *ANCHOR.lock() = (Instant::now(), time);
    }
}
