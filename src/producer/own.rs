//! cachectl's own files in a producer's cache: the seal, and what a killed `unpack`, `relocate` or
//! `seal` leaves. There are no entries of this format, only debris.

use std::io;
use std::path::Path;

use crate::format::proof::by_starts;
use crate::format::{
    About, CacheFile, Claim, Exam, Format, Location, Lock, Proof, Role, with_role,
};
use crate::fs::{Dir, MARKER_SUFFIX, MARKER_TEXT, Staging, Temporary, names_upwards};
use crate::manifest::SEAL_NAME;

pub(crate) const NAME: &str = "cachectl";

pub(crate) struct Own;

impl Format for Own {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: NAME,
                location: Location { is_shared: |_| true, ..Location::NONE },
                ..About::DEFAULT
            }
        }
    }

    fn reach(&self, dir: &Path) -> Option<usize> {
        Some(names_upwards(dir).position(Staging::is_name).map_or(0, |level| level + 1))
    }

    fn claim(&self, path: &[u8]) -> Option<Claim> {
        if !path.starts_with(b".cachectl-") {
            return None;
        }
        match memchr::memchr(b'/', path) {
            Some(end) if path.ends_with(b"/") => Some(Claim::new(0..end, Role::DIRECTORY)),
            Some(end) => Some(Claim::new(0..end, Role::TEMPORARY)),
            None if path == SEAL_NAME.as_bytes() => Some(Claim::whole(path, Role::HOUSEKEEPING)),
            None if Temporary::final_name(path) == Some(SEAL_NAME.as_bytes()) => {
                Some(Claim::whole(path, Role::TEMPORARY))
            }
            None => {
                let staging = path.strip_suffix(MARKER_SUFFIX.as_bytes());
                staging
                    .filter(|it| Staging::is_name(it))
                    .map(|it| Claim::new(0..it.len(), Role::LOCK))
            }
        }
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        if !Staging::is_name(files[0].entry_name()) {
            let signature: &[u8] = b"{\"cachectl_manifest\":";
            let judge =
                |_: &_, start: &[u8]| Proof::of_signature(start, &[signature], Proof::Foreign);
            // A seal is empty until its first write, and nothing is lost with an empty file.
            return if files[0].meta.bytes == 0 {
                Ok(Proof::Proven)
            } else {
                by_starts(dir, files, judge)
            };
        }
        let is_marker = |file: &CacheFile| {
            dir.read(&file.name, 64).is_ok_and(|it| it == MARKER_TEXT.as_bytes())
        };
        Ok(if with_role(files, Role::LOCK).any(is_marker) { Proof::Proven } else { Proof::Foreign })
    }

    fn examine(&self, _: &mut Exam) {}

    fn locks(&self, files: &[CacheFile]) -> Vec<Lock> {
        let name = files[0].entry_name();
        let suffix = if Staging::is_name(name) { MARKER_SUFFIX } else { "" };
        vec![Lock::Entry([name, suffix.as_bytes()].concat())]
    }
}
