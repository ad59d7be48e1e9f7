use std::path::PathBuf;

use cachectl::workflow::{Change, Fingerprint, Hit, Plan, Reuse, Schedule, open_cache};
use cachectl::{Error, Result, text};
use clap::ValueHint;
use serde::{Serialize, Serializer};

use crate::ui::{self, BOLD, Cell, Column, DIM, Exit, GREEN, Output, Table, YELLOW};

/// The fingerprint of each output port of a workflow, and what would have to run
///
/// Reads a physical plan, or a workflow exported from Texera's editor. With --in and --port, exits 1
/// if that port is a miss.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl key dag workflow.json
  cachectl key dag workflow.json --against yesterday.json
  cachectl key dag workflow.json --workflow 7 --in postgres://db/texera_db")]
pub struct Args {
    /// The plan, in JSON
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,

    /// Only this port: OPERATOR, OPERATOR:N or its full name; repeatable
    #[arg(long)]
    port: Vec<String>,

    /// Look every port up in this store or postgres:// URL, and choose what to skip
    #[arg(long = "in", value_name = "CACHE", value_hint = ValueHint::DirPath)]
    cache: Option<PathBuf>,

    /// The workflow whose entries count [default: the export's wid, else 0]
    #[arg(long, value_name = "ID")]
    workflow: Option<i32>,

    /// List the ports that differ from this older plan, and the edits that did it
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    against: Option<PathBuf>,

    /// Draw the plan and its regions as a Mermaid flowchart
    #[arg(long, conflicts_with_all = ["json", "against", "port"])]
    mermaid: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    ports: Vec<Port<'a>>,
    #[serde(flatten)]
    schedule: &'a Schedule,
    #[serde(skip_serializing_if = "Option::is_none")]
    changed: Option<Vec<Change>>,
}

#[derive(Serialize)]
struct Port<'a> {
    port: &'a str,
    operator: &'a str,
    hash: &'a str,
    /// Built one at a time, since together they grow with the square of the plan.
    #[serde(rename = "payload", serialize_with = "payload")]
    fingerprint: &'a Fingerprint<'a>,
    hit: Option<bool>,
    reused: bool,
    #[serde(flatten)]
    entry: Option<&'a Hit>,
}

fn payload<S: Serializer>(port: &&Fingerprint, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&port.payload_without_secrets())
}

fn short_name(port: &Fingerprint) -> String {
    format!("{}:{}", port.operator, port.number)
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<Exit> {
    let (plan, old) =
        (Plan::from_file(&args.file)?, args.against.as_ref().map(Plan::from_file).transpose()?);
    let (looked_up, schedule) = (args.cache.is_some(), schedule(&args, &plan)?);
    if args.mermaid {
        out.raw(|to| to.write_all(plan.to_mermaid(looked_up.then_some(&schedule)).as_bytes()));
        return Ok(Exit::Done);
    }
    let fingerprints = plan.fingerprints()?;
    let is_named = |port: &Fingerprint, name: &String| {
        [&port.port, &port.operator, &short_name(port)].contains(&name)
    };
    if let Some(unknown) =
        args.port.iter().find(|name| !fingerprints.iter().any(|port| is_named(port, name)))
    {
        return Err(Error::invalid(
            "find the port",
            format_args!("'{unknown}'"),
            "the plan has none such; without --port, all are listed",
        ));
    }
    let ports = fingerprints.iter().zip(&schedule.hits).zip(&schedule.reused).map(
        |((fingerprint, entry), &reused)| {
            let Fingerprint { port, operator, hash, .. } = fingerprint;
            Port {
                port,
                operator,
                hash,
                fingerprint,
                hit: looked_up.then_some(entry.is_some()),
                reused,
                entry: entry.as_ref(),
            }
        },
    );
    let ports: Vec<_> = ports
        .filter(|port| {
            args.port.is_empty() || args.port.iter().any(|name| is_named(port.fingerprint, name))
        })
        .collect();
    let mut changed = old.map(|old| plan.changes_since(&old));
    if let Some(changed) = changed.as_mut().filter(|_| !args.port.is_empty()) {
        changed.retain(|change| ports.iter().any(|port| port.port == change.port));
    }
    let is_miss = !args.port.is_empty() && ports.iter().any(|port| port.hit == Some(false));
    let report = Report { ports, schedule: &schedule, changed };
    if json {
        out.json(&report)
    } else {
        print(out, &report, looked_up)
    }
    Ok(if is_miss { Exit::No } else { Exit::Done })
}

fn schedule(args: &Args, plan: &Plan) -> Result<Schedule> {
    let Some(place) = &args.cache else { return Reuse::without_cache().schedule(plan) };
    let Some(cache) = open_cache(place)? else {
        ui::note(&format!(
            "there is no store at {} yet, so every port is a miss",
            text::path(place)
        ));
        return Reuse::without_cache().schedule(plan);
    };
    let workflow = args.workflow.or(plan.workflow());
    let schedule = Reuse::new(&*cache, workflow.unwrap_or(0)).schedule(plan)?;
    if plan.is_export() && !place.is_dir() {
        ui::note(
            "an export has no compiled schemas, so it can never hit a row that Texera wrote; only \
             rows that cachectl wrote for this export count",
        );
    } else if workflow.is_none() && schedule.hits.iter().all(Option::is_none) {
        ui::note("looked among the entries of workflow 0; --workflow chooses another");
    }
    Ok(schedule)
}

fn print(out: &mut Output, report: &Report, looked_up: bool) {
    if let Some(changed) = &report.changed {
        print_changes(out, changed, report.ports.len());
    } else if !looked_up {
        // As sha256sum prints, so that a line can be cut or searched.
        for port in &report.ports {
            writeln!(out, "{}  {}", port.hash, text::printable(&short_name(port.fingerprint)));
        }
    }
    if looked_up {
        print_ports(out, &report.ports);
        print_regions(out, report.schedule);
    }
}

fn print_changes(out: &mut Output, changed: &[Change], ports: usize) {
    for change in changed {
        writeln!(out, "{BOLD}{}:{}{BOLD:#}", text::printable(&change.operator), change.number);
        for cause in &change.causes {
            out.wrapped("  ", 4, &format!("{}: {}", cause.operator, cause.edit));
        }
    }
    writeln!(out, "{} of {} changed.", ui::number(changed.len()), ui::count(ports, "port"));
}

fn print_ports(out: &mut Output, ports: &[Port]) {
    use Column::{Elastic, Left, Right};
    let location = if out.is_terminal() { Elastic("RESULT") } else { Left("RESULT") };
    let mut table =
        Table::new([Left("PORT"), Left("HASH"), Left("CACHE"), Right("TUPLES"), location]);
    for Port { fingerprint, hash, reused, entry, .. } in ports {
        table.row([
            short_name(fingerprint).into(),
            Cell::styled(&hash[..12], DIM),
            match (entry, reused) {
                (None, _) => Cell::styled("miss", YELLOW),
                (_, true) => Cell::styled("hit, read", GREEN),
                (_, false) => "hit".into(),
            },
            entry.and_then(|hit| hit.tuples).map(ui::number).unwrap_or_default().into(),
            entry.map_or("", |hit| &hit.location).into(),
        ]);
    }
    table.print(out);
}

fn print_regions(out: &mut Output, schedule: &Schedule) {
    writeln!(out);
    for (number, region) in (1..).zip(&schedule.regions) {
        let (style, kind) = if region.skipped { (GREEN, "skip   ") } else { (YELLOW, "execute") };
        out.wrapped(
            &format!("Region {number}  {style}{kind}{style:#}  "),
            19,
            &region.operators.join(", "),
        );
    }
    let (skipped, all) = (schedule.skip.len(), schedule.skip.len() + schedule.execute.len());
    let saved = ui::millis(schedule.saved.as_secs_f64() * 1e3);
    let saving = match schedule.unknown_costs {
        _ if skipped == 0 => String::new(),
        0 => format!(", and saves about {saved}"),
        unknown if unknown == skipped => "; their costs are not known".into(),
        unknown => format!(", and saves about {saved}, not counting {unknown} of unknown cost"),
    };
    writeln!(out);
    out.wrapped(
        "",
        2,
        &format!("That skips {} of {}{saving}.", ui::number(skipped), ui::count(all, "operator")),
    );
}
