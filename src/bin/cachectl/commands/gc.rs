use std::time::Duration;

use cachectl::units::{parse_duration, parse_size};
use cachectl::{Clock, MinFree, Result};

use crate::flags::{self, PolicyName};
use crate::removal::{RemovalArgs, Request, stop_on_signals};
use crate::ui::{Exit, Output, Progress};

/// Trim caches to a budget, entry by entry, while they are in use
///
/// With no budget, it removes only leftovers of interrupted writes, and dangerous remains of
/// half-deleted entries. A Numba program's entries go or stay together. Files that belong to no cache
/// are never touched. Exits 1 if a budget cannot
/// be met, and 2 if something could not be removed.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl gc --max-size 5G --max-age 30d ~/.cache/numba
  cachectl gc --broken --stale --dry-run .
  cachectl gc --min-free 20G --all
  cachectl gc --format files --max-files 50000 /var/cache/thumbnails")]
pub struct Args {
    /// The most that entries may take on disk, over all paths, such as 500M or 2GB
    #[arg(long, value_name = "SIZE", value_parser = flags::parser(parse_size), help_heading = "Budgets")]
    max_size: Option<u64>,

    /// The most entries that may stay
    #[arg(long, value_name = "N", help_heading = "Budgets")]
    max_entries: Option<u64>,

    /// The most files that may stay, for inode quotas
    #[arg(long, value_name = "N", help_heading = "Budgets")]
    max_files: Option<u64>,

    /// Remove entries unused for longer than this, such as 7d or 6months
    ///
    /// Most file systems record one read a day, so an entry that was read gets a day more.
    #[arg(long, value_name = "DURATION", value_parser = flags::parser(parse_duration), help_heading = "Budgets")]
    max_age: Option<Duration>,

    /// Remove entries until each file system has this much free, such as 20G or 10%
    ///
    /// It stops early if removing entries frees nothing, as under a snapshot. If all entries
    /// together would not be enough, none goes.
    #[arg(long, value_name = "SIZE", value_parser = parse_min_free, help_heading = "Budgets")]
    min_free: Option<MinFree>,

    /// Which entries go first
    #[arg(long, value_enum, default_value = "lru", help_heading = "Budgets")]
    policy: PolicyName,

    /// The time stamp that counts as last use
    #[arg(long, value_enum, default_value = "auto", help_heading = "Budgets")]
    clock: ClockName,

    /// Also remove what `verify` calls broken or suspect
    #[arg(long)]
    broken: bool,

    /// Also remove what `verify` calls stale
    #[arg(long)]
    stale: bool,

    /// Keep leftovers of interrupted writes for this long, since a writer may still be at work
    #[arg(long, value_name = "DURATION", value_parser = flags::parser(parse_duration), default_value = "1h")]
    grace: Duration,

    /// Keep entries that were written within this time
    #[arg(long, value_name = "DURATION", value_parser = flags::parser(parse_duration), default_value = "30s")]
    keep_recent: Duration,

    #[command(flatten)]
    removal: RemovalArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ClockName {
    /// The cache's own record of use if it has one, and else the last read or write
    Auto,
    /// The last read
    Atime,
    /// The last write
    Mtime,
}

fn parse_min_free(text: &str) -> Result<MinFree, String> {
    let Some(number) = text.trim().strip_suffix('%') else {
        return flags::parser(parse_size)(text).map(MinFree::Bytes);
    };
    let percent = number.trim().parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
    percent.map(MinFree::Percent).ok_or_else(|| "write a percentage from 0% to 100%".into())
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let mut gc = args.removal.gc();
    (gc.max_size, gc.max_entries, gc.max_files) = (args.max_size, args.max_entries, args.max_files);
    (gc.max_age, gc.min_free) = (args.max_age, args.min_free);
    (gc.broken, gc.stale) = (args.broken, args.stale);
    (gc.grace, gc.keep_recent) = (args.grace, args.keep_recent);
    gc.policy = args.policy.into();
    gc.clock = match args.clock {
        ClockName::Auto => Clock::Auto,
        ClockName::Atime => Clock::Atime,
        ClockName::Mtime => Clock::Mtime,
    };
    stop_on_signals(&gc)?;
    let progress = Progress::new();
    let survey = args.removal.survey(&progress)?.without_foreign_sizes();
    let trimmed = gc.trim(args.removal.list(survey)?)?;
    let has_budget = args.max_size.or(args.max_entries).or(args.max_files).is_some()
        || args.max_age.is_some()
        || args.min_free.is_some();
    let request = if has_budget || args.broken || args.stale {
        Request::Trim
    } else {
        Request::OnlyLeftovers
    };
    Ok(args.removal.report(out, trimmed, request))
}
