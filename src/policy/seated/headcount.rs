//! How large the ring should be: the evidence that there are more players than seats, or fewer.

use rand::RngExt;

use crate::policy::Random;

/// The ring grows when this many searches in quick succession have found every seat taken.
const CROWDED: f64 = 1.9;
const CROWDING_KEPT: f64 = 0.95;
/// Among tied channels a ring that is too small is never found full, since each player tries a different one. It
/// grows when troubled turns outweigh calm ones by this many.
const STRIFE: f64 = 20.0;
const CALM_RELIEF: f64 = 0.3;
/// The ring shrinks when this many censuses in a row have found a good seat empty.
const VACANT: u32 = 2;
/// A census is due after this many troubled turns. In calm, the wait in laps grows by a factor up to a limit.
const TROUBLED_TURNS: f64 = 6.0;
const WAIT_GROWTH: f64 = 4.0;
const LONGEST_WAIT: f64 = 200.0;

#[derive(Default)]
pub(super) struct Headcount {
    crowding: f64,
    strife: f64,
    vacancies: u32,
    /// A census is due at 1.
    unease: f64,
    /// The laps between censuses, less one.
    wait: f64,
}

impl Headcount {
    /// Ends a turn, and returns whether trouble has lasted so long that tied channels should join the ring.
    pub(super) fn end_turn(&mut self, troubled: bool, size: usize) -> bool {
        self.crowding *= if self.crowding > 1e-6 {
            CROWDING_KEPT
        } else {
            0.0
        };
        self.unease += 1.0
            / if troubled {
                TROUBLED_TURNS
            } else {
                (1.0 + self.wait) * size as f64
            };
        self.strife = (self.strife + if troubled { 1.0 } else { -CALM_RELIEF }).max(0.0);
        let lasting = self.strife > STRIFE;
        if lasting {
            (self.strife, self.wait) = (0.0, 0.0);
        }
        lasting
    }

    /// A search found all `size` seats taken. Returns whether the ring should grow.
    pub(super) fn found_no_seat(&mut self, size: usize) -> bool {
        // In a small ring, two searchers often meet on every seat by chance.
        self.crowding += size as f64 / (size + 3) as f64;
        self.vacancies = 0;
        let crowded = self.crowding >= CROWDED;
        if crowded {
            (self.crowding, self.wait) = (CROWDED / 2.0, 0.0);
        }
        crowded
    }

    pub(super) fn is_census_due(&self) -> bool {
        self.unease >= 1.0
    }

    /// A census found every good seat taken, as it should be.
    pub(super) fn found_full(&mut self, random: &mut Random) {
        // The limit varies so that players take their censuses at different times.
        self.wait =
            ((1.0 + self.wait) * WAIT_GROWTH).min(LONGEST_WAIT * random.random_range(0.5..1.5));
        (self.vacancies, self.unease) = (0, 0.0);
    }

    /// A census found a good seat empty. Returns whether the ring should shrink.
    pub(super) fn found_vacancy(&mut self) -> bool {
        (self.vacancies, self.wait) = ((self.vacancies + 1) % VACANT, 0.0);
        self.vacancies == 0
    }
}
