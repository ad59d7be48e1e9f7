//! The text format that node_exporter's textfile collector reads.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::PathBuf;
use std::time::UNIX_EPOCH;

use cachectl::{Bucket, Cache, Totals, text};

use super::Answer;

type Measure = (&'static str, &'static str, fn(&Totals) -> u64);

const MEASURES: [Measure; 4] = [
    ("entries", "Cache entries", |totals| totals.entries),
    ("files", "Files of cache entries", |totals| totals.files),
    ("bytes", "Apparent size of cache entries", |totals| totals.bytes),
    ("disk_bytes", "Size of cache entries on disk", |totals| totals.disk_bytes),
];

/// The `path` label keeps the files of several caches from clashing in one collector.
pub fn render(answer: &Answer, paths: &[PathBuf]) -> String {
    let absolute = |path: &PathBuf| path.canonicalize().unwrap_or_else(|_| path.clone());
    let paths: Vec<_> = paths.iter().map(|path| text::path(&absolute(path)).into_owned()).collect();
    let mut metrics = Metrics { text: String::new(), path: label("path", &paths.join(",")) };
    let stats = &answer.stats;
    for (name, help, measure) in MEASURES {
        metrics.single(name, "gauge", help, measure(&stats.total));
    }
    metrics.single("foreign_files", "gauge", "Files that belong to no cache", stats.foreign_files);
    metrics.single("foreign_bytes", "gauge", "Apparent size of foreign files", stats.foreign_bytes);
    let housekeeping = "Locks, directories and headers that are in no entry";
    metrics.single("housekeeping_files", "gauge", housekeeping, stats.housekeeping_files);
    metrics.single(
        "errors",
        "gauge",
        "Places that could not be listed",
        answer.errors.len() as u64,
    );
    if let Some(lookups) = answer.lookups {
        metrics.single("hits_total", "counter", "Lookups in stores that hit", lookups.hits);
        metrics.single("misses_total", "counter", "Lookups in stores that missed", lookups.misses);
    }
    metrics.breakdown("format", "", "format", &stats.by_format);
    metrics.caches(&stats.caches);
    metrics.breakdown("age", "", "last_used", &stats.by_age);
    if let Some(by) = &answer.by {
        metrics.breakdown("group", &format!(",{}", label("key", by.key)), "value", &by.groups);
    }
    metrics.text
}

struct Metrics {
    text: String,
    path: String,
}

impl Metrics {
    fn declare(&mut self, name: &str, kind: &str, help: &str) {
        let _ =
            writeln!(self.text, "# HELP cachectl_{name} {help}.\n# TYPE cachectl_{name} {kind}");
    }

    fn single(&mut self, name: &str, kind: &str, help: &str, value: u64) {
        self.declare(name, kind, help);
        let _ = writeln!(self.text, "cachectl_{name}{{{}}} {value}", self.path);
    }

    fn caches(&mut self, caches: &[Cache]) {
        for (name, help, measure) in MEASURES {
            self.per_cache(name, help, caches, |cache| measure(&cache.totals));
        }
        let seconds = |cache: &Cache| {
            cache.last_used.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
        };
        self.per_cache(
            "last_used_timestamp_seconds",
            "The latest use of an entry",
            caches,
            seconds,
        );
    }

    fn per_cache(
        &mut self,
        name: &str,
        help: &str,
        caches: &[Cache],
        measure: impl Fn(&Cache) -> u64,
    ) {
        self.declare(&format!("cache_{name}"), "gauge", &format!("{help}, by cache"));
        let labels = |cache: &Cache| {
            format!(
                "{},{}",
                label("place", &text::path(&cache.path)),
                label("format", cache.format)
            )
        };
        for (labels, value) in
            caches.iter().map(|cache| (labels(cache), measure(cache))).collect::<BTreeMap<_, _>>()
        {
            let _ = writeln!(self.text, "cachectl_cache_{name}{{{},{labels}}} {value}", self.path);
        }
    }

    fn breakdown(&mut self, prefix: &str, fixed_labels: &str, key: &str, buckets: &[Bucket]) {
        for (name, help, measure) in [MEASURES[0], MEASURES[3]] {
            let name = format!("{prefix}_{name}");
            self.declare(&name, "gauge", &format!("{help}, by {prefix}"));
            // Escaping can make two labels alike, and one repeated series spoils the whole file.
            let mut series = BTreeMap::<_, u64>::new();
            for bucket in buckets {
                *series.entry(label(key, &bucket.label)).or_default() += measure(&bucket.totals);
            }
            for (label, value) in series {
                let _ = writeln!(
                    self.text,
                    "cachectl_{name}{{{}{fixed_labels},{label}}} {value}",
                    self.path
                );
            }
        }
    }
}

fn label(key: &str, value: &str) -> String {
    format!("{key}=\"{}\"", text::printable(value).replace('\\', r"\\").replace('"', "\\\""))
}
