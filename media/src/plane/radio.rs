//! Legs that radio needs: on a port that is known beforehand, and on a pipe.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;

use super::{Attachment, Error, Plane, ports};
use crate::radio::Pipe;
use crate::{LegId, ShardId};

impl Plane {
    /// The shard with the fewest legs, however busy it is: a station must open even under overload.
    pub fn emptiest_shard(&self) -> ShardId {
        ShardId((0..self.shards.len()).min_by_key(|shard| self.shards[*shard].legs).unwrap_or(0))
    }

    /// Opens a leg on this port and the next. Also returns its RTP socket, for sending messages from.
    pub fn open_leg_at(&mut self, shard: ShardId, address: SocketAddr) -> Result<(LegId, UdpSocket), Error> {
        if self.legs() >= self.options.max_legs {
            return Err(Error::Overloaded);
        } else if address.port() == u16::MAX {
            return Err(Error::OutOfRange(address.port()));
        }
        let sockets = ports::open_pair(address.ip(), address.port(), self.options.tos);
        let sockets = sockets.map_err(|source| Error::Bind { address, source })?;
        let sender = sockets[0].try_clone()?;
        Ok((self.add_leg(shard, address, Attachment::Sockets(Arc::new(sockets))), sender))
    }

    /// Opens a leg on one end of a pipe. Its plan is like that of a [timeslot](Self::open_timeslot).
    pub fn open_pipe(&mut self, shard: ShardId, pipe: Pipe) -> Result<LegId, Error> {
        if self.legs() >= self.options.max_legs {
            return Err(Error::Overloaded);
        }
        Ok(self.add_leg(shard, (Ipv4Addr::UNSPECIFIED, 0).into(), Attachment::Pipe(Box::new(pipe))))
    }
}
