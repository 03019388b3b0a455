//! What a queue learns from an acknowledgement.

use std::collections::BTreeSet;

use super::{Queue, is_missing};
use crate::{
    link::{
        call::{Call, WINDOW},
        channels::Channels,
        pieces::units_of,
        receipts::Receipts,
        terms::Terms,
        wire::{AckReport, Address},
    },
    units::Decibels,
};

impl Queue {
    /// Takes an acknowledgement from its station.
    pub(in crate::link) fn hear(
        &mut self,
        address: Address,
        report: &AckReport,
        channels: &mut Channels,
        receipts: &mut Receipts,
        terms: &Terms,
    ) {
        let is_ours = |call: &&mut Call| call.address.call == address.call && address.token != 0;
        let Some(call) = self.call.as_mut().filter(is_ours) else {
            return;
        };
        let sent = self.datagrams.iter().take_while(|it| it.was_sent).count();
        if call.address.token != address.token {
            call.address.token = address.token;
            call.note_progress();
            call.stop_waiting();
            self.pace.hear(report.snr(), 0, 0);
            // What it was sent before may have been delivered, so sending that again could double
            // it.
            let why = format!("station {} has restarted", call.address.to);
            return self.give_up(sent, &why, receipts);
        }
        let delivered = usize::from(report.delivered.wrapping_sub(self.first_number));
        if call.polled_on().is_some() && delivered <= sent {
            self.unload();
            let has_gained = self.take_report(report, delivered);
            self.settle_frames(report.snr(), channels, receipts, terms);
            self.finish(delivered, receipts);
            self.resume(has_gained || delivered > 0);
        }
    }

    /// Marks what `report` lacks as unsent, and tells whether it has anything new. It begins after so
    /// many that were `delivered`.
    fn take_report(&mut self, report: &AckReport, delivered: usize) -> bool {
        let mut has_gained = false;
        let reported = self.datagrams.iter_mut().take(delivered + WINDOW);
        for (index, queued) in reported.enumerate() {
            let all = units_of(queued.bytes.len());
            let held = match index.checked_sub(delivered) {
                Some(place) if report.whole >> place & 1 == 0 => {
                    let part = report.parts.iter().find(|it| usize::from(it.0) == place);
                    part.map_or(0, |part| part.1 & all)
                }
                _ => all,
            };
            has_gained |= held & !queued.held != 0;
            queued.held |= held;
            queued.unsent = all & !queued.held;
        }
        has_gained
    }

    /// Learns from the fate of each frame since the last answer, once its report is taken.
    fn settle_frames(
        &mut self,
        snr: Decibels,
        channels: &mut Channels,
        receipts: &mut Receipts,
        terms: &Terms,
    ) {
        let (mut arrived, mut lost, mut harmed) = (0, 0, BTreeSet::new());
        for (frame, channel) in std::mem::take(&mut self.frames.on_their_way) {
            let is_lost = is_missing(&frame, &self.datagrams, self.first_number);
            channels.note_message(channel, !is_lost);
            *(if is_lost { &mut lost } else { &mut arrived }) += 1;
            if is_lost {
                harmed.extend(
                    frame
                        .pieces
                        .iter()
                        .map(|piece| piece.0.wrapping_sub(self.first_number)),
                );
                self.frames.lost.push(frame);
            }
        }
        (self.frames.lost).retain(|frame| is_missing(frame, &self.datagrams, self.first_number));
        for place in harmed {
            let losses = &mut self.datagrams[usize::from(place)].losses;
            *losses += 1;
            receipts.counts.second_tries += u64::from(*losses == 1);
            receipts.counts.third_tries += u64::from(*losses == 2);
        }
        self.pace.hear(snr, arrived, lost);
        match &mut self.call {
            Some(call) if lost == 0 => call.lengthen_turn(terms),
            _ => self.share(),
        }
    }

    /// Goes on after an answer, which may have shown progress.
    fn resume(&mut self, is_progress: bool) {
        let Some(call) = &mut self.call else { return };
        let is_anything_missing = self.datagrams.iter().take(WINDOW).any(|it| it.unsent != 0);
        // If all has arrived and the far end's user is slow, the call is well, and the next poll
        // can wait.
        if is_progress || !is_anything_missing {
            call.note_progress();
        }
        if is_anything_missing || self.datagrams.is_empty() {
            call.stop_waiting();
        }
    }
}
