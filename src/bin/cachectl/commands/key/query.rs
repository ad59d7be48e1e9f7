use cachectl::Result;
use cachectl::key::QueryKey;

use crate::ui::{Exit, Output};

/// A key for the structure of a SQL statement
///
/// Spacing, comments and the case of keywords do not change it. A constant's value or type does.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl key query 'select * from people where age > 30'
  cachectl key query --parameterize --json 'select * from people where age > 30'")]
pub struct Args {
    /// One statement
    #[arg(allow_hyphen_values = true)]
    sql: String,

    /// Let statements that differ only in their constants' values share a key
    #[arg(long)]
    parameterize: bool,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<Exit> {
    let key = if args.parameterize {
        QueryKey::parameterized(&args.sql)
    } else {
        QueryKey::exact(&args.sql)
    }?;
    super::print_key(out, json, &key.key, &key)
}
