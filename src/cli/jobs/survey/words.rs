//! A ranking in words, with what its log cannot tell.

use std::fmt;

use idlehop_core::units::{Band, Decibels, Span, words::counted};

use super::{
    levels::SurveyLevels,
    ranking::{NOTABLE_LOSS, RankedChannel, Ranking},
    roll_off::PARTS,
};

/// A user is likely to choose among so many of the best channels.
const ADVISED: usize = 8;

impl SurveyLevels {
    pub(super) fn notes(
        &self,
        ranking: &Ranking,
        asked: Decibels,
        losses_db: Option<[f64; PARTS]>,
    ) -> Vec<String> {
        let mut notes = Vec::new();
        if let Some(row) = self.row_time().filter(|_| ranking.averaged) {
            notes.push(format!(
                "each row is a mean over up to {row}, so one packet can make a whole row busy, \
                 and a brief one can hide in it. The idle share counts rows, not time; `idlehop \
                 sense` measures the time"
            ));
        }
        let is_untimed = self.sweeps > 1 && self.times.is_empty();
        if is_untimed && !ranking.averaged && !ranking.is_from_hackrf {
            notes.push(
                "the log's dates are not written as 2026-03-01, so it is not known how long a row \
                 averages. The idle share counts rows, not time"
                    .into(),
            );
        }
        if ranking.threshold_db > asked {
            notes.push(format!(
                "a channel holds so few FFT bins that noise alone would pass the threshold of \
                 {asked}, so that is raised to {}. To hear weaker signals, log narrower bins or \
                 pass a larger --width",
                ranking.threshold_db
            ));
        }
        if self.drift.moved_sweeps > 0 {
            notes.push(format!(
                "the whole floor stood up to {:+.1} dB from where it began in {} of {} sweeps. \
                 That is taken for a change of gain or of noise, and left out. If it was a \
                 signal, log a wider span",
                self.drift.largest_db, self.drift.moved_sweeps, self.sweeps
            ));
        }
        if let Some(deepest) = losses_db
            .and_then(|losses| losses.into_iter().reduce(f64::max))
            .filter(|&loss| loss > NOTABLE_LOSS.0)
        {
            notes.push(format!(
                "the receiver is up to {deepest:.0} dB deafer at the edges of each tuning. \
                 Channels there are judged by their own noise, and ranked after their equals. \
                 `rtl_power -c 30%` leaves the edges out"
            ));
        }
        let doubtful = |is: fn(&RankedChannel) -> bool| {
            ranking.channels.iter().filter(|it| is(it)).count() as u64
        };
        if let count @ 1.. = doubtful(|it| it.is_seldom_measured) {
            notes.push(format!(
                "under half of the sweeps measured {}, so that is ranked last. A very strong signal can overflow \
                 rtl_power's bins",
                counted(count, "channel")
            ));
        }
        if ranking
            .channels
            .iter()
            .take(ADVISED)
            .any(|it| it.is_in_trough)
        {
            notes.push(
                "some of the best channels lie in troughs, well under the noise around them. That is a gap among \
                 stations, or the receiver is deaf there: if a sweep without the antenna has the same ripple, choose \
                 others"
                    .into(),
            );
        }
        notes
    }
}

impl RankedChannel {
    /// Why its figures may mislead.
    pub fn remark(&self) -> Option<&'static str> {
        let remarks = [
            (self.is_seldom_measured, "seldom measured"),
            (self.is_steady, "a faint, steady signal"),
            (self.is_at_edge(), "at a tuning's edge"),
            (self.is_in_trough, "in a trough"),
        ];
        remarks
            .into_iter()
            .find_map(|(holds, remark)| holds.then_some(remark))
    }
}

impl fmt::Display for Ranking {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let span = Band::between(self.low_hz, self.high_hz);
        let Self { sweeps, top, .. } = self;
        let [sweeps, channels] = [
            counted(*sweeps, "sweep"),
            counted(self.channels.len(), "channel"),
        ];
        let width = self.channels[0].width_hz;
        let are_alike = self.channels.iter().all(|it| it.width_hz == width);
        let each = if are_alike {
            format!(", each {width} wide")
        } else {
            String::new()
        };
        writeln!(f, "{span}, in {sweeps}: the best {top} of {channels}{each}")?;
        writeln!(f, "Levels are per bin, on the log's own scale.")?;
        if let Some(row) = self.row_s.filter(|_| self.averaged).map(Span::from_secs) {
            writeln!(
                f,
                "Each row is a mean over up to {row}, so a channel is idle for more of the time \
                 than of the rows."
            )?;
        }
        let idle = if self.averaged { "idle rows" } else { "idle" };
        writeln!(
            f,
            "\n{:>4}  {:>16}  {idle:>9}  {:>9}  {:>9}  {:>9}",
            "rank", "frequency", "mean", "peak", "noise"
        )?;
        for (rank, channel) in (1..).zip(&self.channels[..*top]) {
            let RankedChannel {
                freq_hz,
                mean_db,
                peak_db,
                noise_db,
                ..
            } = channel;
            let idle = 100.0 * channel.idle;
            let name = channel.name.as_ref().map(|name| name.to_string());
            let width = (!are_alike).then(|| format!("{} wide", channel.width_hz));
            let notes = [name, width, channel.remark().map(String::from)]
                .into_iter()
                .flatten();
            let note = String::from_iter(notes.map(|note| format!("  {note}")));
            writeln!(
                f,
                "{rank:>4}  {freq_hz:>16}  {idle:>8.1}%  {mean_db:>9}  {peak_db:>9}  \
                 {noise_db:>9}{note}"
            )?;
        }
        Ok(())
    }
}
