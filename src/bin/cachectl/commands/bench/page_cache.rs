//! Drops files from the page cache, which needs no privileges, and checks that they went.

use std::fs::File;
use std::io;
use std::path::Path;

use cachectl::{Error, Result};

/// Why [`evict`] may leave pages, for a warning.
pub const WHY_PAGES_STAY: &str = "That is so on tmpfs, for a file that a program has mapped, and \
    as far as the system tells, for another user's file";

/// Evicts a file, or all files in a directory. Returns how many of their bytes are still in memory.
pub fn evict(path: &Path) -> Result<u64> {
    let evict_one = |found: walkdir::Result<walkdir::DirEntry>| {
        let found = found.map_err(|cause| Error::io("evict", path, cause))?.into_path();
        // A link to a file is followed, as datasets often have those. One to a directory could loop.
        let staying = found.is_file().then(|| evict_file(&File::open(&found)?));
        staying.unwrap_or(Ok(0)).map_err(|cause| Error::io("evict", found, cause))
    };
    walkdir::WalkDir::new(path).into_iter().map(evict_one).sum()
}

#[cfg(linux_calls)]
#[allow(unsafe_code)]
fn evict_file(file: &File) -> io::Result<u64> {
    // Only pages that are on the disk can be dropped. A failure shows in those that stay.
    let _ = file.sync_data();
    let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed);
    // SAFETY: the mapping is never read, so no change to the file can do harm.
    let mapping = unsafe { memmap2::Mmap::map(file) }?;
    let page_bytes = rustix::param::page_size();
    let mut pages = vec![0u8; mapping.len().div_ceil(page_bytes)];
    let start = mapping.as_ptr().cast_mut().cast();
    // SAFETY: the range is mapped, and `pages` has a byte for each of its pages.
    if !pages.is_empty() && unsafe { libc::mincore(start, mapping.len(), pages.as_mut_ptr()) } != 0
    {
        return Err(io::Error::last_os_error());
    }
    let staying = pages.iter().filter(|&page| page & 1 == 1).count() * page_bytes;
    Ok(staying.min(mapping.len()) as u64)
}

#[cfg(not(linux_calls))]
fn evict_file(file: &File) -> io::Result<u64> {
    Ok(file.metadata()?.len())
}
