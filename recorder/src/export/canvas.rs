//! The sum of all voices, which can be added to anywhere.
//!
//! Packets come roughly in order of time, but a sender may run far ahead or behind. So the canvas is kept in pages,
//! and those that do not fit in memory wait in a nameless file beside the export.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use tocsin_dsp::mix::Limiter;

use crate::merge::ReadAt;
use crate::timeline::SECOND;

/// Samples of each channel in a page.
const PAGE: usize = 1 << 15;
const MAX_PAGES: usize = 16;

struct Page {
    /// One channel after the other.
    sums: Vec<i32>,
    last_used: u64,
}

pub(super) struct Canvas {
    pub(super) rate: u32,
    /// The time of the first sample.
    pub(super) origin: Option<i64>,
    channels: usize,
    end: u64,
    pages: BTreeMap<u64, Page>,
    uses: u64,
    folder: PathBuf,
    overflow: Option<File>,
}

impl Canvas {
    pub(super) fn new(channels: u16, rate: u32, folder: &Path) -> Self {
        let (channels, pages, folder) = (channels.into(), BTreeMap::new(), folder.to_owned());
        Self { rate, origin: None, channels, end: 0, pages, uses: 0, folder, overflow: None }
    }

    /// Where files that do not last may be made.
    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn samples_in(&self, nanos: i64) -> i64 {
        (i128::from(nanos) * i128::from(self.rate) + i128::from(SECOND / 2)).div_euclid(SECOND.into()) as i64
    }

    /// The sample at `time`.
    pub(super) fn position(&mut self, time: i64) -> i64 {
        let origin = *self.origin.get_or_insert(time);
        self.samples_in(time - origin)
    }

    /// Where the last sound ends.
    pub(super) fn end(&self) -> u64 {
        self.end
    }

    pub(super) fn add(&mut self, channel: usize, position: i64, samples: &[i16]) -> io::Result<()> {
        let mut samples = samples.get(position.min(0).unsigned_abs() as usize..).unwrap_or_default();
        let mut position = position.max(0) as u64;
        while !samples.is_empty() {
            let within = position as usize % PAGE;
            let (here, rest) = samples.split_at(samples.len().min(PAGE - within));
            let sums = &mut self.page(position / PAGE as u64)?[channel * PAGE + within..];
            sums.iter_mut().zip(here).for_each(|(sum, &sample)| *sum = sum.saturating_add(sample.into()));
            (samples, position) = (rest, position + here.len() as u64);
            self.end = self.end.max(position);
        }
        Ok(())
    }

    fn page(&mut self, number: u64) -> io::Result<&mut [i32]> {
        if !self.pages.contains_key(&number) && self.pages.len() >= MAX_PAGES {
            self.evict()?;
        }
        let sums = self.take(number)?;
        self.uses += 1;
        Ok(&mut self.pages.entry(number).or_insert(Page { sums, last_used: self.uses }).sums)
    }

    fn evict(&mut self) -> io::Result<()> {
        let oldest = self.pages.iter().min_by_key(|(_, page)| page.last_used).map(|(&number, _)| number);
        let Some((number, page)) = oldest.and_then(|number| self.pages.remove_entry(&number)) else { return Ok(()) };
        let file = match &self.overflow {
            Some(file) => file,
            None => self.overflow.insert(tempfile::tempfile_in(&self.folder)?),
        };
        let words: Vec<_> = page.sums.iter().map(|sum| sum.to_ne_bytes()).collect();
        file.write_all_at(words.as_flattened(), number * (self.channels * PAGE * 4) as u64)
    }

    /// The page's sums, from wherever they are. One that was never drawn on is silence.
    fn take(&mut self, number: u64) -> io::Result<Vec<i32>> {
        if let Some(page) = self.pages.remove(&number) {
            return Ok(page.sums);
        }
        let len = self.channels * PAGE;
        let bytes = self.overflow.as_ref().map(|file| file.read(number * (len * 4) as u64, len * 4)).transpose()?;
        let mut sums: Vec<_> =
            bytes.unwrap_or_default().as_chunks().0.iter().map(|&word| i32::from_ne_bytes(word)).collect();
        sums.resize(len, 0);
        Ok(sums)
    }

    /// Gives `out` the first `len` samples, interleaved. Sums that fit 16 bits pass unchanged.
    pub(super) fn play(mut self, len: u64, mut out: impl FnMut(&[i16]) -> io::Result<()>) -> io::Result<()> {
        let mut limiters = vec![Limiter::new(); self.channels];
        let frame = self.rate as usize / 50;
        let (mut limited, mut interleaved) = (vec![0; PAGE], vec![0; self.channels * PAGE]);
        for start in (0..len).step_by(PAGE) {
            let sums = self.take(start / PAGE as u64)?;
            for (channel, (sums, limiter)) in sums.chunks(PAGE).zip(&mut limiters).enumerate() {
                sums.chunks(frame).zip(limited.chunks_mut(frame)).for_each(|(sums, out)| limiter.process(sums, out));
                let slots = interleaved[channel..].iter_mut().step_by(self.channels);
                slots.zip(&limited).for_each(|(slot, &sample)| *slot = sample);
            }
            out(&interleaved[..(len - start).min(PAGE as u64) as usize * self.channels])?;
        }
        Ok(())
    }
}
