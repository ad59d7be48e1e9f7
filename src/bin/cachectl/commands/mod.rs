//! One file per command: its flags, one call into the library, and what it prints.

pub mod generate;
pub mod inspect;
pub mod stats;
pub mod verify;
