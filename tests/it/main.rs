//! The product from outside: the binary and the public API. One test binary links once.
#![cfg(feature = "cli")]

mod support;

mod cli;
mod damage;
mod gc;
mod gc_live;
mod gc_model;
mod keys;
mod memory;
mod nautilus;
mod numba;
mod reading;
mod store;
mod store_live;
