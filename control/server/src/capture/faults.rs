//! The counts that mean that something may not have been recorded: a warning of `import`, and an alarm of the tap.

use tocsin_media::tap::{Count, Tally};

/// One kind of loss.
pub(crate) struct Fault {
    /// The alarm's name.
    pub(crate) name: &'static str,
    pub(crate) count: u64,
    /// The cause and the remedy.
    pub(crate) message: String,
}

/// Every kind, also those that have not occurred.
pub(crate) fn faults(tally: &Tally) -> [Fault; 7] {
    let kinds: Vec<String> = tally.unknown().map(|(kind, frames)| format!("{kind}: {frames}")).collect();
    let unknown = format!(
        "frames in wrappers that are not understood ({}); mirror calls before they enter them",
        kinds.join(", ")
    );
    let fault = |name, counts: &[Count], what: &str| {
        let count = counts.iter().map(|count| tally.get(*count)).sum();
        Fault { name, count, message: format!("{count} {what}") }
    };
    [
        fault(
            "capture_drops",
            &[Count::KernelDrops],
            "frames were dropped by the kernel; mirror less traffic, or capture with a larger buffer (capture.buffer_mb)",
        ),
        fault("capture_unknown_wrapper", &[Count::UnknownWrappers], &unknown),
        fault(
            "capture_truncated",
            &[Count::Truncated],
            "frames were captured only in part and left out; turn off the snap length or the mirror's truncation",
        ),
        fault(
            "capture_evictions",
            &[Count::FragmentEvictions, Count::TcpEvictions],
            "fragmented datagrams or stretches of TCP never became whole; check the mirror and its filter for loss",
        ),
        fault(
            "capture_malformed",
            &[Count::Malformed, Count::SipMalformed],
            "frames or SIP messages could not be read; look for malformed packets with Wireshark",
        ),
        fault(
            "capture_overflow",
            &[Count::Overflows],
            "packets or streams found a table full; raise capture.max_calls",
        ),
        fault(
            "capture_clock",
            &[Count::ClockSteps],
            "times the clock stepped back, which ends the calls that are open; let NTP slew it instead",
        ),
    ]
}
