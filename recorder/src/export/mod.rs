//! A sealed recording as an audio file.
//!
//! The records are replayed through the timeline, decoded and added onto a [`canvas`], which is then encoded from start
//! to end. Memory does not grow with the recording's length. The file appears under its name only when it is whole.

mod canvas;
mod compressed;
mod copies;
mod foreign;
mod index;
mod mp3;
mod names;
mod ogg_opus;
mod playback;
mod repeats;
mod voice;
mod wav;
mod waveform;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use canvas::Canvas;
pub use compressed::{export_mp3, mp3_waveform};
use copies::open_copies;
pub(crate) use foreign::Foreign;
use names::Names;
pub use playback::{Ears, Playback};
use repeats::Repeats;
use voice::Voice;

use crate::evidence::sealed::SealedFile;
use crate::evidence::{Layout, sync_path};
use crate::merge::{Input, merge};
use crate::summary::Track;
use crate::timeline::{Breaks, Content, SECOND};
use crate::{Error, Kind, Note, RecordingId, Side, Summary, TrackId};

/// An export ends with its last packet, unless the call went on for longer than this without any.
const TRAILING_SILENCE_S: f64 = 1.0;

/// How to export.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// The second lane, to read from if the first one's copy is damaged or missing. Without it, one under the data
    /// folder is used.
    pub mirror: Option<PathBuf>,
    /// Fills the gaps with made-up sound instead of silence.
    pub conceal: bool,
    /// This track alone, in mono, at its place in the whole.
    pub track: Option<TrackId>,
    /// If no copy passes its checks, takes the blocks of them that do.
    pub allow_damaged: bool,
    /// The copy that was sealed under this id, without those that were merged with it later.
    pub original: bool,
    /// The program that decodes what Tocsin does not. Without it, `ffmpeg` is looked for on the `PATH`.
    pub ffmpeg: Option<PathBuf>,
}

impl ExportOptions {
    fn ffmpeg(&self) -> &Path {
        self.ffmpeg.as_deref().unwrap_or(Path::new("ffmpeg"))
    }
}

/// What was written.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Exported {
    /// The recording.
    pub id: RecordingId,
    /// Of the audio, before any encoder resampled it.
    pub sample_rate: u32,
    /// Two for a call, with the caller left; one for a conference or a single track.
    pub channels: u16,
    /// Its length.
    pub duration_s: f64,
    /// What a listener should know: damage, and what was left out.
    pub warnings: Vec<String>,
}

/// Takes interleaved samples.
trait Encode {
    fn write(&mut self, samples: &[i16]) -> io::Result<()>;
    fn finish(self: Box<Self>) -> io::Result<()>;
}

#[derive(Clone, Copy, PartialEq)]
enum Container {
    Wav,
    Mp3,
    Opus,
}

impl Container {
    fn of(path: &Path) -> Result<Self, Error> {
        match path.extension().and_then(|ending| ending.to_str()).map(str::to_ascii_lowercase).as_deref() {
            Some("wav") => Ok(Self::Wav),
            Some("mp3") => Ok(Self::Mp3),
            Some("opus") => Ok(Self::Opus),
            _ => Err(Error::BadQuery(format!("{}: the name must end in .wav, .mp3 or .opus", path.display()))),
        }
    }

    /// The lowest rate that it takes and that loses nothing of `rate`.
    fn rate_for(self, rate: u32) -> u32 {
        let rates: &[u32] = match self {
            Self::Wav => return rate,
            Self::Mp3 => &[8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100],
            Self::Opus => &[8000, 12000, 16000, 24000],
        };
        rates.iter().copied().find(|&taken| taken >= rate).unwrap_or(48000)
    }

    fn check_length(self, samples: u64, channels: u16) -> io::Result<()> {
        if self == Self::Wav && samples * u64::from(channels) * 2 > wav::MAX_BYTES {
            return Err(io::Error::other("the recording is too long for a WAV file; export it as .mp3 or .opus"));
        }
        Ok(())
    }

    fn encoder(self, file: File, rate: u32, channels: u16, id: RecordingId) -> io::Result<Box<dyn Encode>> {
        Ok(match self {
            Self::Wav => Box::new(wav::Wav::new(file, rate, channels)?),
            Self::Mp3 => Box::new(mp3::Mp3::new(file, rate, channels)?),
            Self::Opus => Box::new(ogg_opus::OggOpus::new(file, rate, channels, id)?),
        })
    }
}

/// Writes the recording `id` to `out`, as WAV, MP3 or Ogg Opus by the end of its name.
///
/// The recording's signature and hash are checked first. This blocks on the disk, and takes a core while it runs.
pub fn export(data: &Path, id: RecordingId, options: &ExportOptions, out: &Path) -> Result<Exported, Error> {
    let container = Container::of(out)?;
    let Opened { summary, inputs, names, tracks, sample_rate, mut warnings, .. } = Opened::new(data, id, options)?;
    let sample_rate = container.rate_for(sample_rate);
    let channels = if summary.kind == Kind::Call && options.track.is_none() { 2 } else { 1 };

    let written = write_whole(out, |file, folder| {
        let mut canvas = Canvas::new(channels, sample_rate, folder);
        let voices = tracks.iter().map(|&(track, side)| {
            let channel = usize::from(channels == 2 && side != Some(Side::Caller));
            (track, Voice::new(channel, options.conceal))
        });
        let mut voices = voices.collect();
        draw(&inputs, &summary, &names, &mut voices, &mut canvas)?;
        draw_foreign(voices, options.ffmpeg(), &mut canvas, &mut warnings)?;
        let end = length(&summary, &canvas, canvas.end());
        container.check_length(end, channels)?;
        let mut encoder = container.encoder(file, sample_rate, channels, id)?;
        canvas.play(end, |samples| encoder.write(samples))?;
        encoder.finish().map(|()| end)
    });
    let duration_s = written.map_err(failure(id, out))? as f64 / f64::from(sample_rate);
    Ok(Exported { id, sample_rate, channels, duration_s, warnings })
}

/// Gives `write` a file, and the folder that it is in. The file is named `out` only once it is whole.
fn write_whole<T>(out: &Path, write: impl FnOnce(File, &Path) -> io::Result<T>) -> io::Result<T> {
    let folder = out.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mode = PermissionsExt::from_mode(0o666);
    let unfinished = tempfile::Builder::new().prefix(".tocsin-export-").permissions(mode).tempfile_in(folder)?;
    let written = write(unfinished.as_file().try_clone()?, folder)?;
    unfinished.as_file().sync_all()?;
    unfinished.persist(out)?;
    // The folder need not be readable.
    let _ = sync_path(folder);
    Ok(written)
}

/// For `map_err`: ffmpeg's failure is about the recording, and any other about `file`.
fn failure(id: RecordingId, file: &Path) -> impl Fn(io::Error) -> Error {
    move |error| match error.get_ref().is_some_and(|cause| cause.is::<foreign::Undecoded>()) {
        true => Error::NoAudio(id, error.to_string()),
        false => Error::Io(file.to_owned(), error),
    }
}

/// A recording whose files have passed their checks.
struct Opened {
    summary: Summary,
    inputs: Vec<Input<'static>>,
    /// Its file and where the blocks lie, if there is just one.
    only: Option<(File, Range<u64>)>,
    names: Names,
    /// Those that can be played.
    tracks: Vec<(TrackId, Option<Side>)>,
    /// The highest of any track.
    sample_rate: u32,
    warnings: Vec<String>,
}

impl Opened {
    fn new(data: &Path, id: RecordingId, options: &ExportOptions) -> Result<Self, Error> {
        let mut warnings = Vec::new();
        let files = open_copies(&Layout::for_reading(data, options.mirror.as_deref())?, id, options, &mut warnings)?;
        let summary = files[0].manifest.recording.clone();
        let only = match &files[..] {
            [only] => Some((only.file.try_clone().map_err(Error::at(data))?, only.blocks())),
            _ => None,
        };
        let input = |file: SealedFile| Input {
            range: file.blocks(),
            file: Box::new(file.file),
            copies: Vec::new(),
            sealed: true,
        };
        let inputs: Vec<_> = files.into_iter().map(input).collect();
        let names = Names::read(&inputs, &summary).map_err(Error::at(data))?;
        let tracks = choose_tracks(&summary, &names, options.track, &mut warnings)?;
        let tracks = tracks.iter().map(|track| (track.track, track.side)).collect();
        let rates = summary.tracks.iter().filter_map(|track| track.sample_rate).chain(names.sample_rate());
        // Anyone can sign a manifest, so its figures may be any.
        let sample_rate = rates.max().unwrap_or(0).clamp(8000, 48000);
        Ok(Self { summary, inputs, only, names, tracks, sample_rate, warnings })
    }
}

fn choose_tracks<'a>(
    summary: &'a Summary,
    names: &Names,
    only: Option<TrackId>,
    warnings: &mut Vec<String>,
) -> Result<Vec<&'a Track>, Error> {
    let mut tracks: Vec<_> =
        summary.tracks.iter().filter(|track| only.is_none_or(|only| only == track.track)).collect();
    if let (Some(TrackId(only)), []) = (only, &tracks[..]) {
        let numbers: Vec<_> = summary.tracks.iter().take(20).map(|track| track.track.0.to_string()).collect();
        return Err(Error::BadQuery(format!("the recording has no track {only}; it has {}", numbers.join(", "))));
    }
    let mut left_out = Vec::new();
    for track in &tracks {
        let number = track.track.0;
        if track.encrypted > 0 {
            left_out.push(format!("{} packets of track {number} are encrypted, and were not played", track.encrypted));
        }
        let count = track.undecodable.saturating_sub(names.packets(track.track));
        if count > 0 {
            let codecs = track.codecs.join(", ");
            left_out.push(format!("{count} packets of track {number} ({codecs}) are stored, but cannot be decoded"));
        }
    }
    tracks.retain(|track| track.sample_rate.is_some() || names.packets(track.track) > 0);
    if tracks.is_empty() {
        let why = if left_out.is_empty() { "no media came".into() } else { left_out.join("; ") };
        return Err(Error::NoAudio(summary.id, why));
    }
    warnings.append(&mut left_out);
    Ok(tracks)
}

/// Puts the voices on the canvas, which starts with the recording's first packet of audio.
fn draw(
    inputs: &[Input<'_>],
    summary: &Summary,
    names: &Names,
    voices: &mut BTreeMap<TrackId, Voice>,
    canvas: &mut Canvas,
) -> io::Result<()> {
    let is_audio = |id| summary.tracks.iter().any(|track| track.track == id && track.media == "audio");
    let played: Vec<_> = summary.tracks.iter().filter(|track| voices.contains_key(&track.track)).collect();
    let (mut breaks, mut repeats) = (Breaks::default(), Repeats::among(&played));
    merge(inputs, summary.id.salt(), |merged| {
        if let Some(frame) = merged.record.frame(summary.id) {
            if canvas.origin.is_none() && Content::of(&frame).is_media() && is_audio(frame.track) {
                canvas.origin = Some(frame.arrival.signed());
            }
            let Some(frame) = repeats.sift(frame) else { return Ok(()) };
            voices
                .get_mut(&frame.track)
                .map_or(Ok(()), |voice| voice.push(&frame, names.foreign(&frame), breaks, canvas))?;
        } else if let Some(note) = merged.record.note() {
            breaks.note(&note);
            if let Note::TrackEnded { track } = note {
                voices.get_mut(&track).map_or(Ok(()), |voice| voice.flush(canvas))?;
            }
        }
        Ok(())
    })?;
    voices.values_mut().try_for_each(|voice| voice.flush(canvas))
}

/// Has ffmpeg decode what the voices have put aside for it.
fn draw_foreign(
    voices: BTreeMap<TrackId, Voice>,
    ffmpeg: &Path,
    canvas: &mut Canvas,
    warnings: &mut Vec<String>,
) -> io::Result<()> {
    for (TrackId(number), voice) in voices {
        for (codec, reel) in voice.reels {
            if reel.malformed > 0 {
                let (count, name) = (reel.malformed, codec.name());
                warnings.push(format!("{count} packets of track {number} are not valid {name}, and were not played"));
            }
            reel.draw(ffmpeg, voice.channel, canvas)?;
        }
    }
    Ok(())
}

/// How many samples an export has, if its last sound ends at `end`.
fn length(summary: &Summary, canvas: &Canvas, end: u64) -> u64 {
    let nanos = ((summary.duration_s - summary.media_at_s.unwrap_or(0.0)) * SECOND as f64) as i64;
    // Added to any time of arrival, it must still fit.
    let whole = canvas.samples_in(nanos.min(1 << 60));
    let slack = canvas.samples_in((TRAILING_SILENCE_S * SECOND as f64) as i64);
    if whole > end as i64 + slack { whole as u64 } else { end }
}
