//! The radio's audio: 16-bit samples at 8 kHz, through files and pipes or through ALSA's own programs.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::{Context, anyhow};
use tocsin_media::radio::FRAME;

use super::{Fault, Link};

const FORMAT: [&str; 10] = ["-q", "-t", "raw", "-f", "S16_LE", "-r", "8000", "-c", "1", "--buffer-time=100000"];
/// Three seconds may wait for the output.
const QUEUE: usize = 150;

pub(super) type Frames = Receiver<anyhow::Result<[i16; FRAME]>>;

pub(crate) enum Sound {
    /// An ALSA device.
    Device(String),
    /// What the radio receives, and what it transmits. `-` is the standard input or output.
    Files(PathBuf, PathBuf),
}

/// Takes samples without ever waiting, so that a blocked output cannot keep the transmitter keyed.
pub(super) struct Speaker(SyncSender<Vec<u8>>, Arc<Link>);

impl Speaker {
    pub(super) fn play(&self, samples: impl Iterator<Item = i16>) {
        if self.0.try_send(samples.flat_map(i16::to_le_bytes).collect()).is_err() {
            self.1.set_fault(Fault::Output, Some("nothing takes the sound output, so audio is dropped".into()));
        }
    }
}

fn alsa(program: &str, device: &str) -> Command {
    let mut command = Command::new(program);
    command.args(FORMAT).arg(format!("--device={device}")).stdin(Stdio::null()).stdout(Stdio::null());
    command
}

/// Until the input ends, or nobody takes the frames.
fn pump(mut input: impl Read, frames: &SyncSender<anyhow::Result<[i16; FRAME]>>) -> io::Result<()> {
    let mut bytes = [0; 2 * FRAME];
    loop {
        match input.read_exact(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            read => read?,
        }
        let frame = std::array::from_fn(|at| i16::from_le_bytes([bytes[2 * at], bytes[2 * at + 1]]));
        frames.send(Ok(frame)).map_err(|_| io::ErrorKind::BrokenPipe)?;
    }
}

fn is_fifo(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.file_type().is_fifo())
}

/// `open` is called again after each failure.
fn speaker<W: Write + 'static>(link: Arc<Link>, mut open: impl FnMut() -> io::Result<W> + Send + 'static) -> Speaker {
    let (sender, waiting) = sync_channel::<Vec<u8>>(QUEUE);
    let speaker = Speaker(sender, link.clone());
    std::thread::spawn(move || {
        let mut output = open();
        for bytes in waiting {
            output = output.or_else(|_| open()).and_then(|mut output| output.write_all(&bytes).map(|()| output));
            link.set_fault(
                Fault::Output,
                output.as_ref().err().map(|error| format!("cannot write the sound: {error}")),
            );
        }
    });
    speaker
}

impl Sound {
    pub(super) fn open(self, link: Arc<Link>) -> anyhow::Result<(Frames, Speaker)> {
        let (sender, frames) = sync_channel(2);
        let speaker = match self {
            Self::Device(device) => {
                let recorder = alsa("arecord", &device).stdout(Stdio::piped()).spawn();
                let mut recorder =
                    recorder.context("cannot run arecord; install alsa-utils, or use --input and --output")?;
                std::thread::spawn(move || {
                    drop(recorder.stdout.take().map(|output| pump(output, &sender)));
                    drop(recorder.wait());
                    drop(sender.send(Err(anyhow!("arecord has ended; check --device against `arecord -L`"))));
                });
                speaker(link, move || {
                    let mut player = alsa("aplay", &device).stdin(Stdio::piped()).spawn()?;
                    let input = player.stdin.take();
                    std::thread::spawn(move || player.wait());
                    input.ok_or(io::ErrorKind::BrokenPipe.into())
                })
            }
            Self::Files(input, output) => {
                let is_standard = |path: &Path| path == Path::new("-");
                let open_output = move |path: &Path| match is_standard(path) {
                    true => io::stdout().as_fd().try_clone_to_owned().map(File::from),
                    false => File::options().create(true).append(true).open(path),
                };
                if !is_fifo(&output) {
                    open_output(&output).with_context(|| format!("cannot write {}", output.display()))?;
                }
                // A named pipe gets one writer after another. After any other input there is just no carrier.
                let read = move |sender: &SyncSender<_>| loop {
                    let file = match is_standard(&input) {
                        true => io::stdin().as_fd().try_clone_to_owned().map(File::from),
                        false => File::open(&input),
                    };
                    file.and_then(|file| pump(file, sender))
                        .with_context(|| format!("cannot read {}", input.display()))?;
                    if !is_fifo(&input) {
                        tracing::info!("the sound input has ended");
                        return anyhow::Ok(());
                    }
                };
                std::thread::spawn(move || read(&sender).map_err(|error| drop(sender.send(Err(error)))));
                speaker(link, move || open_output(&output))
            }
        };
        Ok((frames, speaker))
    }
}
