//! `tocsin radio adapter` and `tocsin radio check`.

use std::io::{IsTerminal, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{bail, ensure};
use serde_json::json;

use super::printable;
use crate::config::StoreFlags;
use crate::config::radio::Radio;
use crate::radio::adapter::{self, Carrier, Options, Sound};
use crate::radio::serial::{Line, Parity};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  tocsin radio check --config /etc/tocsin.toml")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Connect a base station to the server
    Adapter(Box<Adapter>),
    /// Report every error in the channels, call plans and directories, or else list the subscribers
    #[command(after_help = "Example:\n  tocsin radio check --config /etc/tocsin.toml")]
    Check {
        #[command(flatten)]
        store: StoreFlags,
        /// Print one JSON object for each error, or for each subscriber
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tocsin radio adapter --listen 0.0.0.0:6000 --server 192.0.2.10:6000 --device plughw:1 \\
      --ptt /usr/local/bin/ptt --carrier /sys/class/gpio/gpio17/value --serial /dev/ttyUSB0
  rtl_fm -f 173.2M -s 24k -r 8k -l 50 |
      tocsin radio adapter --listen 127.0.0.1:6100 --server 127.0.0.1:6000 --input - --output /dev/null")]
struct Adapter {
    /// This end's address: the channel's `peer`
    #[arg(long, value_name = "ADDR")]
    listen: SocketAddr,
    /// The server's: the channel's `listen`
    #[arg(long, value_name = "ADDR")]
    server: SocketAddr,
    /// The ALSA device that the radio is wired to, which arecord and aplay are run on
    #[arg(long, value_name = "NAME", required_unless_present = "input", conflicts_with_all = ["input", "output"])]
    device: Option<String>,
    /// Or read what the radio receives from this file or pipe, as 16-bit little-endian mono at 8 kHz; - is stdin
    #[arg(long, value_name = "FILE", requires = "output")]
    input: Option<PathBuf>,
    /// And write what it is to transmit to this one; - is stdout
    #[arg(long, value_name = "FILE", requires = "input")]
    output: Option<PathBuf>,
    /// A program that keys the radio when it is run with `on`, and unkeys it with `off`
    #[arg(long, value_name = "PROGRAM")]
    ptt: Option<PathBuf>,
    /// The silence between keying and the audio, which also evens out the network
    #[arg(long, value_name = "MS", default_value_t = 120, value_parser = clap::value_parser!(u64).range(0..=2000))]
    lead_ms: u64,
    /// A file that holds 1 while the radio receives, such as a GPIO's value [default: go by the audio's level]
    #[arg(long, value_name = "FILE")]
    carrier: Option<PathBuf>,
    /// That file holds 0 instead
    #[arg(long, requires = "carrier")]
    invert_carrier: bool,
    /// Without --carrier, the level that counts as one
    #[arg(long, value_name = "DBM0", default_value_t = -42, allow_negative_numbers = true)]
    #[arg(value_parser = clap::value_parser!(i8).range(-70..=0))]
    squelch_dbm0: i8,
    /// And how long it lasts after the audio has fallen below that
    #[arg(long, value_name = "MS", default_value_t = 400, value_parser = clap::value_parser!(u32).range(0..=5000))]
    hang_ms: u32,
    /// Tunnel this serial port to the channel's `serial` at the server
    #[arg(long, value_name = "DEVICE")]
    serial: Option<PathBuf>,
    /// Its speed
    #[arg(long, default_value_t = 9600, value_parser = clap::value_parser!(u32).range(300..=115_200))]
    baud: u32,
    /// Its parity
    #[arg(long, default_value = "none")]
    parity: Parity,
    /// Its stop bits
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=2))]
    stop_bits: u8,
    /// Print one JSON object for each change of link, carrier and ptt
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    match args.command {
        Command::Adapter(args) => adapt(*args),
        Command::Check { store, json } => check(store, json),
    }
}

fn adapt(args: Adapter) -> anyhow::Result<()> {
    let Adapter { listen, server, baud, parity, stop_bits, json, .. } = args;
    ensure!(listen.is_ipv4() == server.is_ipv4(), "--listen and --server must both be IPv4, or both IPv6");
    let is_stdout = args.output.as_deref() == Some(Path::new("-"));
    ensure!(!(json && is_stdout), "--json and --output - would share the standard output; leave one out");
    let log = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false);
    log.with_ansi(std::io::stderr().is_terminal()).log_internal_errors(false).init();
    let files = args.input.zip(args.output).map(|(input, output)| Sound::Files(input, output));
    let line = args.carrier.map(|path| Carrier::File(path, if args.invert_carrier { b'0' } else { b'1' }));
    let options = Options {
        listen,
        server,
        sound: files.unwrap_or_else(|| Sound::Device(args.device.unwrap_or_default())),
        carrier: line.unwrap_or(Carrier::Voice(args.squelch_dbm0.into(), args.hang_ms / 20)),
        ptt: args.ptt,
        lead: Duration::from_millis(args.lead_ms),
        serial: args.serial.map(|device| Line { device, baud, parity, stop_bits }),
        json,
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(adapter::run(options))
}

fn check(store: StoreFlags, json: bool) -> anyhow::Result<()> {
    let mut out = std::io::stdout().lock();
    let radio = match Radio::read(store)? {
        Ok(radio) => radio,
        Err(errors) => {
            for error in &errors {
                writeln!(out, "{}", if json { json!({"error": error}).to_string() } else { printable(error) })?;
            }
            bail!("[radio] has {} error{}", errors.len(), if errors.len() == 1 { "" } else { "s" });
        }
    };
    ensure!(!radio.channels.is_empty(), "there is no [[radio.channel]] to check; name the file with --config");
    radio.notes.iter().for_each(|note| eprintln!("note: {}", printable(note)));
    for plan in &radio.plans {
        for (number, subscriber) in &plan.subscribers {
            let channels: Vec<&str> = subscriber.channels.iter().map(|id| &*radio.channels[id.0].name.0).collect();
            if json {
                let row = json!({"plan": plan.name, "number": number, "name": subscriber.name, "channels": channels});
                writeln!(out, "{row}")?;
            } else {
                writeln!(out, "{}\t{number}\t{}\t{}", plan.name, printable(&subscriber.name), channels.join(" "))?;
            }
        }
    }
    eprintln!(
        "no errors; channels: {}, plans: {}, consoles: {}",
        radio.channels.len(),
        radio.plans.len(),
        radio.consoles.len()
    );
    Ok(())
}
