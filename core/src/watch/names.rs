//! What users call their channels.

use std::sync::Arc;

/// By channel. Not each has one.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ChannelNames(pub(crate) Arc<[Option<Arc<str>>]>);

impl ChannelNames {
    pub fn get(&self, channel: usize) -> Option<&Arc<str>> {
        self.0.get(channel)?.as_ref()
    }
}
