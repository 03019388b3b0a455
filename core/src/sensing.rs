//! What `run`, `link`, `sense` and `calibrate` all do to put the sensing engine on their input.

use crate::{
    Result,
    detect::{
        Detector, DetectorSettings,
        internal::{Engine, Plan},
    },
    radio::{Radio, Reader},
    units::Span,
};

/// The noise floor is learned from this much of a recording before any of it is judged. More would
/// delay a pipe's first verdicts.
const READ_AHEAD: Span = Span::from_millis(10_000);

/// How many of a recording's first slots the noise floor is learned from.
pub fn slots_ahead(slot: Span) -> usize {
    Detector::WARM_UP.max((READ_AHEAD / slot) as usize)
}

/// The engine for `plan` on `radio`, which takes a view now and then if it `keeps_watch`. A recording
/// cannot be tuned, and takes none.
pub fn engine_on(
    radio: &dyn Radio,
    plan: &Plan,
    settings: &DetectorSettings,
    keeps_watch: bool,
) -> Result<Engine> {
    let engine = Engine::new(plan, settings)?;
    let profile = radio.profile();
    match profile.is_recording() {
        true => Ok(engine),
        false => engine.on_radio(|center| profile.can_tune(center), keeps_watch),
    }
}

/// Takes the views beside its tunings that `engine` wants. After each it asks whether it `goes_on`,
/// with the time so far. True if the radio has been tuned away.
pub fn look_around(
    radio: &mut dyn Radio,
    reader: &mut Reader,
    engine: &mut Engine,
    goes_on: impl Fn(Span) -> bool,
) -> bool {
    let began = radio.now();
    let mut has_left = false;
    while let Some(surroundings) = engine.surroundings()
        && let Some((center, samples)) = surroundings.wanted()
        && (!has_left || goes_on(radio.now() - began))
    {
        has_left = true;
        let before = radio.now();
        // The next slot meets the same fault, and reports it.
        let _ = radio.tune(center, None).and_then(|fresh| {
            reader.seek(fresh.max(radio.now()));
            reader.for_each_chunk(radio, samples, |iq| surroundings.push(iq))
        });
        engine.end_view(radio.now() - before);
    }
    has_left
}
