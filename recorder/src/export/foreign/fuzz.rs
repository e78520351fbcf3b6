//! Fuzz target: the payloads of codecs that ffmpeg decodes.

use super::Foreign;

#[test]
fn foreign_payloads_are_split_into_frames() {
    tocsin_fuzz::target(|fuzzer| {
        let names = ["G729", "G723", "G726-24", "GSM", "iLBC", "AMR", "AMR-WB", "speex"];
        let seed = |codec: u8, start: &[u8], len: usize| [&[codec], start, &vec![0; len - start.len()]].concat();
        let seeds = [
            seed(0, &[], 22),
            seed(1, &[], 24),
            seed(2, &[], 60),
            seed(3, &[0xd0], 33),
            seed(4, &[], 38),
            seed(5, &[0xf0, 0x3c], 33),
            seed(6, &[0xf0, 0x40], 18),
            seed(7, &[0x18], 20),
        ];
        fuzzer.run(seeds, |input| {
            let Some((codec, payload)) = input.split_first() else { return false };
            let codec = Foreign::of(names[usize::from(*codec) % names.len()], 16000, payload.len()).unwrap();
            let Some(pieces) = codec.split(payload) else { return false };
            assert!(
                pieces.iter().all(|piece| piece.duration > 0 && piece.frame.as_ref().is_none_or(|it| !it.is_empty()))
            );
            true
        });
    });
}
