//! Radio dispatch: five-tone call plans, who may transmit on a channel, and what each console shows.
//!
//! Nothing here touches a socket or a clock. A [`Draft`] is checked into a [`Plan`]. A [`Dispatch`] is all channels and
//! consoles of a centre: what is heard, what is pressed and the time go in, and [`Command`]s come out.
//!
//! ```
//! use tocsin_radio::Template;
//!
//! let individual: Template = "47ККК3Х ХХХХХХХ ХХХХХХХ".parse()?;
//! let subscriber = individual.read(&["471233"]).unwrap();
//! assert_eq!("49KKK8".parse::<Template>()?.fill(&subscriber).unwrap(), "491238");
//! # Ok::<(), tocsin_radio::TemplateError>(())
//! ```

mod channel;
mod check;
mod console;
mod dispatch;
mod draft;
mod link_test;
mod plan;
mod template;
mod tunnel;
mod unanswered;
mod view;

pub use self::channel::{ChannelState, Speaker};
pub use self::check::Air;
pub use self::dispatch::{Action, Command, Cue, Dispatch, Heard, Saved};
pub use self::draft::{Draft, Entry};
pub use self::link_test::{LinkReport, LinkTest};
pub use self::plan::{FixedCall, Kind, Plan, Subscriber};
pub use self::template::{Template, TemplateError};
pub use self::tunnel::{Segment, Tunnel};
pub use self::view::{ChannelView, ConsoleView, Party, Waiting};

/// A moment on any steady clock, or a length of time, in nanoseconds.
pub type Nanos = u64;

/// One second.
pub const SECOND: Nanos = 1_000_000_000;
const MILLISECOND: Nanos = 1_000_000;

/// A channel, by its place in the list that the [`Dispatch`] was made with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChannelId(pub usize);

/// A console, by the order in which they were added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConsoleId(pub usize);
