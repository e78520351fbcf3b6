//! A radio cell whose calls take different numbers of slots, as TETRA's half-duplex, duplex and multimedia calls do.

use crate::error::{check_count, check_load, check_target, require};
use crate::search::largest_load;
use crate::{Error, MAX_AGENTS};

const MAX_SIZE: u32 = 64;

/// How a call gives back its slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Release {
    /// One by one, as if a batch of calls had come.
    Singly,
    /// All at once (Kaufman and Roberts).
    Together,
}

/// The mix of calls in a cell.
#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    sizes: Vec<u32>,
    /// The weight of p(i − k) in i·p(i), for k from 1, and a load of 1.
    weights: Vec<f64>,
}

impl Cell {
    /// Each kind of call is the slots that it takes, and its share of all calls. Kinds without a share are left out.
    pub fn new(kinds: &[(u32, f64)], release: Release) -> Result<Self, Error> {
        for (size, share) in kinds {
            require((1..=MAX_SIZE).contains(size), || format!("a call takes 1 to {MAX_SIZE} slots, not {size}"))?;
            require((0.0..=1.0).contains(share), || format!("a share of calls is from 0 to 1, not {share}"))?;
        }
        let total: f64 = kinds.iter().map(|(_, share)| share).sum();
        require((total - 1.0).abs() < 1.1e-3, || format!("the shares of calls add up to {total:.3}, but must make 1"))?;
        let sizes: Vec<u32> = kinds.iter().filter(|(_, share)| *share > 0.0).map(|(size, _)| *size).collect();
        let weight = |k: u32| {
            let of_kind = |&(size, share): &(u32, f64)| match release {
                Release::Singly if size >= k => share,
                Release::Together if size == k => share * f64::from(size),
                _ => 0.0,
            };
            kinds.iter().map(of_kind).sum::<f64>() / total
        };
        Ok(Self { weights: (1..=sizes.iter().copied().max().unwrap_or(1)).map(weight).collect(), sizes })
    }

    /// The slots that each kind of call takes.
    pub fn sizes(&self) -> &[u32] {
        &self.sizes
    }

    /// Grows the cell slot by slot until `is_done`, which is given the chances that 0, 1, 2 and more slots are free.
    fn grow(&self, load: f64, mut is_done: impl FnMut(u32, &[f64]) -> bool) -> Option<(u32, Vec<f64>)> {
        let mut free = vec![0.0; self.weights.len()];
        free[0] = 1.0;
        for slots in 1..=MAX_AGENTS {
            let top = load / f64::from(slots) * free.iter().zip(&self.weights).map(|(p, w)| p * w).sum::<f64>();
            free.rotate_right(1);
            free[0] = if top < f64::MIN_POSITIVE { 0.0 } else { top };
            free.iter_mut().for_each(|chance| *chance /= 1.0 + top);
            if is_done(slots, &free) {
                return Some((slots, free));
            }
        }
        None
    }

    /// The share of each kind of call that is refused, when `load` erlangs of calls are offered to `slots`.
    pub fn losses(&self, slots: u32, load: f64) -> Result<Vec<f64>, Error> {
        check_count("slots", slots)?;
        check_load("load", load)?;
        let largest = self.weights.len() as u32;
        require(largest <= slots, || format!("a call of {largest} slots never fits a cell of {slots}"))?;
        let (_, free) = self.grow(load, |grown, _| grown == slots).unwrap_or_default();
        Ok(self.sizes.iter().map(|&size| free.iter().take(size as usize).sum::<f64>().min(1.0)).collect())
    }

    /// The fewest slots at which no kind of call loses more than `target`.
    pub fn least_slots(&self, load: f64, target: f64) -> Result<u32, Error> {
        check_load("load", load)?;
        check_target(target)?;
        let grown = self.grow(load, |_, free| free.iter().sum::<f64>() <= target).map(|(slots, _)| slots);
        grown.ok_or_else(|| Error::OutOfReach(format!("this needs more than {MAX_AGENTS} slots")))
    }

    /// The largest load at which no kind of call loses more than `target`.
    pub fn max_load(&self, slots: u32, target: f64) -> Result<f64, Error> {
        self.losses(slots, 0.0)?;
        check_target(target)?;
        let worst = |load| self.losses(slots, load).map_or(1.0, |losses| losses.into_iter().fold(0.0, f64::max));
        Ok(largest_load(slots.into(), target, worst))
    }
}
