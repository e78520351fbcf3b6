use std::io::Read;
use std::sync::LazyLock;

use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::sound::{Raw, Reader, SoundError, load};

use super::signal::{fit, pipe_through, sine, snr, to_bytes};

/// Three seconds at 48 kHz: 440 Hz on the left and 1000 Hz on the right.
fn stereo() -> Vec<i16> {
    let (left, right) = (sine(440.0, 12000.0, 48000, 144_000), sine(1000.0, 12000.0, 48000, 144_000));
    left.into_iter().zip(right).flat_map(<[i16; 2]>::from).collect()
}

/// How ffmpeg is told to make each file, and the file.
static FILES: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| {
    let kinds = [
        "-f wav",
        "-f wav -c:a pcm_u8 -ar 11025",
        "-f wav -c:a pcm_s24le -ar 96000",
        "-f wav -c:a pcm_f32le -ar 44100",
        "-f wav -c:a pcm_alaw -ar 8000",
        "-f wav -c:a pcm_mulaw -ar 8000",
        "-f wav -c:a adpcm_ima_wav -ar 16000",
        "-f mp3 -ar 44100",
        "-f flac -ar 22050",
        "-f ogg -c:a libvorbis -ar 32000",
        "-f ogg -c:a libopus",
    ];
    let folder = tempfile::tempdir().unwrap();
    let path = |index: usize| folder.path().join(index.to_string());
    let outputs: String =
        kinds.iter().enumerate().map(|(at, kind)| format!(" {kind} {}", path(at).display())).collect();
    pipe_through("ffmpeg", &format!("-f s16le -ar 48000 -ac 2 -i - {outputs}"), &to_bytes(&stereo()));
    kinds.into_iter().enumerate().map(|(at, kind)| (kind, std::fs::read(path(at)).unwrap())).collect()
});

/// A pipe that gives three bytes at a time.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.by_ref().take(3).read(buffer)
    }
}

fn read_all(reader: &mut Reader<'_>) -> Vec<i16> {
    std::iter::from_fn(|| reader.read().unwrap().map(<[i16]>::to_vec)).flatten().collect()
}

#[test]
fn every_format_streams_with_its_channels_apart() {
    for (kind, file) in FILES.iter() {
        let mut reader = Reader::open(Trickle(file), None).unwrap();
        let (samples, rate) = (read_all(&mut reader), reader.rate());
        assert!(reader.channels() == 2 && !reader.is_cut_short() && !reader.is_damaged(), "{kind}");
        for (channel, hz) in [440.0, 1000.0].into_iter().enumerate() {
            let second: Vec<i16> = samples[rate as usize * 2 + channel..].iter().copied().step_by(2).collect();
            let (amplitude, snr) = fit(&second[..rate as usize], hz, rate);
            assert!((amplitude / 12000.0 - 1.0).abs() < 0.06 && snr > 20.0, "{kind}: {amplitude} at {snr} dB");
        }
    }
    assert_eq!(read_all(&mut Reader::open(&FILES[0].1[..], Some("mp3")).unwrap()), stereo());
}

#[test]
fn a_loaded_prompt_is_mono_at_the_rate_asked_for_and_keeps_its_length_and_timing() {
    let (left, right) = (sine(440.0, 6000.0, 16000, 48000), sine(1000.0, 6000.0, 16000, 48000));
    let expected: Vec<i16> = left.iter().zip(right).map(|(left, right)| left + right).collect();
    for (kind, file) in FILES.iter() {
        let sound = load(&file[..], None, 16000, 4).unwrap();
        // ADPCM fills its last block.
        let padding = if kind.contains("adpcm") { 1024 } else { 0 };
        assert!((48000..=48000 + padding).contains(&sound.len()), "{kind}: {}", sound.len());
        assert!(snr(&expected, &sound) > 18.0, "{kind}: {} dB", snr(&expected, &sound));
    }
}

#[test]
fn a_file_cut_short_yields_what_it_has_and_says_so() {
    for (kind, file) in FILES.iter() {
        let whole = read_all(&mut Reader::open(&file[..], None).unwrap());
        let mut reader = Reader::open(&file[..file.len() * 4 / 5], None).unwrap();
        let part = read_all(&mut reader);
        assert!(reader.is_cut_short(), "{kind}");
        assert!(part.len() > whole.len() / 2 && whole.starts_with(&part), "{kind}: {} of {}", part.len(), whole.len());
    }
}

#[test]
fn a_wav_whose_lengths_were_never_filled_in_is_read_to_its_end() {
    let sound = sine(440.0, 9000.0, 8000, 5000);
    let by_sox = pipe_through("sox", "--ignore-length -t s16 -r 8000 -c 1 - -t wav -", &to_bytes(&sound));
    let by_ffmpeg = pipe_through("ffmpeg", "-f s16le -ar 8000 -i - -f wav -", &to_bytes(&sound));
    let mut by_a_killed_writer = by_sox.clone();
    by_a_killed_writer[4..8].fill(0);
    by_a_killed_writer[40..44].fill(0);
    for file in [by_sox, by_ffmpeg, by_a_killed_writer] {
        let mut reader = Reader::open(&file[..], None).unwrap();
        assert_eq!(read_all(&mut reader), sound);
        assert!(!reader.is_cut_short());
    }
}

#[test]
fn chained_ogg_files_are_read_one_after_the_other() {
    let part = |serial: u32| {
        let arguments = format!("-f s16le -ar 8000 -i - -serial_offset {serial} -c:a libopus -f ogg -");
        pipe_through("ffmpeg", &arguments, &to_bytes(&sine(440.0, 9000.0, 8000, 16000)))
    };
    assert_eq!(load(&[part(1), part(2)].concat()[..], None, 8000, 10).unwrap().len(), 32000);
}

#[test]
fn samples_without_a_header_are_exact() {
    let bytes: Vec<u8> = (0..=255).collect();
    for (extension, law) in [("alaw", Law::A), ("UL", Law::Mu)] {
        let expected: Vec<i16> = bytes.iter().map(|&byte| law.expand(byte)).collect();
        assert_eq!(load(&bytes[..], Some(extension), 8000, 1).unwrap(), expected);
    }
    let ragged = to_bytes(&stereo()[..1001]);
    let mut reader = Reader::raw(Trickle(&ragged), Raw::S16Le, 22050, 2).unwrap();
    assert_eq!(read_all(&mut reader), stereo()[..1000]);
    assert!(reader.is_cut_short());
}

#[test]
fn errors_name_their_cause() {
    let refusal = |file: &[u8], hint| load(file, hint, 8000, 2).unwrap_err().to_string();
    let wav = |arguments: &str, len| {
        pipe_through("sox", &format!("-t s16 -r 8000 -c 1 - {arguments} -t wav -"), &vec![0; len])
    };
    for (message, cause) in [
        (refusal(&[], None), "empty"),
        (refusal(&[], Some("alaw")), "empty"),
        (refusal(&wav("", 0), None), "empty"),
        (refusal("Dear colleagues,\n".repeat(200).as_bytes(), Some("wav")), "not audio"),
        (
            refusal(&wav("-e gsm-full-rate", 3200), None),
            "GSM 6.10 in WAV, which cannot be decoded here: convert it with `sox",
        ),
        (refusal(&[0xd8; 330], Some("gsm")), "GSM 6.10"),
        (refusal(&FILES[0].1[..30], None), "ends within its header"),
        (refusal(&FILES[0].1, None), "too long: the limit is 2 s"),
        (refusal(&wav("-r 1000", 3200), None), "1000 Hz"),
    ] {
        assert!(message.contains(cause), "{message}, not {cause}");
    }
    assert!(matches!(load(std::io::repeat(0), Some("alaw"), 8000, 5), Err(SoundError::TooLong(5))));
    assert!(matches!(Reader::raw(&[0][..], Raw::ALaw, 8000, 0), Err(SoundError::Channels(0))));
    let folder = std::fs::File::open(env!("CARGO_MANIFEST_DIR")).unwrap();
    assert!(matches!(load(folder, None, 8000, 1), Err(SoundError::Io(_))));
}

#[test]
fn random_bytes_are_not_taken_for_audio() {
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..20 {
        let mut file = vec![0; random.usize(1..100_000)];
        random.fill(&mut file);
        assert!(matches!(load(&file[..], None, 8000, 60), Err(SoundError::NotAudio)));
    }
}

#[test]
fn damaged_files_never_panic() {
    let mut random = fastrand::Rng::with_seed(6);
    let (mut read, mut refused) = (0, 0);
    for (_, file) in FILES.iter().cycle().take(FILES.len() * 100) {
        let mut file = file[..file.len().min(12_000)].to_vec();
        for _ in 0..random.usize(1..6) {
            let reach = [48, 200, file.len()][random.usize(..3)];
            file[random.usize(..reach)] = [0, 0xff, random.u8(..)][random.usize(..3)];
        }
        match Reader::open(&file[..], None).and_then(|mut reader| reader.read_mono(reader.rate(), 60)) {
            Ok(_) => read += 1,
            Err(_) => refused += 1,
        }
    }
    assert!(read > 100 && refused > 100, "{read} read, {refused} refused");

    // An extensible header for 40 channels that names only two.
    let mut file = FILES[2].1[..12_000].to_vec();
    (file[22], file[32]) = (40, 120);
    assert!(load(&file[..], None, 8000, 60).is_err());
}
