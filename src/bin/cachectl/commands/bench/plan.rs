use cachectl::Result;
use cachectl::query::{Backend, Engine, Options, Source};
use serde_json::json;

use super::phase::{self, Phase};
use super::{ensure, scratch, table};
use crate::ui::{self, Output};

/// The time to plan a statement, cold and warm
///
/// Each run has other constants. Both phases include giving the plan those constants.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl bench plan
  cachectl bench plan --runs 10000 --json")]
pub struct Args {
    /// How many times to run each phase
    #[arg(long, value_name = "N", default_value = "1000", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    runs: u32,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<()> {
    let (scratch, mut options) = (scratch(None)?, Options::default());
    options.backend = Backend::Cpu;
    let mut engine = Engine::new(options)?;
    engine.add_table(table::generate(scratch.path(), 100)?)?;
    let phase = |name, source| {
        let sample = |run: u32| {
            if source == Source::Miss {
                engine.clear_plans();
            }
            let profile = engine.plan(&table::DEFAULT_SQL.replace("30", &run.to_string()))?;
            ensure(profile.plan == source, &format!("a {name} run was not {name}"))?;
            Ok(profile.plan_time.as_secs_f64() * 1e3)
        };
        (0..args.runs).map(sample).collect::<Result<_>>().map(|samples| Phase::new(name, samples))
    };
    let phases = [phase("cold", Source::Miss)?, phase("warm", Source::Hit)?];
    let (speedup, hit_rate) =
        (phases[0].median_ms / phases[1].median_ms, engine.plan_stats().hit_rate());
    if json {
        out.json(&json!({"sql": table::DEFAULT_SQL, "speedup": speedup, "hit_rate": hit_rate, "phases": phases}));
    } else {
        out.field("query", 5, table::DEFAULT_SQL);
        writeln!(out);
        phase::print(out, &phases);
        let hit_rate = hit_rate.map(ui::percent).unwrap_or_default();
        writeln!(
            out,
            "\nWarm is {speedup:.1} times as fast as cold. Over both, the plan cache hit {hit_rate}."
        );
    }
    Ok(())
}
