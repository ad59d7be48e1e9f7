//! Turns the names that a walk meets into shelves of entries.

use std::hash::BuildHasher;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::directory::DirectoryShelf;
use super::shelf::Shelf;
use crate::Error;
use crate::format::{CacheFile, Claim, Format};
use crate::walk::{Dir, Visitor};

pub(super) struct Grouper {
    pub formats: Vec<&'static dyn Format>,
    pub shelves: Mutex<Vec<Box<dyn Shelf>>>,
    pub errors: Mutex<Vec<Error>>,
    pub foreign_files: AtomicU64,
}

impl Grouper {
    pub fn new(formats: Vec<&'static dyn Format>) -> Self {
        Self {
            formats,
            shelves: Mutex::default(),
            errors: Mutex::default(),
            foreign_files: 0.into(),
        }
    }

    /// Returns how many of the files turned out to be foreign.
    fn shelve(&self, dir: &Dir, mut files: Vec<CacheFile>) -> usize {
        let (format, claimed) = (self.formats[usize::from(files[0].claim.format)], files.len());
        if let Err(error) = format.confirm(dir, &mut files) {
            self.errors.lock().unwrap().push(error);
            return claimed;
        }
        let foreign = claimed - files.len();
        if !files.is_empty() {
            let shelf = DirectoryShelf::new(format, dir.place.clone(), files);
            self.shelves.lock().unwrap().push(Box::new(shelf));
        }
        foreign
    }
}

impl Visitor for Grouper {
    type Claim = Claim;

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        (0..).zip(&self.formats).find_map(|(position, format)| {
            let mut claim = format.claim(name)?;
            claim.format = position;
            claim.hash =
                foldhash::fast::FixedState::default().hash_one(claim.entry_name(name)) as u32;
            Some(claim)
        })
    }

    fn visit(&self, dir: &Dir, mut files: Vec<CacheFile>, mut foreign: u64) {
        files.par_sort_unstable_by(|a, b| {
            (a.claim.format, a.claim.hash).cmp(&(b.claim.format, b.claim.hash)).then_with(|| {
                (a.entry_name(), a.claim.role, &a.name).cmp(&(
                    b.entry_name(),
                    b.claim.role,
                    &b.name,
                ))
            })
        });
        while let Some(last) = files.last() {
            let start = files.partition_point(|file| file.claim.format < last.claim.format);
            // `split_off(0)` would copy what may be millions of files.
            let of_format =
                if start == 0 { std::mem::take(&mut files) } else { files.split_off(start) };
            foreign += self.shelve(dir, of_format) as u64;
        }
        self.foreign_files.fetch_add(foreign, Ordering::Relaxed);
    }
}
