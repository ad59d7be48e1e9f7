//! The product from outside: the binary and the public API. One test binary links once.
#![cfg(feature = "cli")]

mod support;

mod cli;
mod damage;
mod nautilus;
mod numba;
mod reading;
