//! Watching a band: `sense` as a service, the advice, the history and `init`.

mod advice;
mod history;
mod init;
