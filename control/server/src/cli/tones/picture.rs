//! A spectrogram as a PNG file: time across, frequency up, a box around each tone found and its code above.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use font8x8::legacy::BASIC_LEGACY;

use super::finding::{Finding, Kind};
use super::spectrogram::{BINS, Spectrogram};

type Colour = [u8; 3];

const PAPER: Colour = [16, 16, 20];
const INK: Colour = [200, 200, 205];
const MARK: Colour = [80, 255, 170];
/// From the quietest that is shown to the loudest.
const HEAT: [Colour; 5] = [[0, 0, 4], [70, 16, 110], [180, 54, 90], [248, 142, 20], [252, 252, 190]];
const RANGE_DB: f32 = 60.0;

const LEFT: usize = 56;
const RIGHT: usize = 32;
const TOP: usize = 32;
const BOTTOM: usize = 28;
const PLOT_HEIGHT: usize = 4 * BINS;
const NARROWEST_PLOT: usize = 640;
const TOP_HZ: f32 = 4000.0;
const GLYPH: usize = 8;

struct Canvas {
    width: usize,
    pixels: Vec<Colour>,
}

impl Canvas {
    /// What falls outside is left out.
    fn fill(&mut self, (x, y): (usize, usize), (width, height): (usize, usize), colour: Colour) {
        for row in self.pixels.chunks_exact_mut(self.width).skip(y).take(height) {
            row.iter_mut().skip(x).take(width).for_each(|pixel| *pixel = colour);
        }
    }

    fn outline(&mut self, (x, y): (usize, usize), (width, height): (usize, usize)) {
        self.fill((x, y), (width + 1, 1), MARK);
        self.fill((x, y + height), (width + 1, 1), MARK);
        self.fill((x, y), (1, height), MARK);
        self.fill((x + width, y), (1, height), MARK);
    }

    fn text(&mut self, (x, y): (usize, usize), text: &str, scale: usize, colour: Colour) {
        for (place, letter) in text.bytes().enumerate() {
            for (row, bits) in BASIC_LEGACY[usize::from(letter & 127)].into_iter().enumerate() {
                for column in (0..GLYPH).filter(|column| bits >> column & 1 == 1) {
                    self.fill((x + (place * GLYPH + column) * scale, y + row * scale), (scale, scale), colour);
                }
            }
        }
    }
}

pub(super) fn write(path: &Path, spectrogram: &Spectrogram, marks: &[Finding]) -> anyhow::Result<()> {
    let columns = spectrogram.columns.len().max(1);
    let zoom = NARROWEST_PLOT.div_ceil(columns);
    let (width, height) = (LEFT + columns * zoom + RIGHT, TOP + PLOT_HEIGHT + BOTTOM);
    let mut canvas = Canvas { width, pixels: vec![PAPER; width * height] };
    let pixels_a_second = spectrogram.columns_a_second() * zoom as f64;
    draw_heat(&mut canvas, spectrogram, zoom);
    draw_axes(&mut canvas, pixels_a_second);
    draw_marks(&mut canvas, marks, pixels_a_second);

    let mut encoder = png::Encoder::new(BufWriter::new(File::create(path)?), width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(canvas.pixels.as_flattened())?;
    Ok(writer.finish()?)
}

fn draw_heat(canvas: &mut Canvas, spectrogram: &Spectrogram, zoom: usize) {
    let loudest = spectrogram.columns.as_flattened().iter().copied().fold(1.0, f32::max);
    for (place, powers) in spectrogram.columns.iter().enumerate() {
        let levels = powers.map(|power| (1.0 + 10.0 * (power / loudest).log10() / RANGE_DB).max(0.0));
        for row in 0..PLOT_HEIGHT {
            let level = between(row as f32 / PLOT_HEIGHT as f32 * BINS as f32, BINS, |bin| levels[bin]);
            let shade =
                |part: usize| between(level * (HEAT.len() - 1) as f32, HEAT.len(), |stop| HEAT[stop][part].into());
            let start = (TOP + PLOT_HEIGHT - 1 - row) * canvas.width + LEFT + place * zoom;
            canvas.pixels[start..start + zoom].fill([shade(0) as u8, shade(1) as u8, shade(2) as u8]);
        }
    }
}

/// Interpolates among `count` values.
fn between(place: f32, count: usize, value: impl Fn(usize) -> f32) -> f32 {
    let (lower, upper) = (value(place as usize), value((place as usize + 1).min(count - 1)));
    lower + (upper - lower) * place.fract()
}

fn y_of(hz: f32) -> usize {
    TOP + PLOT_HEIGHT - 1 - (hz / TOP_HZ * (PLOT_HEIGHT - 1) as f32).round() as usize
}

fn draw_axes(canvas: &mut Canvas, pixels_a_second: f64) {
    canvas.text((LEFT - 8 - 2 * GLYPH, TOP - 20), "Hz", 1, INK);
    for hz in (0..=TOP_HZ as u16).step_by(500) {
        let y = y_of(hz.into());
        canvas.fill((LEFT - 4, y), (4, 1), INK);
        canvas.text((LEFT - 8 - 4 * GLYPH, y - 3), &format!("{hz:4}"), 1, INK);
    }
    let mut steps_ms = (0..12).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let step_ms = steps_ms.find(|&ms| ms as f64 / 1000.0 * pixels_a_second >= 90.0).unwrap_or(u64::MAX);
    let (y, right) = (TOP + PLOT_HEIGHT, canvas.width - RIGHT);
    let ticks =
        (0..).map(|tick| tick as f64 * step_ms as f64 / 1000.0).map(|s| (s, LEFT + (s * pixels_a_second) as usize));
    for (seconds, x) in ticks.take_while(|tick| tick.1 <= right) {
        let label = format!("{seconds} s");
        canvas.fill((x, y), (1, 4), INK);
        canvas.text((x - label.len() * GLYPH / 2, y + 10), &label, 1, INK);
    }
}

fn draw_marks(canvas: &mut Canvas, marks: &[Finding], pixels_a_second: f64) {
    let mut marks: Vec<&Finding> = marks.iter().collect();
    marks.sort_by(|a, b| a.at_s.total_cmp(&b.at_s));
    let mut free_from = 0;
    for mark in marks {
        let x_of =
            |share: f64| LEFT + ((mark.at_s + share * f64::from(mark.duration_ms) / 1000.0) * pixels_a_second) as usize;
        let (left, right) = (x_of(0.0), x_of(1.0));
        canvas.fill((left, TOP - 5), ((right - left).saturating_sub(2).max(1), 2), MARK);
        for (place, &hz) in mark.hz.iter().enumerate() {
            let x = |place: usize| x_of(place as f64 / mark.hz.len() as f64);
            let (from, to) = if mark.kind == Kind::Call { (x(place), x(place + 1)) } else { (left, right) };
            canvas.outline((from, y_of(hz) - 11), (to - from, 22));
        }
        // Where codes crowd, the first is written and the others keep their boxes.
        let label_width = 2 * GLYPH * mark.code.len();
        let x = ((left + right) / 2).saturating_sub(label_width / 2).min(canvas.width - label_width).max(LEFT - 4);
        if x >= free_from {
            canvas.text((x, TOP - 24), &mark.code, 2, MARK);
            free_from = x + label_width + 2;
        }
    }
}
