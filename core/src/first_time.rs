//! Saying something once.

#[derive(Default)]
pub(crate) struct FirstTime {
    has_been: bool,
}

impl FirstTime {
    pub(crate) fn is_now(&mut self) -> bool {
        !std::mem::replace(&mut self.has_been, true)
    }
}
