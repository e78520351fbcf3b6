//! Who gets an emergency call: agents, queues, caller lists, and overflow between centres.
//!
//! Nothing here touches a socket or a clock. A [`Router`] is one centre: events and the time go in, [`Command`]s and
//! the next deadline come out. So the same code runs a live centre and a simulated year.
//!
//! ```
//! use tocsin_routing::{Arrival, Command, Config, Queue, QueueId, Router, Skills};
//!
//! let mut config = Config::default();
//! config.queues.push(Queue::default());
//! let mut router = Router::new(config, 1);
//! let agent = router.add_agent(Skills::NONE);
//! router.set_ready(0, agent, true);
//! let call = router.offer(0, Arrival::new(QueueId(0)));
//! let mut commands = std::iter::from_fn(|| router.poll_command());
//! assert!(commands.any(|command| command == Command::Ring { call, agent, step: None }));
//! router.handle_answered(0, call);
//! router.set_talking(60 * tocsin_routing::SECOND, agent, false);
//! ```

mod config;
pub mod lists;
pub mod numbers;
pub mod record;
mod router;

pub use self::config::{Action, Choice, Config, Need, Queue, Share, Skills, Spread, Step, Surge};
pub use self::router::{Activity, AgentId, Arrival, CallId, Command, Failure, HelperId, QueueId, Renumbering, Router};

/// A moment on any steady clock, or a length of time, in nanoseconds.
pub type Nanos = u64;

/// One second.
pub const SECOND: Nanos = 1_000_000_000;
