//! Any other cache: each regular file is an entry.

use super::{CacheFile, Claim, Exam, Format, Shape};

pub(crate) const TAG_NAME: &str = "CACHEDIR.TAG";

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
        let role = if name == TAG_NAME.as_bytes() { Claim::HOUSEKEEPING } else { 0 };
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
}
