//! What a file is to its entry.

/// A file's part in its entry. Files are removed in ascending order of role.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Role {
    /// Formats number their own roles from 0. The shared ones come after all of those.
    rank: u8,
    pub kind: Kind,
}

/// What code outside a format may know of a role.
///
/// The order of writing follows from the kind, and is not always the reverse of removal: Numba's
/// data must be written before its index, and must also be removed before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    /// The producer finds the entry through this file.
    Publisher,
    /// Any other file that holds what was compiled.
    Payload,
    /// It records the entry's last use. [`Format::group`](super::Format::group) puts that time
    /// in the file's `accessed`.
    Stamp,
    /// It is being written, or its writer was killed. An entry of nothing else is debris.
    Temporary,
    /// A directory that goes with the entry, unless it holds anything foreign.
    Directory,
    /// A lock file. It is no evidence of use, and alone it is no entry.
    Lock,
    /// A directory that several entries share. It can go once it is empty.
    SharedDirectory,
    /// It belongs to the cache as a whole, and stays.
    Housekeeping,
    /// It is not this format's, and no later format may claim it either.
    Foreign,
}

impl Role {
    pub const STAMP: Self = Self::shared(Kind::Stamp);
    pub const TEMPORARY: Self = Self::shared(Kind::Temporary);
    pub const DIRECTORY: Self = Self::shared(Kind::Directory);
    pub const LOCK: Self = Self::shared(Kind::Lock);
    pub const SHARED_DIRECTORY: Self = Self::shared(Kind::SharedDirectory);
    pub const HOUSEKEEPING: Self = Self::shared(Kind::Housekeeping);
    pub const FOREIGN: Self = Self::shared(Kind::Foreign);

    pub const fn publisher(rank: u8) -> Self {
        Self { rank, kind: Kind::Publisher }
    }

    pub const fn payload(rank: u8) -> Self {
        Self { rank, kind: Kind::Payload }
    }

    const fn shared(kind: Kind) -> Self {
        Self { rank: u8::MAX, kind }
    }

    /// Whether the file holds what was compiled, so that reading or writing it is a use.
    pub fn is_content(self) -> bool {
        matches!(self.kind, Kind::Publisher | Kind::Payload)
    }

    /// Whether a file of this role makes an entry, or debris, even if no other file is with it.
    pub fn makes_an_entry(self) -> bool {
        !matches!(
            self.kind,
            Kind::Lock | Kind::SharedDirectory | Kind::Housekeeping | Kind::Foreign
        )
    }
}
