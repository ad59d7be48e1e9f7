//! An archive's entries as shelves, for the commands that only look.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::read::{self, Sink};
use crate::catalog::Survey;
use crate::entry::{Code, Entry, Finding, Status};
use crate::error::{Error, Result};
use crate::format::shelf::{Item, Removal, RemovalOptions, RemovalStatus, Table};
use crate::format::{About, CacheFile, Context, Depth, Examined, Shape};
use crate::fs::{ListedDir, Meta, Rights, open_path};
use crate::manifest::ManifestEntry;
use crate::python::Interpreter;
use crate::ship::Producer;
use crate::text;

struct Archive {
    path: PathBuf,
    records: Vec<ManifestEntry>,
    context: Context,
    /// One for each record, once contents were asked for.
    examined: OnceLock<Result<Vec<Option<Entry>>>>,
}

/// The entries of one format in one of the archive's directories.
struct Part {
    archive: Arc<Archive>,
    producer: Producer,
    path: PathBuf,
    /// Each one's position in the manifest, and its files.
    entries: Vec<(usize, Vec<CacheFile>)>,
}

impl Survey {
    /// Looks at the entries of an archive too. Counting them reads only its manifest. To check them,
    /// it is unpacked into the temporary directory for a moment.
    ///
    /// ```
    /// let catalog = cachectl::Survey::default().archive("tests/data/archive-v1.tar.zst").list()?;
    /// assert_eq!(catalog.stats().by_format.len(), 3);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn archive(mut self, path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        self.tables.push(Arc::new(move |interpreter| parts(&path, interpreter)));
        self
    }
}

fn open(path: &Path) -> Result<(File, Meta)> {
    open_path(path).map_err(|cause| Error::io("open", path, cause))
}

fn parts(given: &Path, interpreter: Option<&Interpreter>) -> Result<Vec<Box<dyn Table>>> {
    let (file, meta) = open(given)?;
    let records = read::manifest(file, &text::path(given))?.entries;
    let path = given.canonicalize().map_err(|cause| Error::io("open", given, cause))?;
    let context = Context::for_moving(interpreter.cloned());
    let archive = Arc::new(Archive { path, records, context, examined: OnceLock::new() });
    let (mut parts, written) = (BTreeMap::new(), Meta { accessed: meta.modified, ..meta });
    for (at, record) in archive.records.iter().enumerate().filter(|it| !it.1.is_housekeeping) {
        let Some(producer) = Producer::named(&record.format) else { continue };
        let part = parts.entry((&record.dir, &record.format)).or_insert_with(|| {
            let path = archive.path.iter().chain(record.dir.as_path()).collect();
            Part { archive: archive.clone(), producer, path, entries: Vec::new() }
        });
        part.entries.push((at, producer.files_of(record, &written)));
    }
    Ok(parts.into_values().map(|part| Box::new(part) as _).collect())
}

impl Archive {
    fn examined(&self) -> &Result<Vec<Option<Entry>>> {
        // All threads of the usual pool may be waiting for this, so it gets a pool of its own.
        let apart = || {
            let pool = rayon::ThreadPoolBuilder::new().build();
            let pool =
                pool.map_err(|cause| Error::io("check", &self.path, std::io::Error::other(cause)))?;
            pool.install(|| self.examine_all())
        };
        self.examined.get_or_init(|| {
            std::thread::scope(|scope| scope.spawn(apart).join().expect("it does not panic"))
        })
    }

    fn examine_all(&self) -> Result<Vec<Option<Entry>>> {
        let failed = |cause| Error::io("write into", std::env::temp_dir(), cause);
        let temporary = tempfile::tempdir().map_err(failed)?;
        let top = ListedDir::root(temporary.path()).and_then(|it| it.open()).map_err(failed)?;
        let (rights, mut dirs) = (Rights::at(temporary.path()).private(), BTreeMap::new());
        for record in &self.records {
            if !dirs.contains_key(&record.dir) {
                dirs.insert(
                    &record.dir,
                    top.make_directory(&record.dir, rights).map_err(failed)?.place,
                );
            }
        }
        let sinks = self.records.iter().map(|it| (it, Some(Sink { dir: &dirs[&it.dir], rights })));
        let sinks = Vec::from_iter(sinks);
        read::read(open(&self.path)?.0, &text::path(&self.path), |_, members| {
            members.extract(&sinks, &|_| {})
        })?;
        let examine = |record: &ManifestEntry| {
            let producer = Producer::named(&record.format).filter(|_| !record.is_housekeeping);
            let dir = dirs[&record.dir].open().map_err(failed)?;
            Ok(producer.map(|producer| producer.examine_copy(record, &dir, &self.context).entry))
        };
        self.records.par_iter().map(examine).collect()
    }
}

impl Table for Part {
    fn about(&self) -> &'static About {
        self.producer.format.about()
    }

    fn path(&self) -> &Path {
        &self.path
    }

    fn len(&self) -> usize {
        self.entries.len()
    }

    fn item(&self, position: usize) -> Item<'_> {
        let (at, files) = &self.entries[position];
        Item { name: &self.archive.records[*at].key, ..Item::of_files(files, Shape::Whole, 0) }
    }

    fn examine(&self, position: usize, depth: Depth) -> Examined {
        let (at, mut entry) =
            (self.entries[position].0, self.item(position).to_entry(self.about().name, &self.path));
        entry.name = self.archive.records[at].name.to_string();
        match (depth > Depth::Names).then(|| self.archive.examined()) {
            None => return entry.into(),
            Some(Ok(all)) => {
                let Some(Entry { cost, findings, attrs, parts, .. }) = all[at].clone() else {
                    return entry.into();
                };
                entry = Entry { cost, findings, attrs, parts, ..entry };
                // Where a source is depends on where the entry is installed.
                entry.attrs.retain(|name, _| name != "source");
                entry.checked.hash_bytes = entry.bytes;
            }
            Some(Err(error)) if error.kind() == crate::error::ErrorKind::Invalid => {
                let cause = format!("the archive cannot be unpacked: {}", error.cause());
                entry.findings.push(Finding::new(Code::BadArchive, cause));
            }
            Some(Err(error)) => {
                entry.findings.push(Finding::new(Code::Unreadable, error.to_string()))
            }
        }
        entry.conclude(Status::Ok);
        entry.into()
    }

    fn remove(&self, positions: &[usize], _: &RemovalOptions) -> Vec<Removal> {
        let error = Error::invalid(
            "remove from",
            text::path(&self.archive.path),
            "an archive does not change",
        );
        positions
            .iter()
            .map(|_| Removal::untouched(RemovalStatus::Failed(error.clone().into())))
            .collect()
    }

    fn commit(&self, _: &mut Vec<String>) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}
