//! One file per command: its flags, one call into the library, and what it prints.

pub mod clear;
pub mod gc;
pub mod generate;
pub mod inspect;
pub mod stats;
pub mod verify;
