//! The most that agents can earn by each keeping to one channel.

/// The most that can be expected in a slot, where `means` has a row for each agent and no two share
/// a channel.
pub fn best_assignment(means: &[&[f64]]) -> f64 {
    let channels = means.first().map_or(0, |row| row.len());
    // Agents beyond the channels get one that pays nothing.
    let pay = |agent: usize, channel: usize| means[agent].get(channel).copied().unwrap_or(0.0);
    let mut auction = Hungarian::new(means.len(), channels.max(means.len()));
    (0..means.len()).for_each(|agent| auction.assign(agent, &pay));
    let holders = auction.holders.iter().enumerate();
    holders
        .filter_map(|(channel, holder)| Some(pay((*holder)?, channel)))
        .sum()
}

/// The same for `agents` that all see these `means` and each send in this `share` of slots, so that
/// several may use one channel. It is given for a slot in which each sends. With `one_wins`, a
/// collision pays one of them.
pub(crate) fn best_sharing(means: &[f64], agents: usize, share: f64, one_wins: bool) -> f64 {
    let worth = |users| channel_worth(users, share, one_wins);
    // Each further user adds less to a channel, so the best places can be taken one by one.
    let mut users = vec![0; means.len()];
    let mut total = 0.0;
    for _ in 0..agents {
        let gain =
            |channel: usize| means[channel] * (worth(users[channel] + 1) - worth(users[channel]));
        let best = (0..means.len()).max_by(|&a, &b| gain(a).total_cmp(&gain(b)));
        let Some(channel) = best.filter(|&channel| gain(channel) > 0.0) else {
            break;
        };
        total += gain(channel);
        users[channel] += 1;
    }
    total
}

/// What a channel pays, as a multiple of its mean, with so many `users` that each send in this
/// `share` of slots.
fn channel_worth(users: i32, share: f64, one_wins: bool) -> f64 {
    let silent = 1.0 - share;
    match users {
        0 => 0.0,
        _ if one_wins => (1.0 - silent.powi(users)) / share,
        _ => f64::from(users) * silent.powi(users - 1),
    }
}

/// Kuhn's method. An agent's surplus and a channel's price add up to at least what that channel
/// pays that agent, and to just that where the agent holds it.
struct Hungarian {
    holders: Vec<Option<usize>>,
    prices: Vec<f64>,
    surpluses: Vec<f64>,
}

impl Hungarian {
    fn new(agents: usize, channels: usize) -> Self {
        Self {
            holders: vec![None; channels],
            prices: vec![0.0; channels],
            surpluses: vec![0.0; agents],
        }
    }

    /// Finds `newcomer` a channel, by the chain of moves that costs the others least.
    fn assign(&mut self, newcomer: usize, pay: &impl Fn(usize, usize) -> f64) {
        let channels = self.holders.len();
        let mut slack = vec![f64::INFINITY; channels];
        // For each channel, the one whose holder would move to it. None for the newcomer.
        let mut reached_from = vec![None; channels];
        let mut is_in_chain = vec![false; channels];
        let mut last = None;
        let mut agent = newcomer;
        let vacant = loop {
            for channel in (0..channels).filter(|&channel| !is_in_chain[channel]) {
                let own = self.surpluses[agent] + self.prices[channel] - pay(agent, channel);
                if own < slack[channel] {
                    slack[channel] = own;
                    reached_from[channel] = last;
                }
            }
            let outside = (0..channels).filter(|&channel| !is_in_chain[channel]);
            let nearest = outside.min_by(|&a, &b| slack[a].total_cmp(&slack[b]));
            let nearest = nearest.expect("there are as many channels as agents");
            let step = slack[nearest];
            self.surpluses[newcomer] -= step;
            for channel in 0..channels {
                match self.holders[channel].filter(|_| is_in_chain[channel]) {
                    Some(holder) => {
                        self.surpluses[holder] -= step;
                        self.prices[channel] += step;
                    }
                    None => slack[channel] -= step,
                }
            }
            is_in_chain[nearest] = true;
            last = Some(nearest);
            match self.holders[nearest] {
                Some(holder) => agent = holder,
                None => break nearest,
            }
        };
        let mut channel = vacant;
        while let Some(before) = reached_from[channel] {
            self.holders[channel] = self.holders[before];
            channel = before;
        }
        self.holders[channel] = Some(newcomer);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The best of every way to give each of `agents` one of `channels` or none, by `worth` of the
    /// whole.
    fn by_trying_all(agents: usize, channels: usize, worth: impl Fn(&[usize]) -> f64) -> f64 {
        let choices = channels + 1;
        let way = |number: usize| {
            (0..agents)
                .map(|agent| number / choices.pow(agent as u32) % choices)
                .collect::<Vec<_>>()
        };
        (0..choices.pow(agents as u32))
            .map(|number| worth(&way(number)))
            .fold(0.0, f64::max)
    }

    fn users(way: &[usize], channel: usize) -> usize {
        way.iter().filter(|&&other| other == channel).count()
    }

    proptest! {
        #![proptest_config(crate::seeded(300))]

        #[test]
        fn no_assignment_is_better(
            means in (1..6usize).prop_flat_map(|channels| prop::collection::vec(prop::collection::vec(0.0..1.0f64, channels), 1..5))
        ) {
            let channels = means[0].len();
            let tried = by_trying_all(means.len(), channels, |way| {
                let alone = way.iter().zip(&means).filter(|&(&channel, _)| channel < channels && users(way, channel) == 1);
                alone.map(|(&channel, row)| row[channel]).sum()
            });
            let rows: Vec<&[f64]> = means.iter().map(Vec::as_slice).collect();
            prop_assert!((best_assignment(&rows) - tried).abs() < 1e-9);
        }

        #[test]
        fn no_sharing_is_better(means in prop::collection::vec(0.0..1.0f64, 1..4), agents in 1..6usize, share in 0.01..1.0f64) {
            let tried = by_trying_all(agents, means.len(), |way| {
                let alone = |channel: usize| (1.0 - share).powi(users(way, channel) as i32 - 1);
                way.iter().filter_map(|&channel| Some(means.get(channel)? * alone(channel))).sum()
            });
            prop_assert!((best_sharing(&means, agents, share, false) - tried).abs() < 1e-9);
        }
    }
}
