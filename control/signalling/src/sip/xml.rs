//! The XML in a body, within limits that keep the time to read it linear.

use roxmltree::{Document, ParsingOptions};

const MAX_NODES: u32 = 8192;
/// Whoever looks for something below each element of a kind reads a node once for each of its ancestors.
const MAX_DEPTH: usize = 32;
/// Of one element. The parser compares each with every other.
const MAX_ATTRIBUTES: usize = 256;
/// The parser copies those in force into each element that declares another.
const MAX_NAMESPACES: usize = 512;

pub(super) fn parse(xml: &str) -> Result<Document<'_>, String> {
    // No attribute holds a `<`.
    if xml.split('<').any(|element| memchr::memchr_iter(b'=', element.as_bytes()).nth(MAX_ATTRIBUTES).is_some()) {
        return Err(format!("an element has more than {MAX_ATTRIBUTES} attributes"));
    } else if xml.matches("xmlns").nth(MAX_NAMESPACES).is_some() {
        return Err(format!("it declares more than {MAX_NAMESPACES} namespaces"));
    }
    let options = ParsingOptions { nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(xml, options).map_err(|error| error.to_string())?;
    if document.descendants().any(|node| node.is_element() && node.ancestors().nth(MAX_DEPTH + 1).is_some()) {
        return Err(format!("it is nested more than {MAX_DEPTH} deep"));
    }
    Ok(document)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_would_take_quadratic_time_is_refused_just_past_each_limit() {
        let nested = |count: usize| "<a>".repeat(count) + "text" + &"</a>".repeat(count);
        let wide = |count: usize| format!("<a{}/>", (0..count).map(|n| format!(" b{n}=''")).collect::<String>());
        let spaced = |count: usize| format!("<a>{}</a>", "<b xmlns='c'/>".repeat(count));
        let kinds: [(&dyn Fn(usize) -> String, _, _); 3] = [
            (&nested, MAX_DEPTH, "nested"),
            (&wide, MAX_ATTRIBUTES, "attributes"),
            (&spaced, MAX_NAMESPACES, "namesp"),
        ];
        for (make, limit, cause) in kinds {
            assert!(parse(&make(limit)).is_ok(), "{cause}");
            assert!(parse(&make(limit + 1)).unwrap_err().contains(cause));
        }
    }
}
