//! A two-level cache for an engine's compiled kernels: memory in front, a store behind.
//!
//! Run `cargo run --example embed -- /tmp/kernels` twice, then `cachectl inspect /tmp/kernels`.

use std::sync::Arc;
use std::time::Instant;

use cachectl::key::KeyBuilder;
use cachectl::{Error, Limits, MemoryCache, Policy, Store, Stored};

/// Stands in for a compiler: a table of the primes below `limit`.
fn compile(limit: u32) -> Vec<u8> {
    let is_prime = |n: &u32| (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor));
    (2..limit).filter(is_prime).flat_map(u32::to_le_bytes).collect()
}

fn main() -> Result<(), Error> {
    let Some(dir) = std::env::args_os().nth(1) else {
        return Err(Error::invalid("run", "the example", "give it a directory for its store"));
    };
    let store = Store::open(dir)?.with_budget(100 << 20, Policy::Cost);
    let mut limits = Limits::default();
    limits.bytes = Some(10 << 20);
    let memory =
        MemoryCache::with_weigher(limits, |_, kernel: &Arc<Stored>| kernel.blob().len() as u64);

    // Whatever could change the result belongs in the key: here the compiler itself and the CPU.
    let environment = KeyBuilder::new().running_binary()?.host_cpu()?;
    for limit in [300_000, 500_000, 300_000] {
        let start = Instant::now();
        let key = environment.clone().int("limit", limit).finish();
        let kernel = memory.try_get_or_insert_with(key.clone(), || {
            store.get_or_insert_with(&key, || Ok::<_, Error>(compile(limit))).map(Arc::new)
        })?;
        let cost = kernel.cost().unwrap_or_default();
        println!(
            "{limit}: {} bytes in {:.1?}; compiling takes {cost:.1?}",
            kernel.blob().len(),
            start.elapsed()
        );
    }
    println!("{:?}", memory.stats());
    Ok(())
}
