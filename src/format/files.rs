//! Any other cache: each regular file is an entry.

use super::{About, Claim, Exam, Format, Role};
use crate::walk::Place;
use crate::{Error, Result, text};

/// The file that marks a cache, and how it starts, by the Cache Directory Tagging Specification.
pub(crate) const TAG_NAME: &str = "CACHEDIR.TAG";
pub(crate) const TAG_SIGNATURE: &str = "Signature: 8a477f597d28d172789f06886806bc55";

pub(crate) struct Files;

impl Format for Files {
    fn about(&self) -> &'static About {
        &About {
            name: "files",
            attributes: &["version"],
            owns_plain_keys: true,
            home: |_| None,
            is_guessed: false,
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

    /// All that can be checked of an unknown file is that it opens.
    fn examine(&self, exam: &mut Exam) {
        exam.entry.attr("version", "none");
        let name = &exam.files[0].name;
        let _ = exam.accessed(name, exam.dir.open(name));
    }
}

/// Fails unless `root` is marked as a cache.
pub(crate) fn check_tag(root: &Place) -> Result<()> {
    let cause = match root.open().and_then(|dir| dir.read(TAG_NAME, 1 << 20)).as_deref() {
        Ok(tag) if tag.starts_with(TAG_SIGNATURE.as_bytes()) => return Ok(()),
        Ok([0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) => {
            format!("its {TAG_NAME} starts with a byte-order mark, not with the signature")
        }
        Ok(_) => format!("its {TAG_NAME} does not start with '{TAG_SIGNATURE}'"),
        Err(_) => format!("it has no readable {TAG_NAME} that marks it as a cache"),
    };
    let cause = format!("{cause}. If every file in it may go, use --force");
    Err(Error::invalid("remove plain files from", text::path(&root.path), cause))
}
