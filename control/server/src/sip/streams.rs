//! SIP over TCP and TLS: the connections that peers make, and those that Tocsin makes.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive, Type};
use tocsin_signalling::sip::agent::{Flow, Peer, Transmit, Transport};
use tocsin_signalling::sip::{Framed, frame};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::Input;
use super::hosts::{Hosts, canonical};
use super::sockets::{StreamSockets, marked};

/// Messages that may wait for one connection.
const QUEUE: usize = 4096;
/// For connecting, for a handshake, and for a peer to take what is written.
const PATIENCE: Duration = Duration::from_secs(5);
/// A connection is closed after this long without a whole message: at first, and later.
const SILENCE: [Duration; 2] = [Duration::from_secs(30), Duration::from_secs(2 * 3600)];
/// How long a connection whose messages can no longer be told apart stays, for the refusal to go out.
const PARTING: Duration = Duration::from_secs(2);
const MAX_MESSAGE: usize = 128 << 10;
const LOOK_UP_AGAIN: Duration = Duration::from_secs(60);

type Key = (Transport, SocketAddr);

#[derive(Clone)]
pub(super) struct Streams {
    runtime: Handle,
    hosts: watch::Sender<Arc<Hosts>>,
    open: Arc<Mutex<HashMap<Key, mpsc::Sender<Vec<u8>>>>>,
    inputs: mpsc::Sender<Input>,
}

impl Streams {
    pub(super) fn start(sockets: StreamSockets, hosts: Arc<Hosts>, inputs: mpsc::Sender<Input>) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(4).build()?;
        let streams = Self {
            runtime: runtime.handle().clone(),
            hosts: watch::Sender::new(hosts.clone()),
            open: Arc::default(),
            inputs,
        };
        let secure = sockets.tls.map(|listener| (listener, Transport::Tls));
        for (listener, transport) in [(sockets.tcp, Transport::Tcp)].into_iter().chain(secure) {
            let _inside = runtime.enter();
            runtime.spawn(streams.clone().listen(TcpListener::from_std(listener)?, transport));
        }
        streams.follow(hosts);
        std::thread::Builder::new().name("sip".into()).spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        Ok(streams)
    }

    /// Connections stay as they are, and the look-ups of the former trunks end.
    pub(super) fn follow(&self, hosts: Arc<Hosts>) {
        self.hosts.send_replace(hosts.clone());
        for trunk in 0..hosts.settings.sip.trunk.len() {
            let (mut reloads, look_up) = (self.hosts.subscribe(), self.clone().look_up(hosts.clone(), trunk));
            self.runtime.spawn(async move {
                tokio::select! {
                    _ = reloads.changed() => {}
                    () = look_up => {}
                }
            });
        }
    }

    fn hosts(&self) -> Arc<Hosts> {
        self.hosts.borrow().clone()
    }

    /// Uses the connection that the flow came by, or else one to where the peer listens.
    pub(super) fn send(&self, Transmit { flow, bytes, .. }: Transmit) {
        let listening = (flow.transport, SocketAddr::new(flow.remote.ip(), flow.listens));
        let known =
            [(flow.transport, flow.remote), listening].iter().find_map(|key| self.open.lock().get(key).cloned());
        if let Some(connection) = known {
            // A peer that is this far behind is about to be cut off.
            return drop(connection.try_send(bytes));
        }
        // Or a stranger could have connections opened to each port that its requests name.
        let is_stranger = self.hosts().identify(listening.1) == Peer::Stranger;
        if is_stranger && (bytes.starts_with(b"SIP/") || !self.has_room(listening.1)) {
            return;
        }
        let (sender, queue) = mpsc::channel(QUEUE);
        drop(sender.try_send(bytes));
        self.open.lock().insert(listening, sender);
        self.runtime.spawn(self.clone().connect(flow, listening, queue));
    }

    async fn connect(self, flow: Flow, key: Key, queue: mpsc::Receiver<Vec<u8>>) {
        let hosts = self.hosts();
        let (sip, trust, to) = (&hosts.settings.sip, &hosts.settings.certificates.trunks, key.1);
        let served = async {
            let socket = marked(to, Type::STREAM, sip.dscp)?;
            hosts.source().map_or(Ok(()), |ip| socket.bind(&SocketAddr::new(ip, 0).into()))?;
            let stream = timeout(PATIENCE, TcpSocket::from_std_stream(socket.into()).connect(to)).await??;
            tune(&stream);
            if key.0 == Transport::Tcp {
                return self.serve(stream, key, queue).await;
            }
            // Only a trunk has a name to check its certificate against.
            let trunk = hosts.trunk_at(to).and_then(|trunk| trust[trunk].clone().zip(sip.trunk[trunk].host_and_port()));
            let (config, (host, _)) = trunk.ok_or(io::ErrorKind::NotConnected)?;
            let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
            let secured = timeout(PATIENCE, TlsConnector::from(config).connect(name, stream)).await?;
            let secured =
                secured.inspect_err(|error| tracing::warn!("no TLS with {host}: {error}; check the trunk's ca"))?;
            self.serve(secured, key, queue).await
        };
        if let Err(error) = served.await {
            tracing::debug!("the SIP connection to {to} failed: {error}");
        }
        self.open.lock().remove(&key);
        drop(self.inputs.send(Input::Unreachable(flow)).await);
    }

    /// Strangers, who may be phones, get three quarters of the connections and one host a quarter, so that a trunk always
    /// finds one.
    fn has_room(&self, from: SocketAddr) -> bool {
        let hosts = self.hosts();
        let (settings, is_stranger) = (&hosts.settings, hosts.identify(from) == Peer::Stranger);
        let (most, open) = (settings.sip.max_connections, self.open.lock());
        let is_expected = !settings.sip.phone.is_empty() || settings.dial_plan.admits_strangers();
        let from_host = || open.keys().filter(|(_, remote)| remote.ip() == from.ip()).count();
        open.len() < most && (!is_stranger || (is_expected && open.len() * 4 < most * 3 && from_host() * 4 < most))
    }

    async fn listen(self, listener: TcpListener, transport: Transport) {
        loop {
            let Ok((stream, from)) = listener.accept().await else {
                // Out of descriptors: some will come free.
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let key = (transport, canonical(from));
            if !self.has_room(key.1) {
                continue;
            }
            let identity = self.hosts().settings.certificates.sip.as_ref().map(|own| own.config.clone());
            let acceptor = identity.filter(|_| transport == Transport::Tls).map(TlsAcceptor::from);
            let ((sender, queue), streams) = (mpsc::channel(QUEUE), self.clone());
            self.open.lock().insert(key, sender.clone());
            tune(&stream);
            tokio::spawn(async move {
                let served = async {
                    match acceptor {
                        Some(acceptor) => {
                            streams.serve(timeout(PATIENCE, acceptor.accept(stream)).await??, key, queue).await
                        }
                        None => streams.serve(stream, key, queue).await,
                    }
                };
                if let Err(error) = served.await {
                    tracing::debug!("the SIP connection from {from} failed: {error}");
                }
                streams.open.lock().retain(|_, other| !other.same_channel(&sender));
            });
        }
    }

    async fn serve(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        key: Key,
        mut queue: mpsc::Receiver<Vec<u8>>,
    ) -> io::Result<()> {
        let (mut buffer, mut unwanted, mut deadline) = (Vec::new(), Some(0), Instant::now() + SILENCE[0]);
        loop {
            buffer.reserve(2048);
            let reply = tokio::select! {
                Some(bytes) = queue.recv() => bytes,
                () = tokio::time::sleep_until(deadline) => return Err(io::ErrorKind::TimedOut.into()),
                read = stream.read_buf(&mut buffer) => {
                    if read? == 0 {
                        return Ok(());
                    }
                    // The keep-alive of RFC 5626, and its answer.
                    let pong = if buffer == b"\r\n\r\n" { b"\r\n".to_vec() } else { Vec::new() };
                    if self.pass_on(&mut buffer, &mut unwanted, key).await? {
                        deadline = Instant::now() + if unwanted.is_some() { SILENCE[1] } else { PARTING };
                    }
                    pong
                }
            };
            timeout(PATIENCE, async { stream.write_all(&reply).await.and(stream.flush().await) }).await??;
            // Reading goes on, since a close with bytes unread is a reset, which may overtake the refusal.
            if unwanted.is_none() && !reply.is_empty() {
                timeout(PATIENCE, stream.shutdown()).await??;
            }
        }
    }

    /// Takes the whole messages out of `buffer`, and returns whether there were any.
    ///
    /// Of one that is too long, the agent gets the headers to refuse it by. Its body is `unwanted`, and must never be
    /// read as messages: a caller may have written it, and a trusted proxy only passed it on. Where its length is
    /// not known, `unwanted` becomes `None`: all that follows is dropped, and the connection must end.
    async fn pass_on(
        &self,
        buffer: &mut Vec<u8>,
        unwanted: &mut Option<usize>,
        (transport, from): Key,
    ) -> io::Result<bool> {
        let (mut start, mut has_any) = (0, false);
        loop {
            let dropped = unwanted.unwrap_or(usize::MAX).min(buffer.len() - start);
            (start, *unwanted) = (start + dropped, unwanted.map(|left| left - dropped));
            let (len, shown) = match frame(&buffer[start..], MAX_MESSAGE) {
                Framed::Message(len) => (len, len),
                Framed::TooLong { head, body } => {
                    *unwanted = body;
                    // Without the empty line, the agent knows that there was more.
                    (head, buffer[start..start + head].trim_ascii_end().len())
                }
                Framed::Skip(len @ 1..) => {
                    start += len;
                    continue;
                }
                _ => break,
            };
            let input = Input::Message(buffer[start..start + shown].to_vec(), transport, from);
            self.inputs.send(input).await.map_err(|_| io::ErrorKind::BrokenPipe)?;
            (start, has_any) = (start + len, true);
        }
        buffer.drain(..start);
        Ok(has_any)
    }

    /// An address that was found stays in use while the name cannot be resolved.
    async fn look_up(self, hosts: Arc<Hosts>, trunk: usize) {
        let Some((host, port)) = hosts.settings.sip.trunk[trunk].host_and_port() else { return };
        loop {
            let found = tokio::net::lookup_host((host, port)).await.ok();
            let is_found = found.is_some_and(|found| hosts.locate(trunk, found.take(16).collect()));
            if is_found {
                drop(self.inputs.send(Input::Located).await);
            }
            sleep(if is_found { LOOK_UP_AGAIN } else { PATIENCE }).await;
        }
    }
}

/// A peer that has vanished is noticed in about a minute, so that the next message makes a new connection.
fn tune(stream: &TcpStream) {
    let (socket, seconds) = (SockRef::from(stream), Duration::from_secs);
    let _ = socket.set_tcp_nodelay(true);
    let _ = socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(seconds(30)).with_interval(seconds(10)));
    let _ = socket.set_tcp_user_timeout(Some(seconds(60)));
}
