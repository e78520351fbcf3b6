//! A window of a sealed file, mapped into memory.

#![allow(unsafe_code)]

use std::fs::File;

use memmap2::{Advice, Mmap, MmapOptions};

/// None where the file cannot be mapped or read. A plain read then works, or says why not.
pub(super) fn window(file: &File, offset: u64, len: usize) -> Option<Mmap> {
    // SAFETY: Tocsin never writes to a sealed file, and the bytes are only hashed, so a change from outside gives a
    // wrong hash and nothing worse.
    let window = unsafe { MmapOptions::new().offset(offset).len(len).map(file) }.ok()?;
    // Reading the pages in now turns a bad sector into an error, where touching it later would be SIGBUS.
    window.advise(Advice::PopulateRead).ok()?;
    Some(window)
}
