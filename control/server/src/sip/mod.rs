//! SIP's sockets. Datagrams are read on the engine's thread; connections and name look-ups have their own.

mod facts;
mod hosts;
mod sockets;
mod streams;

use std::net::SocketAddr;
use std::sync::Arc;

use tocsin_signalling::sip::agent::{Agent, Flow, Transport};
use tokio::sync::mpsc;

pub(crate) use self::facts::note_of;
use self::hosts::Hosts;
pub(crate) use self::sockets::Sockets;
use self::streams::Streams;
use crate::config::Settings;
use crate::udp::{self, Ends};

/// Messages from connections that may wait for the engine. Beyond that, their senders do.
const QUEUE: usize = 256;

/// What came.
pub(crate) enum Input {
    /// It is in the port's buffer.
    Datagram(usize, Ends),
    Message(Vec<u8>, Transport, SocketAddr),
    Unreachable(Flow),
    /// A trunk's name has been looked up.
    Located,
}

pub(crate) struct Port {
    udp: udp::Socket,
    buffer: Vec<u8>,
    hosts: Arc<Hosts>,
    streams: Streams,
    inputs: mpsc::Receiver<Input>,
}

impl Port {
    /// Call on the engine's runtime.
    pub(crate) fn open(sockets: Sockets, settings: Arc<Settings>) -> std::io::Result<Self> {
        let hosts = Arc::new(Hosts::new(settings, sockets.addresses()?));
        let (sender, inputs) = mpsc::channel(QUEUE);
        let Sockets { udp, streams } = sockets;
        let streams = Streams::start(streams, hosts.clone(), sender)?;
        Ok(Self { udp: udp::Socket::new(udp)?, buffer: vec![0; 1 << 16], hosts, streams, inputs })
    }

    /// It can be cancelled.
    pub(crate) async fn receive(&mut self) -> Option<Input> {
        tokio::select! {
            received = self.udp.receive(&mut self.buffer) => received.ok().map(|(len, ends)| Input::Datagram(len, ends)),
            Some(input) = self.inputs.recv() => Some(input),
        }
    }

    pub(crate) fn deliver(&self, input: Input, agent: &mut Agent) {
        let now = tocsin_media::now();
        let (bytes, transport, from, asked_at) = match &input {
            Input::Datagram(len, ends) => {
                (&self.buffer[..*len], Transport::Udp, hosts::canonical(ends.remote), ends.own)
            }
            Input::Message(bytes, transport, from) => (&bytes[..], *transport, *from, None),
            Input::Unreachable(flow) => return agent.handle_unreachable(*flow, now),
            Input::Located => return self.locate_trunks(agent),
        };
        let mut flow = self.hosts.flow(transport, from);
        flow.asked_at = asked_at;
        agent.handle_message(bytes, flow, self.hosts.identify(from), now);
    }

    fn locate_trunks(&self, agent: &mut Agent) {
        for trunk in 0..self.hosts.settings.sip.trunk.len() {
            let flows = self.hosts.addresses_of(trunk).into_iter().map(|it| self.hosts.flow_to_trunk(trunk, it));
            agent.locate_trunk(trunk, flows.collect());
        }
    }

    /// Takes up `settings` if they are new. Call before the next message is delivered to an agent that has them.
    pub(crate) fn follow(&mut self, settings: Arc<Settings>, agent: &mut Agent) {
        if !Arc::ptr_eq(&settings, &self.hosts.settings) {
            self.hosts = Arc::new(self.hosts.after_reload(settings));
            self.streams.follow(self.hosts.clone());
            self.locate_trunks(agent);
        }
    }

    /// Sends all that the agent has.
    pub(crate) fn flush(&self, agent: &mut Agent) {
        while let Some(transmit) = agent.poll_transmit() {
            let ends = Ends { remote: transmit.flow.remote, own: transmit.flow.asked_at };
            if transmit.flow.transport != Transport::Udp {
                self.streams.send(transmit);
            } else if let Err(error) = self.udp.send(&transmit.bytes, ends) {
                tracing::debug!("SIP to {} could not be sent: {error}", transmit.flow.remote);
            }
        }
    }
}
