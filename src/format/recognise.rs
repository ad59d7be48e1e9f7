//! Whether a format would claim a single path, without a walk.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{Claim, Format};

/// A path that a format claims by its name alone.
pub(crate) struct Recognised<'a> {
    pub format: &'static dyn Format,
    /// The cache's directory.
    pub cache: &'a Path,
    /// The path from there.
    pub name: &'a [u8],
    pub claim: Claim,
}

impl<'a> Recognised<'a> {
    pub fn entry_name(&self) -> &'a [u8] {
        self.claim.entry_name(self.name)
    }
}

/// `path` is canonical. That of a directory ends in `/`.
pub(crate) fn recognise_as<'a>(
    format: &'static dyn Format,
    path: &'a [u8],
) -> Option<Recognised<'a>> {
    let up_to = |end: usize| Path::new(OsStr::from_bytes(&path[..end.max(1)]));
    let mut slashes = memchr::memrchr_iter(b'/', path).peekable();
    let levels = format.reach(up_to(*slashes.peek()?))?;
    let cache_end = slashes.nth(levels)?;
    let name = Some(&path[cache_end + 1..]).filter(|name| !name.is_empty())?;
    Some(Recognised { format, cache: up_to(cache_end), name, claim: format.claim(name)? })
}
