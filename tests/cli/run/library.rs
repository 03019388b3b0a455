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

struct Counted(Arc<AtomicUsize>);

impl Payload for Counted {
    fn fill(&mut self, samples: &mut [Complex32]) {
        samples.fill(Complex32::ONE);
    }

    fn begin(&mut self, _: Band, _: Span) {
        self.0.fetch_add(1, Relaxed);
    }
}

struct Fixed(usize);

impl Policy for Fixed {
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
        .with_payload(move |_| Box::new(Counted(counter.clone())));
    let summary = run.execute(|_| {}).unwrap();
    assert!(summary.reward > 100.0);
    assert_eq!(bursts.load(Relaxed) as f64, summary.reward);
}

#[test]
fn a_policy_of_ones_own_chooses_and_is_checked() {
    let run = |offset: usize| {
        Run::from_toml("run.slots = 10")
            .unwrap()
            .with_policy(move |agent, _| Box::new(Fixed(agent + offset)))
    };
    assert_eq!(
        run(2)
            .execute(|event| assert_eq!(event.channel, event.agent + 2))
            .unwrap()
            .slots,
        10
    );
    assert!(
        run(8)
            .execute(|_| {})
            .unwrap_err()
            .to_string()
            .contains("chose channel 8")
    );
}

#[test]
fn a_slot_allocates_nothing() {
    for settings in [
        "",
        "radio.duplex = \"half\"\npolicy.name = \"tdfs-seated\"\nrun.observe = \"all\"\nrun.reward = \"quality\"",
        "sim = { radio = 'usrp', idle = [0.9, 0.8], packet = ['5ms', '1s'] }\npolicy.players = 2\nslot.length = '40ms'",
    ] {
        let allocations = |slots: u32| {
            let run = Run::from_toml(&format!("run.slots = {slots}\n{settings}")).unwrap();
            allocation_counter::measure(|| drop(run.execute(|_| {}).unwrap())).count_total
        };
        allocations(1);
        assert_eq!(allocations(400), allocations(1000), "{settings}");
    }
}
