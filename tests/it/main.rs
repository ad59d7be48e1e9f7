//! The product from outside: the binary and the public API. One test binary links once.
#![cfg(feature = "cli")]

mod support;

mod architecture;
mod cli;
mod cold_runs;
mod conformance;
#[cfg(feature = "query")]
mod csv;
#[cfg(feature = "query")]
mod csv_misreads;
mod damage;
mod exact;
mod gc;
mod gc_evidence;
mod gc_live;
mod gc_model;
mod gc_mounts;
mod gc_ties;
mod inductor;
mod jax;
mod keys;
#[cfg(feature = "postgres")]
mod libpq;
mod limits;
mod machine;
#[cfg(feature = "query")]
mod manual;
mod matrix;
mod memory;
mod misses;
mod nautilus;
mod numba;
mod numba_faults;
mod output_files;
mod ownership;
#[cfg(feature = "query")]
mod query;
#[cfg(feature = "query")]
mod query_misreads;
#[cfg(feature = "vulkan")]
mod query_vulkan;
mod reading;
mod run;
mod screens;
mod seals;
mod selection;
mod shipping;
mod shipping_archives;
mod shipping_live;
mod shipping_machines;
mod shipping_numba;
mod shipping_producers;
mod shipping_recipes;
mod store;
mod store_live;
#[cfg(feature = "postgres")]
mod texera;
mod triton;
mod verdicts;
mod warp;
mod workflow;
