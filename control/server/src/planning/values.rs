//! One number, a list of them, or a range.

use std::str::FromStr;

pub(super) const MAX_ROWS: usize = 2000;
/// About so many points make a range that has no step.
const POINTS: f64 = 100.0;

/// `18`, `0,2,4`, `30..90` or `30..90:10`. A number may end in `%`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Numbers(pub(crate) Vec<f64>);

/// The same, of whole numbers from 0.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Counts(pub(crate) Numbers);

/// Without the noise that arithmetic leaves in the last digits.
fn tidy(number: f64) -> f64 {
    format!("{number:.11e}").parse().unwrap_or(number)
}

fn number(text: &str) -> Result<f64, String> {
    let (digits, scale) = text.trim().strip_suffix('%').map_or((text, 1.0), |digits| (digits, 100.0));
    let parsed = digits.trim().parse::<f64>().ok().filter(|number| number.is_finite());
    let hint = "write one as 18 or 0.5, a list as 0,2,4, or a range as 30..90:10";
    parsed.map(|number| tidy(number / scale)).ok_or_else(|| format!("{:?} is not a number; {hint}", text.trim()))
}

fn range(from: &str, rest: &str, least_step: f64) -> Result<Vec<f64>, String> {
    let (to, step) = rest.split_once(':').map_or((rest, None), |(to, step)| (to, Some(step)));
    let (from, to) = (number(from)?, number(to)?);
    let are_whole = from.fract() == 0.0 && to.fract() == 0.0 && to - from >= 2.0;
    let fitting = 10f64.powf(((to - from) / POINTS).log10().ceil()).max(if are_whole { 1.0 } else { least_step });
    let step = step.map_or(Ok(fitting), number)?;
    if to < from || step <= 0.0 {
        return Err("a range goes upwards, in steps above 0".into());
    }
    let count = ((to - from) / step + 1e-9).floor();
    if count >= MAX_ROWS as f64 || count.is_nan() {
        return Err(format!("this range has more than {MAX_ROWS} values; take a larger step"));
    }
    Ok((0..=count as u32).map(|index| tidy(from + f64::from(index) * step)).collect())
}

fn list(text: &str, least_step: f64) -> Result<Numbers, String> {
    let part = |part: &str| match part.split_once("..") {
        Some((from, rest)) => range(from, rest, least_step),
        None => Ok(vec![number(part)?]),
    };
    let mut numbers = Vec::new();
    for values in text.split(',').map(part) {
        numbers.extend(values?);
        if numbers.len() > MAX_ROWS {
            return Err(format!("this list has more than {MAX_ROWS} values; give fewer"));
        }
    }
    Ok(Numbers(numbers))
}

impl FromStr for Numbers {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        list(text, f64::MIN_POSITIVE)
    }
}

impl FromStr for Counts {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numbers = list(text, 1.0)?;
        match numbers.0.iter().find(|&&number| f64::from(number as u32) != number) {
            Some(number) if *number < 0.0 => Err(format!("it is {number}, but a count cannot be negative")),
            Some(number) if number.fract() != 0.0 => Err(format!("{number} is not a whole number")),
            Some(number) => Err(format!("{number} is too many")),
            None => Ok(Self(numbers)),
        }
    }
}

impl AsRef<[f64]> for Numbers {
    fn as_ref(&self) -> &[f64] {
        &self.0
    }
}

impl AsRef<[f64]> for Counts {
    fn as_ref(&self) -> &[f64] {
        &self.0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_and_ranges_give_round_numbers() {
        let numbers = |text: &str| text.parse::<Numbers>().map(|numbers| numbers.0);
        assert_eq!(numbers("1%, 0.1..0.3:0.1,5..7"), Ok(vec![0.01, 0.1, 0.2, 0.3, 5.0, 6.0, 7.0]));
        assert_eq!((numbers("0..1000").unwrap().len(), numbers("4..4")), (101, Ok(vec![4.0])));
        assert!(["", "inf", "3..1", "1..9:0", "1..1e9:1"].iter().all(|text| numbers(text).is_err()));
        assert_eq!("2..3".parse::<Counts>().unwrap().as_ref(), [2.0, 3.0]);
    }

    #[test]
    fn many_ranges_together_and_a_range_wider_than_any_number_are_refused() {
        for text in ["0..1999:1,".repeat(5000), "-1e308..1e308".into()] {
            assert!(text.parse::<Numbers>().unwrap_err().contains("more than 2000 values"));
        }
    }
}
