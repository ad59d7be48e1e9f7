//! Zeroed memory in huge pages, which spare most of the page faults of filling it.

use std::io;

use arrow_buffer::Buffer;
use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

pub(super) struct Pages {
    map: MmapMut,
    len: usize,
}

impl Pages {
    pub fn zeroed(len: usize) -> io::Result<Self> {
        // The kernel aligns a mapping for huge pages only if its length is a multiple of one.
        let map = MmapMut::map_anon(len.max(1).next_multiple_of(if len > HUGE_PAGE {
            HUGE_PAGE
        } else {
            8
        }))?;
        // Only whole huge pages are advised, so the tail takes no more memory than it holds.
        #[cfg(linux_calls)]
        if len > HUGE_PAGE {
            let _ = map.advise_range(memmap2::Advice::HugePage, 0, len - len % HUGE_PAGE);
        }
        Ok(Self { map, len })
    }

    /// Where there is no way to report it, a lack of memory ends as it does for a `Vec`.
    pub fn zeroed_or_abort(len: usize) -> Self {
        let layout =
            || std::alloc::Layout::array::<u8>(len).unwrap_or(std::alloc::Layout::new::<u8>());
        Self::zeroed(len).unwrap_or_else(|_| std::alloc::handle_alloc_error(layout()))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.map[..self.len]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.map[..self.len]
    }

    /// The memory that it takes once all of it was written.
    pub fn footprint(&self) -> u64 {
        self.len.max(1).next_multiple_of(rustix::param::page_size()) as u64
    }

    /// The first `len` bytes, for Arrow, without a copy.
    pub fn freeze(self, len: usize) -> Buffer {
        Buffer::from(bytes::Bytes::from_owner(self.map)).slice_with_length(0, len)
    }
}
