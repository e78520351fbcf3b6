//! Fuzz target: a line of history, as far as the rows that it makes.

use super::{Entry, facts};

#[test]
fn a_line_of_history_makes_rows() {
    tocsin_fuzz::target(|fuzzer| {
        let (at, later) = ("2026-01-31T14:00:40Z", "2026-01-31T14:32:11.52Z");
        let lines = [
            serde_json::json!({"noted": later, "call": {"id": "1", "offered_at": at, "queued_at": at, "ended_at": later,
                "queue_length": 2, "holds": [{"from": at, "until": later}], "outcome": "transferred",
                "transfers": [{"at": later, "destination": "queue", "to": "155", "is_taken": true}]}}),
            serde_json::json!({"noted": later, "spell": {"agent": "eva", "state": "talking", "from": at, "until": later}}),
            serde_json::json!({"noted": at, "report": {"name": "Lines", "owner": "jan", "parameters": {"by": "line"}}}),
        ];
        fuzzer.run(lines.map(|line| line.to_string()), |input| {
            serde_json::from_slice::<Entry>(input).map(|entry| facts::rows(&entry).count()).is_ok()
        });
    });
}
