use std::time::Duration;

use cachectl::units::format_size;
use cachectl::workflow::{Endpoint, Input, Link, Operator, Plan, PortCache, Produced, Reuse, Run};
use cachectl::{Result, Store, Survey};
use serde::Serialize;
use serde_json::json;

use super::phase::{Phase, timed};
use super::{ensure, scratch};
use crate::ui::{self, Column, Output, Table};

const SHAPES: [&str; 3] = ["linear", "diamond", "branching"];
const MODES: [&str; 4] = ["no cache", "cold", "warm", "edited"];
const WORKFLOW: i32 = 1;

/// Each operator scrambles and sorts this many numbers, this many times.
const TUPLES: usize = 4096;
const ROUNDS: usize = 16;

/// Workflows with no cache, cold, warm, and with their middle operator edited
///
/// Linear, diamond and branching plans, whose operators scramble and sort numbers. Every cached run
/// must give the results of an uncached one.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl bench workflow
  cachectl bench workflow --operators 20,500 --runs 5 --json")]
pub struct Args {
    /// How many times to run each
    #[arg(long, value_name = "N", default_value = "3", value_parser = clap::value_parser!(u32).range(1..=1000))]
    runs: u32,

    /// The sizes of the plans
    #[arg(long, value_name = "N,…", default_value = "10,50,100,200", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..=2000))]
    operators: Vec<u16>,
}

/// One mode of one plan. Overheads are medians, and the rest is from the last run.
#[derive(Serialize)]
struct Measured {
    #[serde(flatten)]
    phase: Phase,
    shape: &'static str,
    operators: usize,
    mode: &'static str,
    fingerprint_ms: f64,
    lookup_ms: f64,
    /// All that the store holds afterwards.
    stored_bytes: u64,
    hit_rate: f64,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<()> {
    let scratch = scratch(None)?;
    let (store, mut phases) = (Store::open(scratch.path())?, Vec::new());
    for (shape, size) in SHAPES
        .into_iter()
        .flat_map(|shape| args.operators.iter().map(move |&size| (shape, size.into())))
    {
        phases.extend(measure(&store, shape, size, args.runs)?);
    }
    if json {
        out.json(&json!({"phases": phases}))
    } else {
        print(out, &phases)
    }
    Ok(())
}

fn plan(shape: &str, size: usize, is_edited: bool) -> Result<Plan> {
    let operator = |at: usize| {
        Operator::new(
            format!("op{at}"),
            (at + usize::from(is_edited && at == size / 2) * size).to_string(),
        )
    };
    let sources = |at: usize| match (shape, at % 3) {
        ("branching", _) => vec![(at - 1) / 2],
        ("diamond", 0) => vec![at - 2, at - 1],
        ("diamond", 2) => vec![at - 2],
        _ => vec![at - 1],
    };
    let end = |at, port| Endpoint::new(format!("op{at}"), port);
    let links = (1..size).flat_map(|at| {
        (0..).zip(sources(at)).map(move |(port, from)| Link::new(end(from, 0), end(at, port)))
    });
    Plan::new((0..size).map(operator).collect(), links.collect())
}

fn work(operator: &Operator, inputs: &[Input]) -> Result<Vec<Produced>> {
    let mut rng = fastrand::Rng::with_seed(operator.exec.parse().unwrap_or_default());
    let mut numbers = vec![0u64; TUPLES];
    for input in inputs {
        numbers
            .iter_mut()
            .zip(input.data.as_chunks().0)
            .for_each(|(sum, bytes)| *sum = u64::from_le_bytes(*bytes).wrapping_add(*sum));
    }
    for _ in 0..ROUNDS {
        numbers.iter_mut().for_each(|number| *number ^= rng.u64(..));
        numbers.sort_unstable();
    }
    Ok(vec![Produced::new(numbers.into_iter().flat_map(u64::to_le_bytes).collect(), TUPLES as u64)])
}

fn measure(
    store: &Store,
    shape: &'static str,
    operators: usize,
    runs: u32,
) -> Result<Vec<Measured>> {
    let (uncached, cached) = (Reuse::without_cache(), Reuse::new(store, WORKFLOW));
    let (original, edited) = (plan(shape, operators, false)?, plan(shape, operators, true)?);
    let expected = [uncached.run(&original, work)?.results, uncached.run(&edited, work)?.results];
    let mut modes = [
        (uncached, &original, 0),
        (cached, &original, 0),
        (cached, &original, 0),
        (cached, &edited, 1),
    ]
    .map(|setup| (setup, Vec::new(), Vec::<Run>::new(), 0));
    for _ in 0..runs {
        store.invalidate(WORKFLOW)?;
        for ((reuse, plan, answer), samples, done, stored_bytes) in &mut modes {
            let mut run = timed(samples, || reuse.run(plan, work))?;
            ensure(
                std::mem::take(&mut run.results) == expected[*answer],
                "a cached run gave other results",
            )?;
            done.push(run);
            *stored_bytes = Survey::new([store.path()]).list()?.stats().total.bytes;
        }
    }
    let measured = MODES.into_iter().zip(modes).map(|(mode, (_, samples, done, stored_bytes))| {
        let median = |time: fn(&Run) -> Duration| {
            Phase::new("", done.iter().map(|run| time(run).as_secs_f64() * 1e3).collect()).median_ms
        };
        let hits = done.last().map_or(0, |run| run.schedule.hits.iter().flatten().count());
        Measured {
            phase: Phase::new(format!("{shape} {operators} {mode}"), samples),
            fingerprint_ms: median(|run| run.fingerprint_time),
            lookup_ms: median(|run| run.lookup_time),
            hit_rate: hits as f64 / operators as f64,
            shape,
            operators,
            mode,
            stored_bytes,
        }
    });
    Ok(measured.collect())
}

fn print(out: &mut Output, phases: &[Measured]) {
    use Column::{Left, Right};
    let figures = ["TIME", "FINGERPRINT", "LOOKUP", "STORED", "HITS"].map(Right);
    let mut table = Table::new([&[Left("PLAN"), Left("RUN")], &figures[..]].concat());
    for measured in phases {
        let (plan, has_cache) =
            (format!("{} {}", measured.shape, measured.operators), measured.mode != MODES[0]);
        let of_cache = [
            ui::millis(measured.fingerprint_ms),
            ui::millis(measured.lookup_ms),
            format_size(measured.stored_bytes),
            ui::percent(measured.hit_rate),
        ];
        let own = [
            if has_cache { String::new() } else { plan },
            measured.mode.into(),
            ui::millis(measured.phase.median_ms),
        ];
        let of_cache = of_cache.map(|figure| if has_cache { figure } else { String::new() });
        table.row(own.into_iter().chain(of_cache).map(Into::into).collect::<Vec<_>>());
    }
    table.print(out);
    writeln!(out, "\nTimes are medians. LOOKUP includes reading the results that are reused.");
}
