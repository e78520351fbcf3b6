//! Call templates: the fixed symbols of a fleet's calls, with `K` where the subscriber's digits stand.

use std::str::FromStr;

use tocsin_dsp::tones::Code;

const ADDRESS_DIGIT: u8 = b'K';

#[derive(Clone)]
pub(super) struct Template(String);

impl FromStr for Template {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_ascii_uppercase();
        let is_well_formed = text.len() <= Code::MAX_LEN && text.bytes().all(|symbol| symbol.is_ascii_alphanumeric());
        if !is_well_formed || !text.as_bytes().contains(&ADDRESS_DIGIT) {
            let most = Code::MAX_LEN;
            return Err(format!("write up to {most} digits and letters with K for each address digit, such as 47KKK3"));
        }
        Ok(Self(text))
    }
}

impl Template {
    /// The digits under the `K`s, if the rest of `code` is as the template has it.
    pub(super) fn subscriber(&self, code: &str) -> Option<String> {
        let places = || self.0.bytes().zip(code.bytes());
        let fits =
            |(wanted, sent): (u8, u8)| if wanted == ADDRESS_DIGIT { sent.is_ascii_digit() } else { wanted == sent };
        let digits = places().filter(|place| place.0 == ADDRESS_DIGIT).map(|place| char::from(place.1));
        (self.0.len() == code.len() && places().all(fits)).then(|| digits.collect())
    }
}
