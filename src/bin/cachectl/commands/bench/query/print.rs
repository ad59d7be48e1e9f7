use cachectl::query::Backend;
use cachectl::text;
use cachectl::units::format_size;

use super::Suite;
use super::measure::{Report, Steps};
use crate::commands::bench::phase;
use crate::ui::{self, Column, Output, Table};

pub fn report(out: &mut Output, report: &Report) {
    use Column::{Left, Right};
    out.field("query", 7, &report.sql);
    out.field("table", 7, &table_of(report));
    out.field("ran on", 7, &format!("{}, because {}", report.device, report.reason));
    writeln!(out);
    phase::print(out, coldest_first(report).map(|steps| &steps.phase));
    writeln!(out);
    let has_kernel = report.backend == Backend::Vulkan;
    let titles = [Some("SCAN"), Some("PLAN"), has_kernel.then_some("COMPILE"), Some("EXECUTE")];
    let titles = [Left("PHASE")].into_iter().chain(titles.into_iter().flatten().map(Right));
    let mut steps = Table::new(Vec::from_iter(titles));
    for it in coldest_first(report) {
        let times = [
            Some(it.scan_ms),
            Some(it.plan_ms),
            has_kernel.then_some(it.compile_ms),
            Some(it.execute_ms),
        ];
        let cells =
            [it.phase.name.clone()].into_iter().chain(times.into_iter().flatten().map(ui::millis));
        steps.row(Vec::from_iter(cells.map(Into::into)));
    }
    steps.print(out);
    let from_store = report.phases[0].phase.median_ms / report.phases[1].phase.median_ms;
    let hit_rate = report.hit_rate.map(ui::percent).unwrap_or_default();
    writeln!(out);
    out.field(
        "speed-up",
        10,
        &format!("over cold, {:.1}× when warm and {from_store:.1}× from the store", report.speedup),
    );
    out.field(
        "hit rate",
        10,
        &format!("{hit_rate} of scans: the warm runs, and the miss before them"),
    );
    let answers = match report.same_answer {
        true => "the same in every run",
        false => {
            "differ by rounding, since the GPU adds the floats of this query in no fixed order"
        }
    };
    out.field("answers", 10, answers);
    out.field("page cache", 10, page_cache(&[report]));
}

pub fn suite(out: &mut Output, Suite { statements, geometric_mean_ms }: &Suite) {
    use Column::{Left, Right};
    out.field("table", 10, &table_of(&statements[0]));
    out.field("page cache", 10, page_cache(&Vec::from_iter(statements)));
    out.field("times", 10, "medians");
    writeln!(out);
    let times = ["DISK", "COLD", "STORE", "WARM"].map(Right);
    let mut table =
        Table::new([&[Right("#")][..], &times, &[Left("ON"), Left("STATEMENT")]].concat());
    let mut add = |number: &str, times: Vec<f64>, backend: &str, what: &str| {
        let times = times.into_iter().map(ui::millis);
        let cells = [number.into()].into_iter().chain(times).chain([backend.into(), what.into()]);
        table.row(Vec::from_iter(cells.map(Into::into)));
    };
    for (number, it) in (1..).zip(statements) {
        let times = coldest_first(it).map(|steps| steps.phase.median_ms).collect();
        let backend = if it.backend == Backend::Cpu { "CPU" } else { "GPU" };
        add(&format!("{number}"), times, backend, &excerpt(&it.sql, statements));
    }
    let means = coldest_first(&statements[0]).map(|it| geometric_mean_ms[&it.phase.name]);
    add("", means.collect(), "", "geometric mean");
    table.print(out);
}

fn coldest_first(report: &Report) -> impl Iterator<Item = &Steps> + Clone {
    let (others, disk) = report.phases.split_at(3);
    disk.iter().chain(others)
}

fn table_of(report: &Report) -> String {
    let (file, scan) = (format_size(report.file_bytes), format_size(report.scan_bytes));
    format!("{}, {file} as CSV, {scan} in memory", ui::count(report.rows, "row"))
}

fn page_cache(reports: &[&Report]) -> &'static str {
    let is_warm = reports.iter().all(|it| it.page_cache_warm != Some(false));
    match (reports.iter().all(|it| it.page_cache_dropped), is_warm) {
        (true, true) => "emptied of the file before each disk run; warm for the others",
        (true, false) => "not warm, so every phase may include reading the disk",
        (false, _) => "kept the file, so disk only adds the start of a process",
    }
}

/// As much of a statement as fits beside its times in 80 columns: its start, or if another one
/// starts the same way, the part that differs.
fn excerpt(sql: &str, statements: &[Report]) -> String {
    const WIDTH: usize = 29;
    let one_line = |sql: &str| Vec::from_iter(sql.split_whitespace()).join(" ");
    let start = |sql: &str| text::where_it_differs(sql, sql, WIDTH);
    let sql = one_line(sql);
    let mut others = statements.iter().map(|it| one_line(&it.sql));
    let alike = others.find(|other| *other != sql && start(other) == start(&sql));
    text::where_it_differs(&sql, alike.as_ref().unwrap_or(&sql), WIDTH)
}
