//! Fuzz target: sound files.

use tocsin_dsp::sound::Reader;

use super::signal::{pipe_through, sine, to_bytes};

#[test]
fn sound_files_are_decoded() {
    tocsin_fuzz::target(|fuzzer| {
        let kinds = ["wav", "wav -c:a pcm_s24le", "wav -c:a adpcm_ima_wav", "mp3", "flac", "ogg -c:a libopus", "ogg"];
        let folder = tempfile::tempdir().unwrap();
        let path = |index: usize| folder.path().join(index.to_string());
        let output = |(at, kind): (usize, &&str)| format!(" -f {kind} {}", path(at).display());
        let outputs: String = kinds.iter().enumerate().map(output).collect();
        pipe_through(
            "ffmpeg",
            &format!("-f s16le -ar 8000 -i - {outputs}"),
            &to_bytes(&sine(440.0, 9000.0, 8000, 800)),
        );
        let files = (0..kinds.len()).map(|at| std::fs::read(path(at)).unwrap());
        // The reader turns that library's panics into errors.
        fuzzer.cases(60).excusing("symphonia").run(files, |input| {
            let file = with_sound_pages(input.to_vec());
            Reader::open(&file[..], None).and_then(|mut reader| reader.read_mono(8000, 5)).is_ok()
        });
    });
}

/// Mends the checksum of each Ogg page (RFC 3533, 6).
fn with_sound_pages(mut file: Vec<u8>) -> Vec<u8> {
    let mut rest = &mut file[..];
    while rest.starts_with(b"OggS")
        && let Some(lengths) = rest.get(26).and_then(|count| rest.get(27..27 + usize::from(*count)))
    {
        let len = 27 + lengths.iter().map(|len| 1 + usize::from(*len)).sum::<usize>();
        let page;
        (page, rest) = rest.split_at_mut(len.min(rest.len()));
        page[22..26].fill(0);
        let step = |crc: u32, _| crc << 1 ^ ((crc >> 31) * 0x04c1_1db7);
        let crc = page.iter().fold(0, |crc, byte| (0..8).fold(crc ^ u32::from(*byte) << 24, step));
        page[22..26].copy_from_slice(&crc.to_le_bytes());
    }
    file
}
