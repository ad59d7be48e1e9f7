//! How thoroughly bytes were checked.

use serde::Serialize;

/// The bytes of some entries, by how they were checked.
///
/// ```
/// let checked = cachectl::Survey::new(["samples/machine"]).list()?.verify().summary.checked;
/// assert!(checked.hash_bytes > 0 && checked.structure_bytes > 0);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Checked {
    /// Compared with a hash or checksum, which any changed byte would fail.
    pub hash_bytes: u64,
    /// Only parsed. A changed byte can pass.
    pub structure_bytes: u64,
    /// Not read, or not understood.
    pub unchecked_bytes: u64,
}

impl Checked {
    pub(crate) fn add(&mut self, other: Self) {
        // Sparse files can claim any size.
        self.hash_bytes = self.hash_bytes.saturating_add(other.hash_bytes);
        self.structure_bytes = self.structure_bytes.saturating_add(other.structure_bytes);
        self.unchecked_bytes = self.unchecked_bytes.saturating_add(other.unchecked_bytes);
    }
}
