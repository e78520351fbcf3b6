//! Reads pcap and pcapng, gzipped or not, from anything that gives bytes. The format is told from the content.

use std::io::{self, Cursor, Read};
use std::ops::ControlFlow;

use anyhow::{Context, bail};
use flate2::read::MultiGzDecoder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapParseError, PcapParser, PcapTsResolution};
use pcap_file::pcapng::blocks::interface_statistics::InterfaceStatisticsOption;
use pcap_file::pcapng::{Block, PcapNgParseError, PcapNgParser};
use tocsin_media::tap::Link;

const CHUNK: usize = 256 << 10;
/// A record that claims to be longer is damage.
const MAX_RECORD: usize = 16 << 20;
const MAX_INTERFACES: usize = 4096;
/// In the year 2116. A later time is damage, and would leave no room to count on from it.
const LATEST: u64 = 1 << 62;

enum Format {
    Pcap(PcapParser),
    PcapNg(Box<PcapNgParser>),
}

/// Why the rest of a capture cannot be read.
pub(crate) enum Broken {
    CutShort,
    Damaged(String),
}

/// Why no record could be taken from the front of the buffer.
enum Stop {
    NeedsMore,
    Damaged(String),
}

impl From<PcapParseError> for Stop {
    fn from(error: PcapParseError) -> Self {
        if matches!(error, PcapParseError::IncompleteBuffer(..)) {
            Self::NeedsMore
        } else {
            Self::Damaged(error.to_string())
        }
    }
}

impl From<PcapNgParseError> for Stop {
    fn from(error: PcapNgParseError) -> Self {
        if matches!(error, PcapNgParseError::IncompleteBuffer(..)) {
            Self::NeedsMore
        } else {
            Self::Damaged(error.to_string())
        }
    }
}

/// A capture, from its header on.
pub(crate) struct File<'a> {
    input: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// The bytes of `buffer` that are read and not yet taken.
    start: usize,
    end: usize,
    format: Option<Format>,
    time: u64,
    /// The frames read so far.
    pub(crate) frames: u64,
    /// What the capturing program says that it lost, by interface.
    drops: Vec<u64>,
}

fn magic<'a>(mut input: impl Read + 'a) -> io::Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(input))))
}

fn is_pcapng(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\n\r\r\n")
}

impl<'a> File<'a> {
    /// Fails unless `input` begins as a capture does.
    pub(crate) fn open(input: impl Read + 'a) -> anyhow::Result<Self> {
        let (mut first, mut input) = magic(input)?;
        if first.starts_with(&[0x1f, 0x8b]) {
            (first, input) = magic(MultiGzDecoder::new(input)).context("its gzip stream is damaged")?;
        }
        match first[..] {
            [0xa1, 0xb2, 0xc3, 0xd4]
            | [0xd4, 0xc3, 0xb2, 0xa1]
            | [0xa1, 0xb2, 0x3c, 0x4d]
            | [0x4d, 0x3c, 0xb2, 0xa1] => {}
            _ if is_pcapng(&first) => {}
            [] => bail!("it is empty; check that the capture was written"),
            [0x28, 0xb5, 0x2f, 0xfd] | [0xfd, b'7', b'z', b'X'] | [b'B', b'Z', b'h', _] | [b'P', b'K', 3, 4] => {
                bail!("it is packed with something other than gzip; unpack it, or pipe it into `tocsin import -`")
            }
            _ => {
                bail!("it is not a pcap or pcapng capture; if it is another kind, convert it with `editcap -F pcapng`")
            }
        }
        Ok(Self {
            input,
            buffer: vec![0; CHUNK],
            start: 0,
            end: 0,
            format: None,
            time: 0,
            frames: 0,
            drops: Vec::new(),
        })
    }

    /// Gives `each` the frames with their times, until it breaks.
    pub(crate) fn read(&mut self, mut each: impl FnMut(u64, Link, &[u8]) -> ControlFlow<()>) -> Result<(), Broken> {
        loop {
            match self.next(&mut each) {
                Ok(ControlFlow::Continue(())) => {}
                Ok(ControlFlow::Break(())) => return Ok(()),
                Err(Stop::Damaged(cause)) => return Err(Broken::Damaged(cause)),
                Err(Stop::NeedsMore) if self.end - self.start >= MAX_RECORD => {
                    return Err(Broken::Damaged("a record of an impossible length".into()));
                }
                Err(Stop::NeedsMore) => match self.fill() {
                    Ok(0) if self.start == self.end => return Ok(()),
                    Ok(0) => return Err(Broken::CutShort),
                    Ok(_) => {}
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(Broken::CutShort),
                    Err(error) => return Err(Broken::Damaged(error.to_string())),
                },
            }
        }
    }

    fn fill(&mut self) -> io::Result<usize> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.end == self.buffer.len() {
            self.buffer.resize(self.end * 2, 0);
        }
        self.input.read(&mut self.buffer[self.end..]).inspect(|len| self.end += len)
    }

    #[inline]
    fn next(&mut self, each: &mut impl FnMut(u64, Link, &[u8]) -> ControlFlow<()>) -> Result<ControlFlow<()>, Stop> {
        let bytes = &self.buffer[self.start..self.end];
        let (rest, frame) = match &mut self.format {
            None if is_pcapng(bytes) => {
                let (rest, parser) = PcapNgParser::new(bytes)?;
                self.format = Some(Format::PcapNg(Box::new(parser)));
                (rest, None)
            }
            None => {
                let (rest, parser) = PcapParser::new(bytes)?;
                self.format = Some(Format::Pcap(parser));
                (rest, None)
            }
            Some(Format::Pcap(parser)) => {
                // Raw, since programs write frames longer than the snap length that they declare.
                let ((rest, packet), header) = (parser.next_raw_packet(bytes)?, parser.header());
                let unit = if header.ts_resolution == PcapTsResolution::MicroSecond { 1000 } else { 1 };
                let time = u64::from(packet.ts_sec) * 1_000_000_000 + u64::from(packet.ts_frac) * unit;
                if packet.data.is_empty() && packet.orig_len == 0 && time == 0 {
                    return Err(Stop::Damaged("it goes on with zeros".into()));
                }
                (rest, Some((u128::from(time), header.datalink, packet.data)))
            }
            Some(Format::PcapNg(parser)) => {
                let (rest, block) = parser.next_block(bytes)?;
                let frame = match block {
                    Block::EnhancedPacket(block) => Some((block.timestamp.as_nanos(), block.interface_id, block.data)),
                    Block::Packet(block) => Some((block.timestamp.as_nanos(), block.interface_id.into(), block.data)),
                    Block::SimplePacket(block) => Some((self.time.into(), 0, block.data)),
                    Block::InterfaceStatistics(block) => {
                        let dropped = block.options.iter().map(|option| match option {
                            InterfaceStatisticsOption::IsbIfDrop(frames)
                            | InterfaceStatisticsOption::IsbOsDrop(frames) => (*frames).min(u32::MAX.into()),
                            _ => 0,
                        });
                        self.drops.resize(self.drops.len().max(parser.interfaces().len()), 0);
                        if let Some(drops) = self.drops.get_mut(block.interface_id as usize) {
                            *drops = dropped.sum();
                        }
                        None
                    }
                    _ if parser.interfaces().len() > MAX_INTERFACES => {
                        return Err(Stop::Damaged(format!("more than {MAX_INTERFACES} interfaces")));
                    }
                    _ => None,
                };
                let link = |id: u32| parser.interfaces().get(id as usize).map_or(DataLink::ETHERNET, |it| it.linktype);
                (rest, frame.map(|(time, interface, data)| (time, link(interface), data)))
            }
        };
        self.start = self.end - rest.len();
        let Some((time, link, data)) = frame else { return Ok(ControlFlow::Continue(())) };
        self.time = u64::try_from(time).ok().filter(|time| *time < LATEST).unwrap_or(self.time);
        self.frames += 1;
        // The upper bits of a pcap's link type tell of a frame check sequence.
        Ok(each(self.time, Link(u32::from(link) & 0xffff), &data))
    }

    /// The frames that a pcapng says were dropped while it was made.
    pub(crate) fn drops(&self) -> u64 {
        self.drops.iter().sum()
    }
}
