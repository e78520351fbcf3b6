//! A look at a WAV header before it is parsed in earnest: to name a coding that has no decoder, and to mend the lengths
//! that a writer leaves when it cannot seek back or is killed.

use super::SoundError;

/// Writers to a pipe claim a length of about 2 GiB or more.
const PLACEHOLDER_LEN: u32 = 0x7ff0_0000;
const UNKNOWN_LEN: [u8; 4] = [0xff; 4];

/// `head` is the start of a file. It is left alone unless that is a WAV file.
pub(super) fn inspect(head: &mut [u8]) -> Result<(), SoundError> {
    if !(head.starts_with(b"RIFF") && head.get(8..12) == Some(b"WAVE")) {
        return Ok(());
    }
    let mut at = 12;
    while let Some(len) = word(head, at + 4) {
        let body = at + 8;
        match &head[at..at + 4] {
            b"fmt " => check_format(&head[body..])?,
            b"data" => {
                let never_finished = len == 0 && word(head, 4).is_some_and(|riff_len| riff_len as usize <= body);
                if never_finished || len >= PLACEHOLDER_LEN {
                    head[at + 4..body].copy_from_slice(&UNKNOWN_LEN);
                }
                // The length of the whole is often wrong, and that of the samples is all that is needed.
                head[4..8].copy_from_slice(&UNKNOWN_LEN);
                break;
            }
            _ => {}
        }
        at = body + (len as usize).min(head.len()).next_multiple_of(2);
    }
    Ok(())
}

fn check_format(chunk: &[u8]) -> Result<(), SoundError> {
    let (Some(first), Some(rate)) = (word(chunk, 0), word(chunk, 4)) else { return Ok(()) };
    let coding = match first as u16 {
        // PCM, Microsoft ADPCM, float, A-law, µ-law, IMA ADPCM, and the extensible header.
        1 | 2 | 3 | 6 | 7 | 0x11 | 0xfffe => return super::reader::check_layout(rate, first as usize >> 16),
        0x31 => "GSM 6.10 in WAV".to_owned(),
        0x55 => "MP3 in WAV".to_owned(),
        tag => format!("WAV format {tag:#06x}"),
    };
    Err(SoundError::Unsupported(coding))
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().map(|&word| u32::from_le_bytes(word))
}
