//! One file per command: its flags, one call into the library, and what it prints.

pub mod bench;
pub mod clear;
pub mod gc;
pub mod generate;
pub mod get;
pub mod inspect;
pub mod key;
pub mod pack;
pub mod put;
#[cfg(feature = "query")]
pub mod query;
pub mod relocate;
pub mod run;
pub mod seal;
pub mod stats;
pub mod unpack;
pub mod verify;
