//! An archive: a tar file, compressed with zstd, whose first member is the manifest.

mod read;
mod table;
mod write;

#[cfg(fuzzing)]
pub(crate) use self::read::read_and_discard;
pub(super) use self::read::{Sink, read};
pub(super) use self::write::Frames;
