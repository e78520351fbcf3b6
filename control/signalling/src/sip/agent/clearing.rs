//! Why a call ends, in SIP's terms and in ISDN's (RFC 3398 and RFC 3326).

use super::super::address::parameter;
use super::super::message::Entity;
use super::super::{before, number};

/// Q.850 causes and statuses. Either is looked up by its first row.
const CAUSES: [(u8, u16); 29] = [
    (1, 404),
    (2, 404),
    (3, 404),
    (17, 486),
    (17, 600),
    (19, 480),
    (18, 408),
    (20, 480),
    (21, 403),
    (21, 401),
    (21, 407),
    (21, 603),
    (1, 604),
    (22, 410),
    (25, 483),
    (27, 502),
    (28, 484),
    (29, 501),
    (31, 487),
    (41, 503),
    (41, 500),
    (34, 503),
    (38, 503),
    (42, 503),
    (47, 503),
    (65, 488),
    (65, 606),
    (88, 488),
    (102, 504),
];

const PHRASES: [(u16, &str); 33] = [
    (100, "Trying"),
    (180, "Ringing"),
    (183, "Session Progress"),
    (200, "OK"),
    (202, "Accepted"),
    (400, "Bad Request"),
    (401, "Unauthorized"),
    (403, "Forbidden"),
    (404, "Not Found"),
    (405, "Method Not Allowed"),
    (408, "Request Timeout"),
    (410, "Gone"),
    (415, "Unsupported Media Type"),
    (420, "Bad Extension"),
    (422, "Session Interval Too Small"),
    (480, "Temporarily Unavailable"),
    (481, "Call/Transaction Does Not Exist"),
    (483, "Too Many Hops"),
    (484, "Address Incomplete"),
    (486, "Busy Here"),
    (487, "Request Terminated"),
    (488, "Not Acceptable Here"),
    (489, "Bad Event"),
    (491, "Request Pending"),
    (500, "Server Internal Error"),
    (501, "Not Implemented"),
    (502, "Bad Gateway"),
    (503, "Service Unavailable"),
    (504, "Server Time-out"),
    (513, "Message Too Large"),
    (600, "Busy Everywhere"),
    (603, "Decline"),
    (604, "Does Not Exist Anywhere"),
];

pub(super) fn phrase(status: u16) -> &'static str {
    PHRASES.iter().find(|(known, _)| *known == status).map_or("Refused", |(_, phrase)| phrase)
}

/// The end of a call, or its refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clearing {
    /// The Q.850 cause.
    pub cause: u8,
    /// The status that refuses a call for that cause.
    pub status: u16,
}

impl Clearing {
    /// Somebody hung up.
    pub const NORMAL: Self = Self { cause: 16, status: 480 };
    /// The caller gave up.
    pub const CANCELLED: Self = Self { cause: 16, status: 487 };
    /// There is no such number.
    pub const UNKNOWN_NUMBER: Self = Self { cause: 1, status: 404 };
    /// It rang, and nobody answered.
    pub const NO_ANSWER: Self = Self { cause: 19, status: 480 };
    /// The phone is not registered.
    pub const ABSENT: Self = Self { cause: 20, status: 480 };
    /// The caller may not make this call.
    pub const FORBIDDEN: Self = Self { cause: 21, status: 403 };
    /// Another phone took the call, so this one has not missed it.
    pub const ANSWERED_ELSEWHERE: Self = Self { cause: 26, status: 480 };
    /// No way is open now; another server may have one.
    pub const UNAVAILABLE: Self = Self { cause: 41, status: 503 };
    /// There is no codec or key in common.
    pub const INCOMPATIBLE: Self = Self { cause: 88, status: 488 };
    /// The peer stopped answering.
    pub const TIMED_OUT: Self = Self { cause: 102, status: 504 };

    /// As ISDN gave it.
    pub fn from_cause(cause: u8) -> Self {
        let other = if cause < 32 { 480 } else { 503 };
        Self { cause, status: CAUSES.iter().find(|row| row.0 == cause).map_or(other, |row| row.1) }
    }

    /// A status that only means something between two neighbours, such as a challenge, is not kept.
    pub fn from_status(status: u16) -> Self {
        // These say that the neighbour cannot deal with the request, and nothing of the number.
        let is_unfit = matches!(status, 400 | 405 | 406 | 413..=417 | 420..=424);
        let other = if status / 100 == 5 || is_unfit { 41 } else { 31 };
        let cause = CAUSES.iter().find(|row| row.1 == status).map_or(other, |row| row.0);
        match status {
            404 | 480 | 486 | 487 | 600 | 603 | 604 => Self { cause, status },
            _ if cause == 31 => Self { cause, status: 480 },
            _ => Self::from_cause(cause),
        }
    }

    /// With the cause in the message's Reason header, if it has one.
    pub(super) fn as_stated(self, message: &Entity<'_>) -> Self {
        let reason = message.list("Reason").find(|reason| before(reason, b';').eq_ignore_ascii_case(b"Q.850"));
        let cause = reason.and_then(|reason| number(parameter(reason, "cause")?)).filter(|cause| *cause < 128);
        Self { cause: cause.unwrap_or(self.cause), ..self }
    }

    /// The status in words.
    pub fn phrase(self) -> &'static str {
        phrase(self.status)
    }

    /// Whether the way is at fault and not the number, so that another trunk may do better.
    pub fn blames_the_way(self) -> bool {
        matches!(self.status, 403 | 408 | 488 | 500..=599)
    }

    /// Whether a call that had been answered broke down, rather than being hung up.
    pub fn is_a_fault(self) -> bool {
        matches!(self.cause, 27 | 34 | 38 | 41 | 42 | 47 | 102)
    }

    pub(super) fn reason(self) -> String {
        if self == Self::ANSWERED_ELSEWHERE {
            return "SIP;cause=200;text=\"Call completed elsewhere\"".into();
        }
        format!("Q.850;cause={}", self.cause)
    }
}
