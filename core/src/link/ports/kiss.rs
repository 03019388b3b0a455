//! KISS framing, as packet radio programs speak it to a TNC.

use crate::link::MAX_DATAGRAM;

const END: u8 = 0xc0;
const ESCAPE: u8 = 0xdb;
const ESCAPED_END: u8 = 0xdc;
const ESCAPED_ESCAPE: u8 = 0xdd;
/// A frame's first byte for data on the TNC's first port. The others set timings, which are the
/// agent's affair here.
const DATA: u8 = 0x00;
/// A frame is kept up to its command and one byte more than a datagram, so that one that is too
/// long is still refused.
const LONGEST: usize = MAX_DATAGRAM + 2;

pub(super) fn encode(datagram: &[u8]) -> Vec<u8> {
    let mut frame = vec![END, DATA];
    for &byte in datagram {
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
    /// Takes a byte, and gives the datagram that it ends.
    pub(super) fn push(&mut self, byte: u8) -> Option<Vec<u8>> {
        let plain = match (std::mem::take(&mut self.is_escaped), byte) {
            (_, END) => {
                let frame = std::mem::take(&mut self.frame);
                return frame
                    .strip_prefix(&[DATA])
                    .filter(|data| !data.is_empty())
                    .map(<[u8]>::to_vec);
            }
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

    fn parse(parser: &mut Parser, bytes: &[u8]) -> Vec<Vec<u8>> {
        bytes.iter().filter_map(|&byte| parser.push(byte)).collect()
    }

    #[test]
    fn commands_are_ignored_and_a_frame_without_end_takes_no_memory() {
        let mut parser = Parser::default();
        let commands = [END, 1, 50, END, 0xff, END, 0x10, b'x', END, DATA, END, DATA];
        assert!(parse(&mut parser, &[&commands[..], &[7; 100_000]].concat()).is_empty());
        assert_eq!(parser.push(END), Some(vec![7; MAX_DATAGRAM + 1]));
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn a_datagram_comes_through_after_any_garbage(garbage in awkward_bytes(300), datagram in awkward_bytes(MAX_DATAGRAM + 1)) {
            let mut parser = Parser::default();
            parse(&mut parser, &garbage);
            prop_assert_eq!(parse(&mut parser, &encode(&datagram)).pop(), Some(datagram));
        }
    }
}
