//! The sums of a room: one bus for each of 8, 16 and 48 kHz.
//!
//! A voice is added to the bus of its own rate, and each bus with listeners takes in the other two through a resampler.
//! So taking a member's own voice out again is exact, and resampling costs the same for any number of members.

use tocsin_dsp::codec::{Format, Resampler};
use tocsin_dsp::mix::{self, Limiter};

/// Samples in a tick of the widest bus.
pub(super) const MAX_TICK: usize = 960;

/// A bus's sample rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Band {
    Narrow,
    Wide,
    Full,
}

impl Band {
    const ALL: [Self; 3] = [Self::Narrow, Self::Wide, Self::Full];

    /// The narrowest band that carries all of `format`.
    pub(super) fn of(format: Format) -> Self {
        Self::ALL.into_iter().find(|band| band.rate() >= format.sample_rate()).unwrap_or(Self::Full)
    }

    pub(super) fn with_tick_len(len: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|band| band.tick_len() == len)
    }

    pub(super) fn rate(self) -> u32 {
        self.tick_len() as u32 * 50
    }

    /// Samples in 20 ms.
    pub(super) fn tick_len(self) -> usize {
        match self {
            Self::Narrow => 160,
            Self::Wide => 320,
            Self::Full => MAX_TICK,
        }
    }

    pub(super) fn resampler_to(self, other: Self) -> Resampler {
        Resampler::new(self.rate(), other.rate()).expect("the resampler takes every band's rate")
    }
}

/// What is said at one rate in this tick.
struct Source {
    sum: Box<[i32]>,
    /// Ticks for which resamplers must still read `sum`: this one, and one more to empty their filters.
    live: u8,
}

/// What is heard at one rate.
pub(super) struct Bus {
    members: usize,
    links: Vec<(Band, Resampler)>,
    /// Every voice of every rate.
    pub(super) total: Box<[i32]>,
    /// `total` through `limiter`: what those hear who add nothing to it.
    pub(super) common: Box<[i16]>,
    pub(super) limiter: Limiter,
}

pub(super) struct Buses {
    sources: [Source; 3],
    buses: [Option<Bus>; 3],
}

impl Buses {
    pub(super) fn new() -> Self {
        let sources = Band::ALL.map(|band| Source { sum: vec![0; band.tick_len()].into(), live: 0 });
        Self { sources, buses: [None, None, None] }
    }

    pub(super) fn attach(&mut self, band: Band) {
        let others = Band::ALL.into_iter().filter(|&other| other != band);
        let bus = self.buses[band as usize].get_or_insert_with(|| Bus {
            members: 0,
            links: others.map(|other| (other, other.resampler_to(band))).collect(),
            total: vec![0; band.tick_len()].into(),
            common: vec![0; band.tick_len()].into(),
            limiter: Limiter::new(),
        });
        bus.members += 1;
    }

    pub(super) fn detach(&mut self, band: Band) {
        self.buses[band as usize].take_if(|bus| {
            bus.members -= 1;
            bus.members == 0
        });
    }

    #[cfg(test)]
    pub(super) fn widest(&self) -> Band {
        Band::ALL.into_iter().rfind(|&band| self.buses[band as usize].is_some()).unwrap_or(Band::Narrow)
    }

    pub(super) fn add(&mut self, band: Band, samples: &[i16]) {
        let source = &mut self.sources[band as usize];
        mix::add(&mut source.sum, samples);
        source.live = 2;
    }

    /// Turns what was added into what is heard, and starts the next tick's sums.
    pub(super) fn mix(&mut self, scratch: &mut [i32; MAX_TICK]) {
        for (bus, own) in self.buses.iter_mut().zip(&self.sources) {
            let Some(bus) = bus else { continue };
            bus.total.copy_from_slice(&own.sum);
            for (band, resampler) in &mut bus.links {
                let other = &self.sources[*band as usize];
                if other.live > 0 {
                    let len = resampler.process_sums(&other.sum, scratch);
                    mix::add_sums(&mut bus.total, &scratch[..len]);
                }
            }
            bus.limiter.process(&bus.total, &mut bus.common);
        }
        for source in self.sources.iter_mut().filter(|source| source.live > 0) {
            source.sum.fill(0);
            source.live -= 1;
        }
    }

    pub(super) fn get(&self, band: Band) -> &Bus {
        self.buses[band as usize].as_ref().expect("a member's band is attached")
    }
}
