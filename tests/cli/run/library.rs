//! `Run`, as another program uses it.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use idlehop::{
    Complex32, Payload, Run,
    policy::{Outcome, Policy},
    units::{Band, Span},
};

/// A payload that counts its bursts.
struct CountingPayload(Arc<AtomicUsize>);

impl Payload for CountingPayload {
    fn fill(&mut self, samples: &mut [Complex32]) {
        samples.fill(Complex32::ONE);
    }

    fn begin(&mut self, _: Band, _: Span) {
        self.0.fetch_add(1, Relaxed);
    }
}

/// A policy that always chooses one channel.
struct FixedChannel(usize);

impl Policy for FixedChannel {
    fn choose(&mut self, _: u64) -> usize {
        self.0
    }

    fn learn(&mut self, _: Outcome) {}
}

#[test]
fn a_payload_is_asked_for_once_in_each_slot_that_is_won() {
    let bursts = Arc::new(AtomicUsize::new(0));
    let counter = bursts.clone();
    let run = Run::from_toml("run.slots = 100")
        .unwrap()
        .with_payload(move |_| Box::new(CountingPayload(counter.clone())));
    let summary = run.execute(|_| {}).unwrap();
    assert!(summary.reward > 100.0);
    assert_eq!(bursts.load(Relaxed) as f64, summary.reward);
}

/// A run in which each agent keeps to the channel of its own number plus `offset`.
fn run_on_fixed_channels(offset: usize) -> Run {
    Run::from_toml("run.slots = 10")
        .unwrap()
        .with_policy(move |agent, _| Box::new(FixedChannel(agent + offset)))
}

#[test]
fn a_policy_of_ones_own_chooses_and_is_checked() {
    let summary = run_on_fixed_channels(2)
        .execute(|event| assert_eq!(event.channel, event.agent + 2))
        .unwrap();
    assert_eq!(summary.slots, 10);
    let error = run_on_fixed_channels(8).execute(|_| {}).unwrap_err();
    assert!(error.to_string().contains("chose channel 8"));
}

/// How often a whole run of so many `slots` allocates.
fn allocations(settings: &str, slots: u32) -> u64 {
    let run = Run::from_toml(&format!("run.slots = {slots}\n{settings}")).unwrap();
    allocation_counter::measure(|| drop(run.execute(|_| {}).unwrap())).count_total
}

#[test]
fn a_slot_allocates_nothing() {
    for settings in [
        "",
        "radio.duplex = \"half\"\npolicy.name = \"tdfs-seated\"\nrun.observe = \
         \"all\"\nrun.reward = \"quality\"",
        "sim = { radio = 'usrp', idle = [0.9, 0.8], packet = ['5ms', '1s'] }\npolicy.players = \
         2\nslot.length = '40ms'",
    ] {
        // The first run also sets up what a process sets up only once.
        allocations(settings, 1);
        assert_eq!(
            allocations(settings, 400),
            allocations(settings, 1000),
            "{settings}"
        );
    }
}
