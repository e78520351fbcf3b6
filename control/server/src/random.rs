//! Tokens and keys that nobody can guess, and ids.

pub(crate) fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the kernel gives random bytes");
    bytes
}

/// `N` random bytes in hexadecimal.
pub(crate) fn hex<const N: usize>() -> String {
    let digits = bytes::<N>().into_iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}

/// The id of a leg, a conference or a playback. It need only be unique, since the token guards what it names.
pub(crate) fn id() -> String {
    format!("{:016x}", fastrand::u64(..))
}
