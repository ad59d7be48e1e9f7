//! The table that the query benchmarks run on when the user gives none.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use cachectl::{Error, Result};

pub const DEFAULT_SQL: &str = "SELECT region, count(*), sum(quantity), avg(price) FROM sales \
    WHERE age > 30 AND discount < 0.25 GROUP BY region";

const REGIONS: [&str; 8] =
    ["north", "south", "east", "west", "central", "coast", "islands", "highlands"];

/// Writes `sales.csv`: five integer, three float and two text columns, the same in every run.
pub fn generate(dir: &Path, rows: u32) -> Result<PathBuf> {
    let path = dir.join("sales.csv");
    let write = || {
        let (mut file, mut rng) =
            (BufWriter::with_capacity(1 << 20, File::create(&path)?), fastrand::Rng::with_seed(1));
        writeln!(file, "id,customer,age,quantity,year,price,discount,score,region,product")?;
        for id in 0..rows {
            let (customer, age, quantity, year) =
                (rng.u32(0..100_000), rng.u32(18..90), rng.u32(1..100), rng.u32(2000..2026));
            let (price, discount, score) =
                (rng.f64() * 1000.0, rng.f64() / 2.0, rng.f64() * 200.0 - 100.0);
            let (region, product) = (REGIONS[rng.usize(0..REGIONS.len())], rng.u32(0..1000));
            writeln!(
                file,
                "{id},{customer},{age},{quantity},{year},{price:.2},{discount:.4},{score:.6},{region},product-{product}"
            )?;
        }
        // Writing back in the background would disturb the timings.
        file.into_inner().map_err(io::IntoInnerError::into_error)?.sync_data()
    };
    write().map_err(|cause| Error::io("write", &path, cause))?;
    Ok(path)
}
