//! Any other cache: each regular file is an entry.

use std::io;

use super::shipping::Shipping;
use super::{About, CacheFile, Claim, Exam, Format, Location, Proof, Role, tag};
use crate::walk::{Dir, ListedDir};
use crate::{Error, Result, text};

pub(crate) struct Files;

impl Format for Files {
    fn about(&self) -> &'static About {
        &About {
            name: "files",
            attributes: &["version"],
            owns_plain_keys: true,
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
        let role = if super::native::is_housekeeping(name) {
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

    /// Nothing could tell on arrival whether such a file is a cache's.
    fn shipping(&self) -> Option<&'static dyn Shipping> {
        None
    }

    /// Any file would count as an entry, so the directory must be marked as a cache.
    fn check_removal_under(&self, root: &ListedDir) -> Result<()> {
        let (name, signature) = (tag::NAME, tag::SIGNATURE);
        let cause = match root.open().and_then(|dir| dir.read(name, 1 << 20)).as_deref() {
            Ok(tag) if tag.starts_with(signature.as_bytes()) => return Ok(()),
            Ok([0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) => {
                format!("its {name} starts with a byte-order mark, not with the signature")
            }
            Ok(_) => format!("its {name} does not start with '{signature}'"),
            Err(_) => format!("it has no readable {name} that marks it as a cache"),
        };
        let cause = format!("{cause}. If every file in it may go, use --force");
        Err(Error::invalid("remove plain files from", text::path(&root.path), cause))
    }
}
