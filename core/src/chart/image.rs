//! A heat map as a PNG inside the page.

use std::io::Write;

use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::{Compression, Crc, write::ZlibEncoder};

/// From the lowest value to the highest. They rise in lightness, and stand out on a light page and
/// on a dark one.
const COLOURS: [[u8; 3]; 5] = [
    [44, 46, 110],
    [40, 100, 170],
    [30, 160, 160],
    [130, 210, 100],
    [253, 232, 64],
];
const SHADES: u8 = 64;

pub struct HeatImage {
    width: usize,
    /// Row by row from the top: 0 where there is no value, else a shade from 1.
    pixels: Vec<u8>,
}

impl HeatImage {
    pub fn new(width: usize, height: usize) -> Self {
        Self {
            width: width.max(1),
            pixels: vec![0; width.max(1) * height.max(1)],
        }
    }

    /// `heat` is from 0 to 1.
    pub fn set(&mut self, x: usize, y: usize, heat: f64) {
        self.pixels[y * self.width + x] =
            1 + (heat.clamp(0.0, 1.0) * f64::from(SHADES - 1)).round() as u8;
    }

    /// Pixels that `are_sharp` are drawn as blocks, which suits an image that will be enlarged.
    pub fn html(&self, description: &str, are_sharp: bool) -> String {
        let class = if are_sharp { "sharp" } else { "" };
        format!(
            r#"<img class="{class}" alt="{description}" src="data:image/png;base64,{}">"#,
            STANDARD.encode(self.png())
        )
    }

    /// The colours with a text at each of some heats.
    pub fn legend(marks: &[(f64, String)]) -> String {
        let colours = COLOURS
            .map(|[red, green, blue]| format!("rgb({red} {green} {blue})"))
            .join(",");
        let marks: String = marks
            .iter()
            .map(|(heat, text)| format!(r#"<b style="left:{:.0}%">{text}</b>"#, 100.0 * heat))
            .collect();
        format!(
            r#"<i class="heat" style="background:linear-gradient(to right,{colours}) top/100% 8px no-repeat">{marks}</i>"#
        )
    }

    fn png(&self) -> Vec<u8> {
        const EIGHT_BIT_PALETTE: [u8; 5] = [8, 3, 0, 0, 0];
        const UNFILTERED: [u8; 1] = [0];
        let size =
            [self.width, self.pixels.len() / self.width].map(|side| (side as u32).to_be_bytes());
        let palette: Vec<u8> = (0..=SHADES)
            .flat_map(|shade| colour(shade.saturating_sub(1)))
            .collect();
        let rows: Vec<u8> = self
            .pixels
            .chunks(self.width)
            .flat_map(|row| [&UNFILTERED, row].concat())
            .collect();
        let mut packer = ZlibEncoder::new(Vec::new(), Compression::default());
        // Writing to memory cannot fail.
        let packed = packer
            .write_all(&rows)
            .and_then(|()| packer.finish())
            .unwrap_or_default();
        [
            b"\x89PNG\r\n\x1a\n".to_vec(),
            chunk(b"IHDR", &[size.as_flattened(), &EIGHT_BIT_PALETTE].concat()),
            chunk(b"PLTE", &palette),
            chunk(b"tRNS", &[0]),
            chunk(b"IDAT", &packed),
            chunk(b"IEND", &[]),
        ]
        .concat()
    }
}

/// Of a shade from 0.
fn colour(shade: u8) -> [u8; 3] {
    let place = f64::from(shade) / f64::from(SHADES - 1) * (COLOURS.len() - 1) as f64;
    let below = (place as usize).min(COLOURS.len() - 2);
    std::array::from_fn(|part| {
        let [from, to] = [below, below + 1].map(|stop| f64::from(COLOURS[stop][part]));
        (from + (to - from) * (place - below as f64)) as u8
    })
}

fn chunk(name: &[u8; 4], data: &[u8]) -> Vec<u8> {
    let mut crc = Crc::new();
    crc.update(name);
    crc.update(data);
    [
        &(data.len() as u32).to_be_bytes(),
        name,
        data,
        &crc.sum().to_be_bytes(),
    ]
    .concat()
}
