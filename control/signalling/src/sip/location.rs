//! Where the caller is: the Geolocation header (RFC 6442) and PIDF-LO (RFC 4119, 5139 and 5491).

use roxmltree::Node;

use super::address::Address;
use super::body::Part;
use super::message::Entity;
use super::text;

/// A location by reference, by value, or both.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Location {
    /// Where it can be asked for. It is never fetched.
    pub uri: Option<String>,
    /// Degrees north, in WGS 84. Of a polygon, the mean of its corners.
    pub latitude: Option<f64>,
    /// Degrees east.
    pub longitude: Option<f64>,
    /// How far from there the caller may be.
    pub radius_m: Option<f64>,
    /// The fields of a civic address, as `country=CZ, A3=Brno`.
    pub address: Option<String>,
}

impl Location {
    pub(super) fn of(message: &Entity<'_>, parts: &[Part<'_>]) -> Option<Self> {
        let values = message.all("Geolocation").flat_map(|value| value.split_inclusive(|byte| *byte == b'>'));
        let mut uris = values.filter(|value| value.contains(&b'<')).map(|value| Address::parse(value).uri);
        let mut location = Self { uri: uris.find(|uri| !uri.starts_with(b"cid:")).map(text), ..Self::default() };
        for part in parts.iter().filter(|part| part.is("application/pidf+xml")) {
            let xml = String::from_utf8_lossy(part.bytes.trim_ascii());
            if let Ok(document) = super::xml::parse(&xml) {
                location.read(document.root());
            }
        }
        Some(location).filter(|location| *location != Self::default())
    }

    fn read(&mut self, root: Node<'_, '_>) {
        let named = |name: &'static str| root.descendants().filter(move |node| node.tag_name().name() == name);
        let numbers = |node: Node<'_, '_>| -> Vec<f64> {
            let words = node.text().unwrap_or_default().split_whitespace();
            words.filter_map(|word| word.parse().ok()).filter(|number: &f64| number.is_finite()).collect()
        };
        let mut points: Vec<Vec<f64>> = match (named("Polygon").next(), named("posList").next()) {
            (_, Some(list)) => {
                let has_height = list.ancestors().any(|shape| shape.attribute("srsName").is_some_and(is_3d));
                numbers(list).chunks_exact(2 + usize::from(has_height)).map(<[f64]>::to_vec).collect()
            }
            (Some(_), None) => named("pos").map(numbers).collect(),
            (None, None) => named("pos").take(1).map(numbers).collect(),
        };
        points.retain(|point| matches!(point[..], [north, east, ..] if north.abs() <= 90.0 && east.abs() <= 180.0));
        if points.len() > 1 && points.first() == points.last() {
            points.pop();
        }
        if !points.is_empty() {
            let mean = |axis: usize| points.iter().map(|point| point[axis]).sum::<f64>() / points.len() as f64;
            (self.latitude, self.longitude) = (Some(mean(0)), Some(mean(1)));
            let reach = ["radius", "semiMajorAxis", "outerRadius"].into_iter().flat_map(named).next();
            self.radius_m = reach.and_then(|node| numbers(node).first().copied());
        }
        if let Some(civic) = named("civicAddress").next() {
            let field = |node: Node<'_, '_>| Some(format!("{}={}", node.tag_name().name(), node.text()?.trim()));
            let fields: Vec<String> = civic.children().filter(Node::is_element).filter_map(field).collect();
            self.address = (!fields.is_empty()).then(|| text(fields.join(", ").as_bytes()));
        }
    }
}

/// EPSG 4979 is WGS 84 with a height.
fn is_3d(system: &str) -> bool {
    system.ends_with("4979")
}
