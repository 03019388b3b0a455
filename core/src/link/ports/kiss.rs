//! KISS framing, as packet radio programs speak it to a TNC.

use crate::link::MAX_DATAGRAM;

const END: u8 = 0xc0;
const ESCAPE: u8 = 0xdb;
const ESCAPED_END: u8 = 0xdc;
const ESCAPED_ESCAPE: u8 = 0xdd;
/// A frame's first byte has a port in its high half, and a command in the low. Those that are not named
/// here set timings, which are the agent's affair.
const DATA: u8 = 0x00;
const ACKMODE: u8 = 0x0c;
/// These two are data with a checksum.
const FLEXNET: u8 = 0x20;
const SMACK: u8 = 0x80;
/// A frame is kept up to its command, its tag and one byte more than a datagram, so that one that is too
/// long is still refused.
const LONGEST: usize = MAX_DATAGRAM + 4;

#[derive(Debug, PartialEq)]
pub(super) enum Request {
    /// One of ACKMODE has a tag, which is given back once it has gone.
    Send {
        tag: Option<[u8; 2]>,
        datagram: Vec<u8>,
    },
    /// It has data that cannot be sent, for this reason.
    Untaken(&'static str),
}

impl Request {
    fn of(frame: &[u8]) -> Option<Self> {
        let send = |tag, datagram: &[u8]| Self::Send {
            tag,
            datagram: datagram.into(),
        };
        Some(match *frame {
            [] | [_] => return None,
            [DATA, ref datagram @ ..] => send(None, datagram),
            [ACKMODE, high, low, ref datagram @ ..] if !datagram.is_empty() => {
                send(Some([high, low]), datagram)
            }
            [ACKMODE, ..] => Self::Untaken("it is of ACKMODE, and has no data"),
            [SMACK | FLEXNET, ..] => Self::Untaken(
                "it has a checksum of SMACK or FlexNet. kissattach tries each once, unless `kissparms -c 1` stops that",
            ),
            [first, ..] if matches!(first & 0x0f, DATA | ACKMODE) => {
                Self::Untaken("it is for another KISS port than 0")
            }
            _ => return None,
        })
    }
}

pub(super) fn encode(datagram: &[u8]) -> Vec<u8> {
    frame(DATA, datagram)
}

pub(super) fn encode_ack(tag: [u8; 2]) -> Vec<u8> {
    frame(ACKMODE, &tag)
}

fn frame(command: u8, bytes: &[u8]) -> Vec<u8> {
    let mut frame = vec![END, command];
    for &byte in bytes {
        match byte {
            END => frame.extend([ESCAPE, ESCAPED_END]),
            ESCAPE => frame.extend([ESCAPE, ESCAPED_ESCAPE]),
            _ => frame.push(byte),
        }
    }
    frame.push(END);
    frame
}

#[derive(Default)]
pub(super) struct Parser {
    frame: Vec<u8>,
    is_escaped: bool,
}

impl Parser {
    /// Takes a byte, and gives what the frame that it ends asks for.
    pub(super) fn push(&mut self, byte: u8) -> Option<Request> {
        let plain = match (std::mem::take(&mut self.is_escaped), byte) {
            (_, END) => return Request::of(&std::mem::take(&mut self.frame)),
            (false, ESCAPE) => {
                self.is_escaped = true;
                return None;
            }
            (true, ESCAPED_END) => END,
            (true, ESCAPED_ESCAPE) => ESCAPE,
            (_, other) => other,
        };
        if self.frame.len() < LONGEST {
            self.frame.push(plain);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn awkward_bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
        let special = prop::sample::select(vec![END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE, DATA]);
        prop::collection::vec(prop_oneof![special, any::<u8>()], 1..most)
    }

    fn parse(parser: &mut Parser, bytes: &[u8]) -> Vec<Request> {
        bytes.iter().filter_map(|&byte| parser.push(byte)).collect()
    }

    #[test]
    fn commands_are_ignored_and_a_frame_without_end_takes_no_memory() {
        let mut parser = Parser::default();
        let commands = [END, 1, 50, END, 0xff, END, DATA, END, DATA];
        assert!(parse(&mut parser, &[&commands[..], &[7; 100_000]].concat()).is_empty());
        assert_eq!(
            parser.push(END),
            Some(Request::Send {
                tag: None,
                datagram: vec![7; LONGEST - 1]
            })
        );
    }

    #[test]
    fn data_that_cannot_be_sent_is_named() {
        for (first, word) in [
            (0x80, "SMACK"),
            (0x20, "FlexNet"),
            (0x10, "port"),
            (0x1c, "port"),
            (0x0c, "no data"),
        ] {
            let requests = parse(&mut Parser::default(), &[END, first, 1, 2, END]);
            assert!(
                matches!(requests[..], [Request::Untaken(why)] if why.contains(word)),
                "{requests:?}"
            );
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn a_datagram_comes_through_after_any_garbage(garbage in awkward_bytes(300), datagram in awkward_bytes(MAX_DATAGRAM + 1)) {
            let mut parser = Parser::default();
            parse(&mut parser, &garbage);
            prop_assert_eq!(parse(&mut parser, &encode(&datagram)).pop(), Some(Request::Send { tag: None, datagram: datagram.clone() }));
            let tagged = frame(ACKMODE, &[&[END, ESCAPE][..], &datagram].concat());
            prop_assert_eq!(parse(&mut parser, &tagged), [Request::Send { tag: Some([END, ESCAPE]), datagram }]);
        }
    }
}
