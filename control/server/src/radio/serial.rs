//! A serial port whose bytes are tunnelled to a port at the other end of a channel. Server and adapter both have one.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rustix::fs::{Mode, OFlags};
use rustix::termios::{self, ControlModes, InputModes, OptionalActions};
use serde::Deserialize;
use tocsin_media::now;
use tocsin_media::radio::Message;
use tocsin_radio::Tunnel;

/// Segments that may wait for the port. Beyond that they are not confirmed, and come again.
const QUEUE: usize = 64;
const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Parity {
    #[default]
    None,
    Even,
    Odd,
}

/// A port and its settings. It has eight data bits.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Line {
    pub(crate) device: PathBuf,
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
    pub(crate) stop_bits: u8,
}

impl Default for Line {
    fn default() -> Self {
        Self { device: "/dev/ttyS0".into(), baud: 9600, parity: Parity::None, stop_bits: 1 }
    }
}

impl Line {
    pub(crate) fn check(&self) -> Result<(), String> {
        let is_usable = (300..=115_200).contains(&self.baud) && (1..=2).contains(&self.stop_bits);
        is_usable.then_some(()).ok_or_else(|| "a serial line has 300 to 115200 baud, and 1 or 2 stop bits".into())
    }

    pub(crate) fn open(&self) -> io::Result<File> {
        // Without NONBLOCK, opening waits for a modem's carrier.
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let port = rustix::fs::open(&self.device, flags, Mode::empty())?;
        let mut modes = termios::tcgetattr(&port)?;
        modes.make_raw();
        modes.set_speed(self.baud)?;
        modes.input_modes -= InputModes::IXOFF;
        modes.control_modes -= ControlModes::CRTSCTS;
        modes.control_modes |= ControlModes::CLOCAL | ControlModes::CREAD;
        modes.control_modes.set(ControlModes::PARENB, self.parity != Parity::None);
        modes.control_modes.set(ControlModes::PARODD, self.parity == Parity::Odd);
        modes.control_modes.set(ControlModes::CSTOPB, self.stop_bits == 2);
        termios::tcsetattr(&port, OptionalActions::Now, &modes)?;
        rustix::fs::fcntl_setfl(&port, OFlags::empty())?;
        Ok(port.into())
    }
}

/// A port that goes away, as one on USB may, is opened again.
pub(crate) struct Serial {
    line: Line,
    socket: UdpSocket,
    peer: SocketAddr,
    tunnel: Mutex<Tunnel>,
    has_room: Condvar,
    output: SyncSender<Vec<u8>>,
    fault: Mutex<Option<String>>,
}

impl Serial {
    /// Its two threads run until the process ends.
    pub(crate) fn start(line: Line, socket: UdpSocket, peer: SocketAddr) -> io::Result<Arc<Self>> {
        let ((output, waiting), tunnel) = (sync_channel(QUEUE), Mutex::new(Tunnel::new(fastrand::u32(..))));
        let serial = Self { line, socket, peer, tunnel, has_room: Condvar::new(), output, fault: Mutex::default() };
        let serial = Arc::new(serial);
        let (reader, writer) = (serial.clone(), serial.clone());
        std::thread::Builder::new().name("serial-in".into()).spawn(move || {
            loop {
                let Err(error) = reader.read();
                *reader.fault.lock() = Some(format!("cannot read {}: {error}", reader.line.device.display()));
                std::thread::sleep(RETRY);
            }
        })?;
        std::thread::Builder::new().name("serial-out".into()).spawn(move || writer.write(&waiting))?;
        Ok(serial)
    }

    /// Why the port cannot be used, if it cannot.
    pub(crate) fn fault(&self) -> Option<String> {
        self.fault.lock().clone()
    }

    /// Takes data and receipts, and ignores all else.
    pub(crate) fn handle(&self, message: Message<'_>) {
        match message {
            Message::Data { stream, oldest, offset, bytes } => {
                let take = |new: &[u8]| self.output.try_send(new.to_vec()).is_ok();
                let offset = self.tunnel.lock().handle_segment((stream, oldest, offset), bytes, take);
                self.send(Message::Receipt { stream, offset });
            }
            Message::Receipt { stream, offset } => {
                self.tunnel.lock().handle_receipt(now(), stream, offset);
                self.has_room.notify_one();
            }
            _ => {}
        }
    }

    /// Sends what is due. Call ten times a second.
    pub(crate) fn flush(&self) {
        let mut tunnel = self.tunnel.lock();
        while let Some(it) = tunnel.poll_segment(now()) {
            self.send(Message::Data { stream: it.stream, oldest: it.oldest, offset: it.offset, bytes: &it.bytes });
        }
    }

    /// What cannot be sent is repeated like what is lost.
    fn send(&self, message: Message<'_>) {
        let _ = message.write(|bytes| self.socket.send_to(bytes, self.peer));
    }

    fn read(&self) -> io::Result<std::convert::Infallible> {
        let (mut port, mut buffer) = (self.line.open()?, [0; 1600]);
        *self.fault.lock() = None;
        loop {
            let mut tunnel = self.tunnel.lock();
            self.has_room.wait_while(&mut tunnel, |tunnel| tunnel.room() == 0);
            let room = tunnel.room().min(buffer.len());
            drop(tunnel);
            match port.read(&mut buffer[..room])? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                len => self.tunnel.lock().push(now(), &buffer[..len]),
            }
            self.flush();
            // Bytes come one by one, and would each take a datagram.
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn write(&self, waiting: &Receiver<Vec<u8>>) {
        let mut port = None;
        for bytes in waiting {
            while port.as_mut().is_none_or(|port: &mut File| port.write_all(&bytes).is_err()) {
                if port.take().is_some() {
                    std::thread::sleep(RETRY);
                }
                port = self.line.open().map_err(|_| std::thread::sleep(RETRY)).ok();
            }
        }
    }
}
