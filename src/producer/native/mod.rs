//! cachectl's own store, as `docs/store.md` lays it out: a marker, counters, and a file per entry.

pub(crate) mod counters;
pub(crate) mod marker;
pub(crate) mod record;

use std::io;
use std::path::PathBuf;

use self::counters::Counters;
use self::record::{ReadError, Record};
use crate::entry::Code;
use crate::error::{Error, Result};
use crate::format::shipping::{Arrival, Packing, Placement, Refusal, Rules, Shipping};
use crate::format::{
    About, CacheFile, Check, Claim, Depth, Exam, Format, LastUse, Location, Lock, MissHints, Proof,
    Role, disown, with_role,
};
use crate::fs::{Dir, Temporary, cache_home, path_from_env, vanished};
use crate::producer::tag;
use crate::text::{self, is_hex};

pub(crate) const NAME: &str = "native";
pub(crate) const ENTRY_SUFFIX: &str = ".cachectl";

/// The attributes that come from the store, and that users cannot set.
pub(crate) const ATTRIBUTES: &[&str] = &["key", "sidecar", "version"];

/// The variable that moves the exact cache's store, and the attribute that marks its entries.
pub(crate) const EXACT_STORE: &str = "CACHECTL_EXACT_STORE";
pub(crate) const PRODUCER: &str = "producer";
pub(crate) const EXACT_PRODUCER: &str = "numba-exact";

const STEM: usize = 64;

pub(crate) struct Native;

impl Format for Native {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: NAME,
                attributes: ATTRIBUTES,
                has_writers_attributes: true,
                requires_expected_keys: true,
                location: Location {
                    defaults: || Vec::from_iter(default_exact_store()),
                    variable: Some(EXACT_STORE),
                    cache_of: |dir| {
                        if dir.file_name().is_some_and(|name| is_hex(name.as_encoded_bytes(), 2)) {
                            dir.parent()
                        } else {
                            Some(dir)
                        }
                    },
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "whatever its writer hashed into the key",
                    ..MissHints::NONE
                },
                last_use: LastUse::Modified,
                has_costs: true,
                // A name is only a hash, so the report needs the record that is about to go.
                named_at: Depth::Attributes,
                ..About::DEFAULT
            }
        }
    }

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        let is_entry = |name: &[u8]| {
            name.strip_suffix(ENTRY_SUFFIX.as_bytes()).is_some_and(|stem| is_hex(stem, STEM))
        };
        if is_entry(name) {
            Some(Claim::new(0..STEM, Role::publisher(0)))
        } else if is_housekeeping(name) {
            Some(Claim::whole(name, Role::HOUSEKEEPING))
        } else {
            Temporary::final_name(name)
                .filter(|name| is_entry(name) || is_housekeeping(name))
                .map(|_| Claim::whole(name, Role::TEMPORARY))
        }
    }

    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        if !is_in_store(dir, files)? {
            disown(files);
        }
        Ok(())
    }

    /// A file starts with its writer's own bytes, so only the place can tell. `group` has read the
    /// store's marker.
    fn prove(&self, _: &Dir, _: &[CacheFile]) -> io::Result<Proof> {
        Ok(Proof::Proven)
    }

    fn examine(&self, exam: &mut Exam) {
        let name = &*exam.files[0].name;
        let Ok((file, meta)) = exam.accessed(name, exam.dir.open(name)) else { return };
        exam.entry.attr("version", marker::VERSION.to_string());
        let checked = Record::read(&file, meta.bytes).and_then(|record| {
            describe(exam, &record);
            if !name.starts_with(record::stem(&record.key).as_bytes())
                || !name.starts_with(exam.dir.place.name())
            {
                return Err(ReadError::Damaged(
                    "it was moved, and is not where its key is looked up".into(),
                ));
            }
            if exam.depth == Depth::Everything { record.verify_file(&file) } else { Ok(()) }
        });
        match checked {
            Ok(()) => exam.checked(name, Check::Hash),
            Err(ReadError::Io(cause)) => _ = exam.accessed::<()>(name, Err(cause)),
            Err(ReadError::Damaged(cause)) => {
                exam.report(
                    Code::BadEntry,
                    format!("{}: {cause}. It reads as a miss", text::bytes(name)),
                );
            }
        }
    }

    fn lookups(&self, dir: &Dir, reset: bool) -> io::Result<Option<(u64, u64)>> {
        let counts = if reset {
            Counters::open(dir).and_then(|counters| {
                counters.update(|counts| {
                    (std::mem::take(&mut counts.hits), std::mem::take(&mut counts.misses))
                })
            })
        } else {
            Counters::peek(dir).map(|counts| (counts.hits, counts.misses))
        };
        counts.or_else(|cause| if vanished(&cause) { Ok((0, 0)) } else { Err(cause) }).map(Some)
    }

    fn shipping(&self) -> Option<&'static dyn Shipping> {
        Some(&Native)
    }

    /// A writer holds a lock on its temporary file. One that we cannot open may still be removable.
    fn locks(&self, files: &[CacheFile]) -> Vec<Lock> {
        let temporaries = with_role(files, Role::TEMPORARY);
        temporaries.map(|file| Lock::EntryIfReadable(file.name.to_vec())).collect()
    }
}

impl Shipping for Native {
    fn rules(&self) -> Rules {
        let needs_housekeeping = |name: &[u8]| name == marker::NAME.as_bytes();
        Rules { needs_housekeeping, is_private: true, ..Rules::DEFAULT }
    }

    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        let is_exact = packing.entry.values(PRODUCER) == [EXACT_PRODUCER];
        packing.record(PRODUCER, is_exact.then_some(EXACT_PRODUCER));
        Ok(())
    }

    /// Only the exact cache has a known place. Any other store is where its program wants it.
    fn place(&self, arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
        let entry = arrival.entry;
        if arrival.wants_known_place() && !entry.is_housekeeping {
            let store = exact_store().filter(|_| entry.fact(PRODUCER).is_some());
            *placement =
                arrival.known_place(store, entry.dir.as_path().file_name().unwrap_or_default());
        }
        Ok(())
    }
}

pub(crate) fn exact_store() -> Option<PathBuf> {
    path_from_env(EXACT_STORE).or_else(default_exact_store)
}

fn default_exact_store() -> Option<PathBuf> {
    Some(cache_home()?.join("cachectl/numba"))
}

/// Nothing in a store is ours to judge or remove until its marker says which version it is.
fn is_in_store(dir: &Dir, files: &[CacheFile]) -> Result<bool> {
    if files.iter().any(|file| &*file.name == marker::NAME.as_bytes()) {
        return marker::read(dir, "").map(|marker| marker.is_some());
    }
    if !is_hex(dir.place.name(), 2) || !files.iter().any(|file| file.role() != Role::HOUSEKEEPING) {
        return Ok(false);
    }
    match marker::read(dir, "../") {
        Ok(Some(_)) => Ok(true),
        Ok(None) => {
            let cause =
                format!("it holds a store's entries, but its parent has no {} file", marker::NAME);
            Err(Error::invalid("read", text::path(&dir.place.path), cause))
        }
        // The store's own directory reports this, once and not for each shard.
        Err(_) if dir.place.depth > 0 => Ok(false),
        Err(error) => Err(error),
    }
}

pub(crate) fn is_housekeeping(name: &[u8]) -> bool {
    [marker::NAME, counters::NAME, tag::NAME].iter().any(|known| name == known.as_bytes())
}

fn describe(exam: &mut Exam, record: &Record) {
    let entry = &mut *exam.entry;
    entry.name.clone_from(&record.key);
    (entry.created, entry.cost) = (record.created(), record.cost());
    // The exact cache gives Numba's version in place of the store's.
    let is_writers = |name: &str| name == "version" || !ATTRIBUTES.contains(&name);
    for (name, values) in record.attrs.iter().filter(|(name, _)| is_writers(name)) {
        entry.attrs.insert(name.clone(), values.clone());
    }
    entry.attr("key", &record.key);
    for part in &record.parts {
        let label = part.name.as_ref().map_or("blob".into(), |name| format!("sidecar {name}"));
        entry.parts.push(format!("{label}: {} bytes, sha256 {}", part.bytes, part.sha256));
        if let Some(name) = &part.name {
            entry.attr("sidecar", name);
        }
    }
    exam.key_is_attributes();
}
