//! Any other cache: each regular file is an entry.

use super::{CacheFile, Claim, Exam, Format, Shape, TAG_NAME, TAG_SIGNATURE};
use crate::walk::Place;
use crate::{Error, Result, text};

pub(crate) struct Files;

impl Format for Files {
    fn name(&self) -> &'static str {
        "files"
    }

    fn attributes(&self) -> &'static [&'static str] {
        &["version"]
    }

    fn is_guessed(&self) -> bool {
        false
    }

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        // An NFS client renames a deleted file to .nfsXXXX for as long as it is open.
        if name.starts_with(b".nfs") {
            return None;
        }
        let role = if super::native::is_housekeeping(name) { Claim::HOUSEKEEPING } else { 0 };
        Some(Claim::new(0..name.len(), role))
    }

    fn shape(&self, _: &[CacheFile]) -> Shape {
        Shape::Whole
    }

    /// All that can be checked of an unknown file is that it opens.
    fn examine(&self, exam: &mut Exam) {
        exam.entry.attr("version", "none");
        let name = exam.files[0].file_name();
        let _ = exam.accessed(name, exam.dir.open(name));
    }

    fn permit_removal(&self, root: &Place) -> Result<()> {
        let cause = match root.open().and_then(|dir| dir.read(TAG_NAME, 1 << 20)) {
            Ok(tag) if tag.starts_with(TAG_SIGNATURE.as_bytes()) => return Ok(()),
            Ok(tag)
                if matches!(
                    tag[..],
                    [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..]
                ) =>
            {
                format!("its {TAG_NAME} starts with a byte-order mark, not with the signature")
            }
            Ok(_) => format!("its {TAG_NAME} does not start with '{TAG_SIGNATURE}'"),
            Err(_) => format!("it has no readable {TAG_NAME} that marks it as a cache"),
        };
        let cause = format!("{cause}. If every file in it may go, use --force");
        Err(Error::invalid("remove plain files from", text::path(&root.path), cause))
    }
}
