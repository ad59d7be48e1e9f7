//! The product from outside: the binary and the public API. One test binary links once.
#![cfg(feature = "cli")]

mod support;

mod cli;
#[cfg(feature = "query")]
mod csv;
mod damage;
mod gc;
mod gc_live;
mod gc_model;
mod gc_mounts;
mod gc_ties;
mod keys;
mod limits;
mod memory;
mod nautilus;
mod numba;
mod numba_faults;
#[cfg(feature = "query")]
mod query;
#[cfg(feature = "vulkan")]
mod query_vulkan;
mod reading;
#[cfg(feature = "query")]
mod readme;
mod store;
mod store_live;
#[cfg(feature = "postgres")]
mod texera;
mod workflow;
