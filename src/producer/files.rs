//! Any other cache: each regular file is an entry.

use std::io;

use crate::format::{About, CacheFile, Claim, Exam, Format, Location, Proof, Role};
use crate::fs::Dir;

pub(crate) const NAME: &str = "files";

pub(crate) struct Files;

impl Format for Files {
    fn about(&self) -> &'static About {
        &About {
            name: NAME,
            attributes: &["version"],
            requires_expected_keys: true,
            location: Location { cache_of: |_| None, ..Location::NONE },
            is_auto_detected: false,
            ..About::DEFAULT
        }
    }

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        // An NFS client renames a deleted file to .nfsXXXX for as long as it is open.
        if name.starts_with(b".nfs") {
            return None;
        }
        let role = if crate::producer::native::is_housekeeping(name) {
            Role::HOUSEKEEPING
        } else {
            Role::publisher(0)
        };
        Some(Claim::whole(name, role))
    }

    /// The user has said that every file is an entry, and a tag or `--force` has confirmed it.
    fn prove(&self, _: &Dir, _: &[CacheFile]) -> io::Result<Proof> {
        Ok(Proof::Proven)
    }

    /// All that can be checked of an unknown file is that it opens.
    fn examine(&self, exam: &mut Exam) {
        exam.entry.attr("version", "none");
        let name = &exam.files[0].name;
        exam.report_if_not_regular(name);
    }
}
