//! One file per command: its flags, one call into the library, and what it prints.

pub mod bench;
pub mod clear;
pub mod gc;
pub mod generate;
pub mod get;
pub mod inspect;
pub mod key;
pub mod put;
#[cfg(feature = "query")]
pub mod query;
pub mod stats;
pub mod verify;
