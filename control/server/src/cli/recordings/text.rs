//! Values as they are shown to a person at a terminal.

/// The marks that change the direction of text, or break the line.
fn reorders_text(letter: char) -> bool {
    matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with everything that a terminal would act on spelled out. Callers choose their own names.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::new();
    for letter in text.chars() {
        if letter.is_control() || reorders_text(letter) {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}

/// Printable, and at most `width` characters.
pub(super) fn cell(text: Option<&str>, width: usize) -> String {
    let text = printable(text.filter(|text| !text.is_empty()).unwrap_or("-"));
    if text.chars().count() <= width { text } else { text.chars().take(width - 1).chain(['…']).collect() }
}

/// As a clock shows it: `0:07`, `12:30`, `1:02:03`.
pub(super) fn length(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match (whole / 3600, whole / 60 % 60, whole % 60) {
        (0, minutes, seconds) => format!("{minutes}:{seconds:02}"),
        (hours, minutes, seconds) => format!("{hours}:{minutes:02}:{seconds:02}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_cannot_steer_the_terminal() {
        assert_eq!(printable("\u{1b}[2Jа\n\u{9b}\u{202e}"), r"\u{1b}[2Jа\n\u{9b}\u{202e}");
        assert_eq!(cell(Some("Иванов Иван"), 7), "Иванов…");
    }

    #[test]
    fn lengths_read_like_a_clock() {
        assert_eq!([0.4, 59.6, 3723.0].map(length), ["0:00", "1:00", "1:02:03"]);
    }
}
