//! The shell's own commands.

use cachectl::query::{Engine, TableInfo};
use cachectl::units::format_size;
use cachectl::{Error, MemoryStats, Result, text};
use serde::Serialize;
use serde_json::json;

use super::print::Format;
use super::shell::Shell;
use crate::ui::{self, Column, Table};

const HELP: &str = "\
SELECT … ;          Run a query; Tab completes names, and Ctrl-C stops it
.tables             List the tables, and which are cached
.schema [TABLE]     Show the columns and their types
.warm [TABLE]       Scan now, so that the first query is warm
.refresh [TABLE]    Scan again, even if the file looks unchanged
.cache stats        Show the counts of the scan and plan caches
.cache clear        Empty both caches
.profile on|off     Show the time of each phase, and the hits and misses
.help               Show this
.quit               Leave; so does Ctrl-D";

#[derive(Serialize)]
struct CacheStats {
    #[serde(flatten)]
    scans: MemoryStats,
    hit_rate: Option<f64>,
    plans: MemoryStats,
}

impl Shell<'_> {
    pub fn dot_command(&mut self, command: &str) -> Result<()> {
        let (name, argument) = command.split_once(char::is_whitespace).unwrap_or((command, ""));
        match (name, argument.trim()) {
            ("tables", "") => self.list(&self.engine.tables()),
            ("schema", table) => {
                self.scan(table, Engine::warm).map(|tables| self.describe(&tables))?
            }
            ("warm" | "refresh", table) => {
                let tables =
                    self.scan(table, if name == "warm" { Engine::warm } else { Engine::refresh })?;
                if self.format == Format::Table {
                    self.list(&tables);
                }
            }
            ("cache", "stats" | "") => self.cache_stats(),
            ("cache", "clear") => {
                self.engine.clear_scans();
                self.engine.clear_plans();
            }
            ("profile", switch @ ("on" | "off")) => self.profiles = switch == "on",
            ("help", _) => writeln!(self.out, "{HELP}"),
            ("quit" | "exit", "") => self.has_quit = true,
            _ => {
                return Err(Error::invalid(
                    "run",
                    format_args!("'.{command}'"),
                    "there is no such command; .help lists them",
                ));
            }
        }
        Ok(())
    }

    /// Of one table, or of all if none is named.
    fn scan(
        &self,
        table: &str,
        scan: fn(&Engine, &str) -> Result<TableInfo>,
    ) -> Result<Vec<TableInfo>> {
        let all = || self.engine.tables().into_iter().map(|table| table.name).collect();
        let names: Vec<_> =
            if table.is_empty() { all() } else { vec![table.trim_matches('"').to_owned()] };
        names
            .iter()
            .map(|name| scan(&self.engine, name).inspect(|table| ui::warn_all(&table.notices)))
            .collect()
    }

    fn list(&mut self, tables: &[TableInfo]) {
        use Column::{Elastic, Left, Right};
        if self.format == Format::Json {
            return self.out.json(&json!({"tables": tables}));
        }
        let mut listing = Table::new([
            Elastic("TABLE"),
            Right("ROWS"),
            Right("MEMORY"),
            Left("CACHED"),
            Elastic("FILE"),
        ]);
        for table in tables {
            listing.row([
                (&table.name).into(),
                table.rows.map(ui::number).unwrap_or_default().into(),
                table.bytes.map(format_size).unwrap_or_default().into(),
                if table.cached { "yes" } else { "no" }.into(),
                text::path(&table.path).into(),
            ]);
        }
        listing.print(self.out);
    }

    fn describe(&mut self, tables: &[TableInfo]) {
        use Column::{Elastic, Left};
        if self.format == Format::Json {
            return self.list(tables);
        }
        let mut listing = Table::new([Elastic("TABLE"), Elastic("COLUMN"), Left("TYPE")]);
        for (table, (name, kind)) in
            tables.iter().flat_map(|table| table.columns.iter().map(move |column| (table, column)))
        {
            listing.row([(&table.name).into(), name.into(), kind.to_string().into()]);
        }
        listing.print(self.out);
    }

    fn cache_stats(&mut self) {
        use Column::{Left, Right};
        let (scans, plans) = (self.engine.scan_stats(), self.engine.plan_stats());
        if self.format == Format::Json {
            return self.out.json(&CacheStats { scans, hit_rate: scans.hit_rate(), plans });
        }
        let titles = ["ENTRIES", "MEMORY", "HITS", "MISSES", "HIT RATE", "EVICTIONS"].map(Right);
        let mut listing = Table::new([&[Left("CACHE")], &titles[..]].concat());
        for (name, stats, memory) in
            [("scans", scans, format_size(scans.bytes)), ("plans", plans, String::new())]
        {
            listing.row([
                name.into(),
                ui::number(stats.entries).into(),
                memory.into(),
                ui::number(stats.hits).into(),
                ui::number(stats.misses).into(),
                stats.hit_rate().map(ui::percent).unwrap_or_default().into(),
                ui::number(stats.evictions).into(),
            ]);
        }
        listing.print(self.out);
    }
}
