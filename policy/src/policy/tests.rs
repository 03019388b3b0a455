//! What every built-in policy owes the slot loop.

use proptest::prelude::*;

use super::*;

const DECENTRALIZED: [&str; 10] = [
    "name = 'tdfs'",
    "rule = 'lai-robbins'",
    "rule = 'lai-robbins'\nuncoupled = true",
    "rule = 'thompson'\npre_agreed = true",
    "name = 'tdfs-seated'",
    "name = 'tdfs-seated'\ndwell = 1",
    "name = 'rho-rand'\nrule = 'agrawal'",
    "name = 'mctopm'",
    "name = 'selfish'",
    "name = 'random'",
];

fn team(
    settings: &str,
    channels: usize,
    players: usize,
    rewards: RewardModel,
) -> Vec<Box<dyn Policy>> {
    let settings: PolicySettings =
        toml::from_str(&format!("{settings}\nplayers = {players}")).unwrap();
    settings
        .build_team(channels, &vec![rewards; players], 1)
        .unwrap()
}

/// Plays `slots` as radios would, and returns the share of them in which any two players met.
fn play(team: &mut [Box<dyn Policy>], means: &[f64], slots: impl Iterator<Item = u64>) -> f64 {
    let mut random = Random::seed_from_u64(2);
    let mut met = Estimate::default();
    for slot in slots {
        let idle: Vec<bool> = means.iter().map(|&mean| random.random_bool(mean)).collect();
        let choices: Vec<usize> = team.iter_mut().map(|policy| policy.choose(slot)).collect();
        let shared =
            |channel: usize| choices.iter().filter(|&&choice| choice == channel).count() > 1;
        for (policy, &channel) in team.iter_mut().zip(&choices) {
            policy.learn(Outcome::new(
                channel,
                f64::from(idle[channel]),
                idle[channel] && shared(channel),
            ));
        }
        met.add(f64::from(choices.iter().any(|&channel| shared(channel))));
    }
    met.mean
}

proptest! {
    #![proptest_config(crate::seeded(400))]

    #[test]
    fn any_history_leaves_a_valid_choice_and_finite_estimates(
        settings in prop::sample::select(&DECENTRALIZED[..]),
        (channels, players) in (1..8usize).prop_flat_map(|channels| (Just(channels), 1..=channels)),
        fading: bool,
        saved in prop::option::of(prop::collection::vec((prop_oneof![any::<f64>(), 0.0..50.0], -1.0..2.0), 8)),
        start in prop_oneof![Just(0), Just(u64::MAX - 100), any::<u64>()],
        slots in prop::collection::vec((-3..40i64, prop::option::weighted(0.9, any::<(bool, bool)>())), 0..600),
    ) {
        let rewards = if fading { RewardModel::Exponential { bound: 100.0 } } else { RewardModel::Bernoulli };
        let policy = &mut team(settings, channels, players, rewards)[0];
        if let Some(saved) = saved {
            let saved: Vec<_> = saved[..channels].iter().map(|&(samples, mean)| Estimate::new(samples, mean)).collect();
            policy.resume(&saved);
        }
        let mut slot = start;
        for (step, judged) in slots {
            slot = slot.wrapping_add_signed(step);
            let channel = policy.choose(slot);
            prop_assert!(channel < channels);
            if let Some((idle, collided)) = judged {
                policy.learn(Outcome::new(channel, f64::from(idle), collided));
            }
        }
        prop_assert!(policy.estimates().iter().all(|known| known.samples.is_finite() && known.mean >= 0.0));
    }
}

#[test]
fn a_player_that_misses_slots_keeps_its_place() {
    const START: u64 = 170_000_000_003;
    let means = [0.1, 0.95, 0.2, 0.6, 0.8];
    for settings in ["pre_agreed = true", "name = 'tdfs-seated'"] {
        let mut team = team(settings, means.len(), 3, RewardModel::Bernoulli);
        play(&mut team, &means, START..START + 5000);
        play(&mut team[1..], &means, START + 5000..START + 5131);
        let met = play(
            &mut team,
            &means,
            (START + 5131..START + 5200).chain(START + 5150..START + 5200),
        );
        assert!(met < 0.02, "{settings}: {met}");
    }
}

#[test]
fn a_resumed_player_goes_straight_to_the_best_channel() {
    let saved = [0.2, 0.3, 0.9, 0.1].map(|mean| Estimate::new(200.0, mean));
    for settings in [
        "name = 'tdfs'",
        "rule = 'lai-robbins'",
        "name = 'tdfs-seated'",
        "name = 'mctopm'",
    ] {
        let policy = &mut team(settings, 4, 1, RewardModel::Bernoulli)[0];
        policy.resume(&saved);
        assert_eq!(policy.estimates(), saved);
        assert!((0..8).all(|slot| policy.choose(slot) == 2), "{settings}");
    }
}

/// The first advice that any of so many `agents` gives, if each is told of three players.
fn advice(settings: &str, means: &[f64], agents: usize) -> String {
    let settings: PolicySettings = toml::from_str(&format!("{settings}\nplayers = 3")).unwrap();
    let mut team = settings
        .build_team(means.len(), &vec![RewardModel::Bernoulli; agents], 1)
        .unwrap();
    let mut first = None;
    for stretch in 0..100 {
        play(&mut team, means, 100 * stretch..100 * (stretch + 1));
        first = first.or_else(|| team.iter().find_map(|policy| policy.advice()));
    }
    first.unwrap_or_default()
}

#[test]
fn advice_comes_only_when_collisions_last_and_names_the_cause() {
    let distinct = [0.1, 0.3, 0.5, 0.7, 0.9];
    let tied = [1.0, 1.0, 1.0, 1.0, 0.2];
    assert_eq!(advice("", &distinct, 3), "");
    assert!(advice("", &tied, 3).contains("look equally good"));
    assert!(advice("", &distinct, 4).contains("more than 3 agents"));
    assert_eq!(advice("name = 'tdfs-seated'", &tied, 5), "");
    assert!(advice("name = 'tdfs-seated'", &tied, 7).contains("more agents than channels"));
}

#[test]
fn no_slot_allocates() {
    let means = [0.1, 0.9, 0.9, 0.9, 0.5, 0.3, 0.9];
    for settings in DECENTRALIZED {
        let mut team = team(settings, means.len(), 4, RewardModel::Bernoulli);
        let mut random = Random::seed_from_u64(3);
        let allocations = allocation_counter::measure(|| {
            for slot in 0..20_000 {
                let choices: [usize; 4] = std::array::from_fn(|player| team[player].choose(slot));
                // The traffic changes every 5,000 slots.
                let mean = |channel: usize| means[(channel + slot as usize / 5000) % means.len()];
                for (policy, channel) in team.iter_mut().zip(choices) {
                    let collided = choices.iter().filter(|&&choice| choice == channel).count() > 1;
                    policy.observe(0, f64::from(random.random_bool(mean(0))));
                    policy.learn(Outcome::new(
                        channel,
                        f64::from(random.random_bool(mean(channel))),
                        collided,
                    ));
                }
            }
        });
        assert_eq!(allocations.count_total, 0, "{settings}");
    }
}
