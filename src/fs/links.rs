//! Counts the bytes of a file with several hard links once, as `du` does.

use foldhash::HashSet;

use super::Meta;

/// The hard-linked files that were counted already, by device and inode.
#[derive(Default)]
pub(crate) struct CountedLinks(HashSet<(u64, u64)>);

impl CountedLinks {
    /// Whether the file was counted before, under another name.
    pub fn is_repeat(&mut self, device: u64, meta: &Meta) -> bool {
        meta.links > 1 && !self.0.insert((device, meta.inode))
    }
}
