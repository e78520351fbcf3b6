//! Both ends of radio dispatch: a base station that speaks the wire format, and a console on its WebSocket.
//!
//! They are written from `docs/radio.md`, and share no code with Tocsin's.

mod console;
mod station;

pub use console::Console;
pub use station::Station;

/// A plan's templates and subscribers, for the end of a `[[radio.plan]]`.
pub const FLEET: &str = r#"
receive = { individual = "47ККК3X XXXXXXX XXXXXXX", group = "470003X", emergency = "47ККК5Х", acknowledgement = 471116 }
send = { call = "48KKK8", acknowledgement = "49KKK8" }
subscribers = [
    { number = 123, name = "Crew bus", direction = 1 },
    { number = 124, name = "Duty van" },
    { number = 118, name = "Site manager", direction = 1 },
    { number = 131, name = "Fuel tanker" },
    { number = 140, name = "Ambulance" },
    { number = 152, name = "Snow plough", direction = 1 },
]
fixed = [{ key = 1, name = "All crews", code = "480008" }, { key = 4, name = "Wake repeater", code = 6655673 }]
"#;
