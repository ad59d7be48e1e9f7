use std::path::PathBuf;

use cachectl::key::nes::{CxxLibrary, Pipeline, binary_fingerprint, seed_from_file};
use cachectl::{Error, Result, text};
use clap::builder::BoolishValueParser;
use clap::{ArgAction, ValueHint};
use serde_json::json;

use crate::flags;
use crate::ui::{self, Exit, Output};

/// NebulaStream's key and file stem for one pipeline
///
/// With --in, also says whether a cache of any layout has it. A miss exits 1, and shows the nearest
/// key that is there.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl key nes --plan plan.json --ordinal 1 --handler 3=N3NES7HandlerE
  cachectl key nes --seed \"$seed\" --binary nes-worker --in /srv/nes-cache")]
pub struct Args {
    /// The whole key, as a manifest or the engine's log has it
    #[arg(long, value_name = "TEXT", conflicts_with_all = ["seed", "plan", "ordinal", "handler", "binary"], allow_hyphen_values = true)]
    key: Option<String>,

    /// The query seed, as the engine derives it
    #[arg(long, value_name = "TEXT", conflicts_with = "plan", allow_hyphen_values = true)]
    seed: Option<String>,

    /// Derive the seed from a physical plan in JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    plan: Option<PathBuf>,

    /// The pipeline's number within its query
    #[arg(long, value_name = "N", default_value = "0")]
    ordinal: u64,

    /// An operator handler's id and C++ type name; repeatable
    #[arg(long, value_name = "ID=TYPE", value_parser = flags::pair::<u64, String>)]
    handler: Vec<(u64, String)>,

    /// The engine's binary, for builds that put it into the key
    #[arg(long, value_name = "PATH", value_hint = ValueHint::FilePath)]
    binary: Option<PathBuf>,

    /// The binary was built with libc++, not libstdc++
    #[arg(long, requires = "binary")]
    libcxx: bool,

    /// The C++ type name of the compiled function's wrapper, which the stem depends on
    #[arg(long, value_name = "NAME")]
    fn_type: Option<String>,

    /// The back end's multithreading option
    #[arg(long, value_name = "0|1", default_value = "1", action = ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    mt: bool,

    /// The back end's intrinsics option
    #[arg(long, value_name = "0|1", default_value = "1", action = ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    intr: bool,

    /// The back end's inlining option
    #[arg(long, value_name = "0|1", default_value = "0", action = ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    inline: bool,

    /// Look the pipeline up in this cache
    #[arg(long = "in", value_name = "DIR", value_hint = ValueHint::DirPath)]
    cache: Option<PathBuf>,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<Exit> {
    let pipeline = pipeline(&args)?;
    let entries = args.cache.as_ref().map(|cache| pipeline.look_up(cache)).transpose()?;
    let hit = entries.as_ref().map(|entries| entries.iter().any(Pipeline::is_hit));
    let without_it = args.cache.filter(|_| entries.as_ref().is_some_and(Vec::is_empty));
    let nearest = without_it.map(|cache| pipeline.nearest(cache)).transpose()?.flatten();
    let nearest = nearest.as_ref().map(|entry| (&entry.name, entry.values("key").concat()));
    if args.fn_type.is_none() && hit != Some(true) {
        ui::note("the stem of layout 1 also depends on --fn-type, which was taken as empty");
    }
    if json {
        let nearest = nearest.map(|(name, key)| {
            json!({"name": name, "key": key, "differs_at": first_difference(&key, &pipeline.key())})
        });
        out.json(&json!({
            "key": pipeline.key(), "stem": pipeline.stem(), "hit": hit, "entries": entries, "nearest": nearest,
        }));
    } else {
        out.field("key", 6, &pipeline.key());
        out.field("stem", 6, &pipeline.stem());
        if let Some(hit) = hit {
            out.field("result", 6, if hit { "hit" } else { "miss" });
        }
        for entry in entries.iter().flatten() {
            out.field("entry", 6, &format!("{} ({})", entry.name, entry.status));
            ui::print_findings(out, entry);
        }
        if let Some((name, key)) = nearest {
            print_nearest(out, name, &key, &pipeline.key());
        }
    }
    Ok(if hit == Some(false) { Exit::No } else { Exit::Done })
}

/// Counted in characters from 1.
fn first_difference(a: &str, b: &str) -> usize {
    1 + a.chars().zip(b.chars()).take_while(|(a, b)| a == b).count()
}

fn print_nearest(out: &mut Output, name: &str, there: &str, asked: &str) {
    let at = first_difference(there, asked);
    writeln!(out, "\nThe nearest key, that of {name:.12}, differs from character {at}:");
    out.field("asked", 6, &text::where_it_differs(asked, there, 70));
    out.field("there", 6, &text::where_it_differs(there, asked, 70));
    writeln!(out, "--json has all of it, and --key takes a whole key.");
}

fn pipeline(args: &Args) -> Result<Pipeline> {
    let mut pipeline = Pipeline::default();
    pipeline.whole_key = args.key.clone();
    pipeline.seed = args
        .plan
        .as_ref()
        .map(seed_from_file)
        .transpose()?
        .or(args.seed.clone())
        .unwrap_or_default();
    for (id, name) in &args.handler {
        if pipeline.handlers.insert(*id, name.clone()).is_some() {
            return Err(Error::invalid("use the handler", id, "its id is given twice"));
        }
    }
    let library = if args.libcxx { CxxLibrary::Libcxx } else { CxxLibrary::Libstdcxx };
    pipeline.binary =
        args.binary.as_ref().map(|binary| binary_fingerprint(binary, library)).transpose()?;
    (pipeline.ordinal, pipeline.fn_type) = (args.ordinal, args.fn_type.clone().unwrap_or_default());
    (pipeline.multithreading, pipeline.intrinsics, pipeline.inlining) =
        (args.mt, args.intr, args.inline);
    Ok(pipeline)
}
