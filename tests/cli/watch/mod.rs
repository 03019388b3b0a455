//! Watching a band: `sense` as a service, the advice, the history and `init`.

mod advice;
mod channels;
mod history;
mod init;
mod origins;
