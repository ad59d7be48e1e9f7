use cachectl::key::KeyBuilder;
use cachectl::{Error, Result};
use serde_json::json;

use crate::ui::{Exit, Output};

/// A SHA-256 key from named, typed parts
///
/// No two different lists of parts give the same encoding, and their order counts.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl key parts file:source=main.c text:flags=-O2 int:abi=3 cpu
  cachectl key parts stamp:input=large.csv file:tool=/usr/bin/awk")]
pub struct Args {
    /// text:NAME=TEXT, int:NAME=N, file:NAME=PATH for a file's contents, stamp:NAME=PATH for its
    /// name, size and mtime, or cpu
    #[arg(value_name = "PART", required = true)]
    parts: Vec<String>,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<Exit> {
    let key = args.parts.iter().try_fold(KeyBuilder::new(), |key, part| add(key, part))?.finish();
    super::print_key(out, json, &key, &json!({"key": key}))
}

fn add(key: KeyBuilder, part: &str) -> Result<KeyBuilder> {
    let refuse = |cause: &str| Error::invalid("read the part", format_args!("'{part}'"), cause);
    match part.split_once(':').and_then(|(kind, rest)| Some((kind, rest.split_once('=')?))) {
        Some(("text", (name, text))) => Ok(key.text(name, text)),
        Some(("int", (name, number))) => {
            Ok(key
                .int(name, number.parse::<i128>().map_err(|_| refuse("its value is no integer"))?))
        }
        Some(("file", (name, path))) => key.file_content(name, path),
        Some(("stamp", (name, path))) => key.file_stamp(name, path),
        None if part == "cpu" => key.host_cpu(),
        _ => Err(refuse("write cpu, or TYPE:NAME=VALUE with the type text, int, file or stamp")),
    }
}
