//! Cut, flipped and zeroed bytes: never a panic, and a cut file is never called sound.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use cachectl::{Entry, Status, Survey};
use proptest::prelude::*;

use crate::support::manifest::{LAYOUT_2, LAYOUT_3, write_entry};
use crate::support::{Scratch, files_under, seeded};

/// The healthy sample, and an entry of each manifest layout.
fn sound_files() -> (Scratch, Vec<PathBuf>) {
    let scratch = Scratch::with_sample("healthy");
    write_entry(&scratch, LAYOUT_2, "key");
    write_entry(&scratch, LAYOUT_3, "key");
    let mut files = files_under(&scratch.root);
    files.retain(|file| file.extension().unwrap() != "py");
    (scratch, files)
}

/// Examines the entry that a file belongs to, again and again with other contents.
struct Subject {
    path: PathBuf,
    file: fs::File,
    original: Vec<u8>,
    id: String,
}

impl Subject {
    fn new(path: &Path) -> Self {
        let entries = Survey::new(path.parent()).list().unwrap().verify().entries;
        let entry = entries
            .iter()
            .find(|entry| entry.files.iter().any(|name| path.ends_with(name)))
            .unwrap();
        let file = fs::File::options().write(true).open(path).unwrap();
        Self { path: path.into(), file, original: fs::read(path).unwrap(), id: entry.id.clone() }
    }

    fn with(&self, bytes: &[u8]) -> Entry {
        self.file.write_all_at(bytes, 0).unwrap();
        self.file.set_len(bytes.len() as u64).unwrap();
        // A broken file that was only just written would get a second look, which takes time.
        self.file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        Survey::new(self.path.parent()).entry(&self.id).list().unwrap().verify().entries.remove(0)
    }
}

impl Drop for Subject {
    fn drop(&mut self) {
        self.with(&self.original);
    }
}

#[test]
fn every_proper_prefix_is_broken() {
    let (_scratch, files) = sound_files();
    let chosen = ["discount", "guf-", ".mlirbc", ".manifest"];
    for file in files.iter().filter(|file| file.extension().unwrap() != "sym") {
        if !chosen.iter().any(|part| file.to_str().unwrap().contains(part)) {
            continue;
        }
        let subject = Subject::new(file);
        // Its old time alone makes a wrapper's data suspect.
        let findings = subject.with(&subject.original).findings;
        assert!(findings.iter().all(|it| it.status == Status::Ok || it.code == "old-wrapper"));
        for length in 0..subject.original.len() {
            let entry = subject.with(&subject.original[..length]);
            assert_eq!(entry.status, Status::Broken, "{length} bytes of {file:?}");
        }
    }
}

#[test]
fn every_flipped_manifest_byte_is_broken() {
    let (_scratch, files) = sound_files();
    for file in files.iter().filter(|file| file.extension().unwrap() == "manifest") {
        let subject = Subject::new(file);
        for at in 0..subject.original.len() {
            let mut bytes = subject.original.clone();
            bytes[at] ^= 2;
            assert_eq!(subject.with(&bytes).status, Status::Broken, "byte {at} of {file:?}");
        }
    }
}

#[test]
fn a_zeroed_sector_of_the_machine_code_is_broken() {
    let scratch = Scratch::with_sample("healthy");
    let subject = Subject::new(&scratch.path("project/__pycache__/kernels.total-18.py311.1.nbc"));
    let find = |magic: &[u8]| memchr::memmem::find(&subject.original, magic).unwrap();
    for start in (find(b"\x7fELF")..find(b"BC\xc0\xde")).step_by(64) {
        let mut bytes = subject.original.clone();
        bytes[start..start + 512].fill(0);
        assert_eq!(subject.with(&bytes).status, Status::Broken, "zeroes from byte {start}");
    }
}

#[test]
fn a_pickle_that_runs_a_program_is_broken_and_is_not_run() {
    let scratch = Scratch::new();
    scratch.write("k.f-1.py311.nbi", b"\x80\x02cposix\nsystem\nX\x09\0\0\0touch ran\x85R.");
    scratch.run("verify .").exits(1).says("would call posix.system");
    assert!(!scratch.path("ran").exists());
}

#[test]
fn an_index_cannot_send_us_to_another_file() {
    let scratch = Scratch::with_sample("healthy");
    let subject = Subject::new(&scratch.path("project/__pycache__/kernels.total-18.py311.nbi"));
    let mut bytes = subject.original.clone();
    let at = memchr::memmem::find(&bytes, b"kernels.total").unwrap();
    bytes[at..at + 3].copy_from_slice(b"../");
    assert_eq!(subject.with(&bytes).findings[0].code, "bad-reference");
}

#[test]
fn damaged_bytes_get_a_verdict_with_a_reason() {
    let (_scratch, files) = sound_files();
    let subjects: Vec<_> = files.iter().map(|file| Subject::new(file)).collect();
    let byte = prop_oneof![any::<u8>(), Just(0), Just(0xff)];
    let edits = prop::collection::vec((any::<prop::sample::Index>(), 1..9usize, byte), 1..4);
    proptest!(seeded(2000), |(which in 0..subjects.len(), edits in edits)| {
        let subject = &subjects[which];
        let mut bytes = subject.original.clone();
        for (at, length, byte) in edits {
            let at = at.index(bytes.len());
            bytes.iter_mut().skip(at).take(length).for_each(|old| *old = byte);
        }
        let entry = subject.with(&bytes);
        prop_assert!(entry.status == Status::Ok || entry.findings[0].status == entry.status);
        // What a file makes us keep stays in proportion to the file.
        prop_assert!(serde_json::to_vec(&entry).unwrap().len() < 8 * bytes.len() + 8192);
        subject.with(&subject.original);
    });
}
