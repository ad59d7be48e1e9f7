//! Runs a three-step workflow cold, warm, and with its last step edited.
//!
//! Run `cargo run --example workflow -- /tmp/ports`, then `cachectl inspect /tmp/ports`.

use cachectl::workflow::{Endpoint, Input, Link, Operator, Plan, Produced, Reuse};
use cachectl::{Error, Store};

fn plan(last_digit: char) -> Result<Plan, Error> {
    let steps =
        [("primes", "200000".into()), ("twins", String::new()), ("count", last_digit.to_string())];
    let link = |[from, to]: &[(&str, String); 2]| {
        Link::new(Endpoint::new(from.0, 0), Endpoint::new(to.0, 0))
    };
    let links = steps.array_windows().map(link).collect();
    Plan::new(steps.into_iter().map(|(id, exec)| Operator::new(id, exec)).collect(), links)
}

/// The operators pass numbers to each other as lines of text.
fn execute(
    operator: &Operator,
    inputs: &[Input],
) -> Result<Vec<Produced>, Box<dyn std::error::Error>> {
    let input = inputs.first().map_or(Ok(""), |input| str::from_utf8(input.data))?;
    let is_prime = |n: u32| (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor));
    let numbers: Vec<u32> = match &*operator.id {
        "primes" => (2..operator.exec.parse()?).filter(|&n| is_prime(n)).collect(),
        "twins" => input.lines().flat_map(str::parse).filter(|&n: &u32| is_prime(n + 2)).collect(),
        _ => vec![input.lines().filter(|line| line.ends_with(&operator.exec)).count() as u32],
    };
    let lines: String = numbers.iter().map(|number| format!("{number}\n")).collect();
    Ok(vec![Produced::new(lines.into_bytes(), numbers.len() as u64)])
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let store = Store::open(std::env::args_os().nth(1).ok_or("give a directory for the store")?)?;
    for last_digit in ['1', '1', '7'] {
        let run = Reuse::new(&store, 7).run(&plan(last_digit)?, execute)?;
        let count = String::from_utf8_lossy(run.result("count", 0).unwrap_or_default());
        println!("{} twin primes start with one that ends in {last_digit}", count.trim());
        println!(
            "  skipped {:?}, executed {:?}, stored {}",
            run.schedule.skip, run.schedule.execute, run.stored
        );
    }
    Ok(())
}
