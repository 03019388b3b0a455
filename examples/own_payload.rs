//! Agents that send a counter as BPSK in every slot that they win.
//!
//! `cargo run --example own_payload [CONFIG]`

use idlehop::{
    Complex32, Payload, Run,
    units::{Band, Span},
};

/// Four samples a bit keep the signal well inside the channel's filter.
const SAMPLES_A_BIT: u32 = 4;

#[derive(Default)]
struct Counter {
    bursts: u32,
    sample: u32,
}

impl Payload for Counter {
    fn begin(&mut self, _channel: Band, _length: Span) {
        self.bursts += 1;
        self.sample = 0;
    }

    fn fill(&mut self, samples: &mut [Complex32]) {
        for sample in samples {
            let bit = self.bursts >> (self.sample / SAMPLES_A_BIT % u32::BITS) & 1;
            *sample = if bit == 1 {
                Complex32::ONE
            } else {
                -Complex32::ONE
            };
            self.sample += 1;
        }
    }
}

fn main() -> idlehop::Result<()> {
    let run = match std::env::args_os().nth(1) {
        Some(config) => Run::from_file(config)?,
        None => Run::from_toml("run.slots = 1000")?,
    };
    println!(
        "{}",
        run.with_payload(|_agent| Box::new(Counter::default()))
            .execute(|_event| {})?
    );
    Ok(())
}
