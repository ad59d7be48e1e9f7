//! Reads, hashes and compresses the files of an archive in one pass, on all cores.
//!
//! The manifest comes first in an archive, but is known last. zstd reads frames in a row as one
//! stream, so each few MiB of members become a frame in a temporary file, and the manifest's frame is
//! put before them. If an entry turns out to have changed, only its frames are made again.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;
use sha2::{Digest as _, Sha256};

use crate::catalog::Progress;
use crate::entry::Skip;
use crate::error::{Error, ErrorKind, Result, describe};
use crate::format::shipping::Refusal;
use crate::format::{CacheFile, LastUse};
use crate::fs::{Dir, Meta, vanished};
use crate::manifest::{Digest, Manifest, Name, SEAL_NAME, joined};
use crate::ship::export::{Described, Description};

/// As large as the pieces into which zstd's own threads cut a stream, so it compresses as well.
const FRAME_BYTES: u64 = 8 << 20;
const BLOCK_BYTES: u64 = 512;
const READ_BYTES: u64 = 128 << 10;

pub struct Frames {
    level: i32,
    /// One for each thread.
    spools: Vec<Mutex<File>>,
    frames: Vec<Frame>,
}

#[derive(Default)]
struct Frame {
    /// The position of each member's entry, and of the file in that.
    members: Vec<(u32, u32)>,
    /// Its spool and its place in there, once it is made.
    stored: Option<(usize, Range<u64>)>,
}

/// For each member of a frame, its digest or why it must be left out.
type Digests = Vec<Result<Digest, String>>;

impl Frames {
    /// Fills in the digests of the entries that are not refused, or else refuses them.
    pub fn of(
        description: &mut Description,
        progress: Option<&Progress>,
        level: i32,
        dir: &Path,
    ) -> Result<Self> {
        let failed = |cause| Error::io("write a temporary file in", dir, cause);
        let spools =
            (0..rayon::current_num_threads()).map(|_| tempfile::tempfile_in(dir).map(Mutex::new));
        let spools = spools.collect::<io::Result<_>>().map_err(failed)?;
        let (frames, total) = plan(&description.all);
        let (mut this, done) = (Self { level, spools, frames }, AtomicU64::new(0));
        let advance = |bytes: u64| {
            let done = done.fetch_add(bytes, Ordering::Relaxed) + bytes;
            progress.iter().for_each(|report| report(done, total));
        };
        while this.frames.iter().any(|frame| frame.stored.is_none()) {
            let all = &description.all;
            let to_make =
                this.frames.par_iter_mut().with_max_len(1).filter(|frame| frame.stored.is_none());
            let made = to_make.map(|frame| {
                let spool = rayon::current_thread_index().unwrap_or(0) % this.spools.len();
                let mut file = this.spools[spool].lock().unwrap();
                let start = file.stream_position()?;
                let digests =
                    write_members(all, &frame.members, encoder(&mut *file, level)?, &advance)?;
                frame.stored = Some((spool, start..file.stream_position()?));
                Ok((&frame.members, digests))
            });
            for (members, digests) in made.collect::<io::Result<Vec<_>>>().map_err(failed)? {
                for (&(entry, file), digest) in members.iter().zip(digests) {
                    let described = &mut description.all[entry as usize];
                    match digest {
                        Ok(digest) => described.record.files[file as usize].sha256 = digest,
                        Err(why) => described.refusal = Some(Refusal::new(Skip::Blocked, why)),
                    }
                }
            }
            description.spread_refusals();
            for Frame { members, stored } in &mut this.frames {
                let before = members.len();
                members.retain(|&(entry, _)| description.all[entry as usize].refusal.is_none());
                stored.take_if(|_| members.len() < before);
            }
        }
        Ok(this)
    }

    pub fn write_after(self, manifest: &Manifest, mut to: impl Write) -> Result<()> {
        let length = manifest.length().map_err(|cause| {
            let cause = format!("{}; pack the cache in parts", describe(&cause));
            Error::new(ErrorKind::Limit, "write", "the manifest", cause)
        })?;
        let mut write = || {
            let mut first = encoder(&mut to, self.level)?;
            let mut header = header(length);
            header.set_path(SEAL_NAME)?;
            header.set_cksum();
            first.write_all(header.as_bytes())?;
            manifest.write(&mut first)?;
            first.write_all(
                &[0; BLOCK_BYTES as usize][..(length.wrapping_neg() % BLOCK_BYTES) as usize],
            )?;
            first.finish()?;
            for (spool, range) in self.frames.iter().filter_map(|frame| frame.stored.as_ref()) {
                let mut file = self.spools[*spool].lock().unwrap();
                file.seek(SeekFrom::Start(range.start))?;
                let frame = (&mut *file).take(range.end - range.start);
                io::copy(&mut BufReader::with_capacity(1 << 20, frame), &mut to)?;
            }
            let mut last = encoder(&mut to, self.level)?;
            last.write_all(&[0; 2 * BLOCK_BYTES as usize])?;
            last.finish()?.flush()
        };
        write().map_err(|cause| Error::new(ErrorKind::Io, "write", "the archive", describe(&cause)))
    }
}

/// Also returns the bytes of all files.
fn plan(all: &[Described]) -> (Vec<Frame>, u64) {
    let (mut frames, mut in_frame, mut total) = (Vec::<Frame>::new(), FRAME_BYTES, 0u64);
    for (entry, described) in (0..).zip(all).filter(|it| it.1.refusal.is_none()) {
        for (file, record) in (0..).zip(&described.record.files) {
            if in_frame >= FRAME_BYTES {
                frames.push(Frame::default());
                in_frame = 0;
            }
            if let Some(frame) = frames.last_mut() {
                frame.members.push((entry, file));
            }
            in_frame = in_frame.saturating_add(record.bytes).saturating_add(BLOCK_BYTES);
            total = total.saturating_add(record.bytes);
        }
    }
    (frames, total)
}

fn encoder<W: Write>(to: W, level: i32) -> io::Result<zstd::Encoder<'static, W>> {
    let mut encoder = zstd::Encoder::new(to, level)?;
    encoder.include_checksum(true).map(|()| encoder)
}

/// No owner, mode or time of the file goes into the archive.
fn header(bytes: u64) -> tar::Header {
    let mut header = tar::Header::new_ustar();
    header.set_size(bytes);
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(0);
    header
}

fn write_members(
    all: &[Described],
    members: &[(u32, u32)],
    encoder: zstd::Encoder<'static, &mut File>,
    advance: &impl Fn(u64),
) -> io::Result<Digests> {
    let mut builder = tar::Builder::new(WithoutEnd(Some(encoder)));
    let mut digests = Vec::with_capacity(members.len());
    let cache_of = |member: &(u32, u32)| all[member.0 as usize].cache;
    for of_cache in members.chunk_by(|a, b| std::ptr::eq(cache_of(a), cache_of(b))) {
        let cache = cache_of(&of_cache[0]);
        let (dir, last_use) = (cache.place.open(), cache.format.about().last_use);
        for &(entry, file) in of_cache {
            let Described { files, record, .. } = &all[entry as usize];
            let (name, listed) = (&record.files[file as usize].name, files[file as usize]);
            let mut source = Source::open(dir.as_ref(), listed, last_use);
            let path = Name::from(joined(&record.dir, name));
            builder.append_data(&mut header(listed.meta.bytes), path.as_path(), &mut source)?;
            digests.push(source.finish().map_err(|cause| match vanished(&cause) {
                true => format!("{} was removed while the cache was packed", name.shown()),
                false => format!("cannot pack {}: {}", name.shown(), describe(&cause)),
            }));
            advance(listed.meta.bytes);
        }
    }
    builder.get_mut().0.take().map(zstd::Encoder::finish).transpose()?;
    Ok(digests)
}

/// A builder ends its archive when it is dropped. Once the writer is taken out, that goes nowhere.
struct WithoutEnd<W>(Option<W>);

impl<W: Write> Write for WithoutEnd<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.as_mut().map_or(Ok(bytes.len()), |to| to.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A file that is hashed as it is read. A failure ends it early, and is kept for [`Source::finish`].
struct Source<'a> {
    /// `None` for an empty file, which needs no reading. A lock is such a file, and is always in use.
    file: io::Result<Option<BufReader<File>>>,
    listed: &'a Meta,
    last_use: LastUse,
    left: u64,
    hash: Sha256,
}

impl<'a> Source<'a> {
    fn open(dir: Result<&Dir, &io::Error>, file: &'a CacheFile, last_use: LastUse) -> Self {
        let open = || {
            let (opened, _) = dir
                .map_err(|cause| io::Error::new(cause.kind(), describe(cause)))?
                .open(&file.name)?;
            Ok(BufReader::with_capacity(file.meta.bytes.min(READ_BYTES) as usize, opened))
        };
        let (listed, left) = (&file.meta, file.meta.bytes);
        Self {
            file: (left > 0).then(open).transpose(),
            listed,
            last_use,
            left,
            hash: Sha256::new(),
        }
    }

    /// Fails unless the bytes were those of the file that was listed, and so examined.
    fn finish(self) -> io::Result<Digest> {
        if let Some(file) = self.file? {
            let mut now = Meta::from(&rustix::fs::fstat(file.get_ref())?);
            if self.last_use != LastUse::Accessed {
                now.modified = self.listed.modified;
            }
            if self.left > 0 || !now.same_contents(self.listed) {
                return Err(io::Error::other("it changed since it was checked"));
            }
        }
        Ok(Digest(self.hash.finalize().into()))
    }
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Ok(Some(file)) = &mut self.file else { return Ok(0) };
        match file.take(self.left).read(buffer) {
            Ok(length) => {
                self.hash.update(&buffer[..length]);
                self.left -= length as u64;
                Ok(length)
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => Err(cause),
            Err(cause) => {
                self.file = Err(cause);
                Ok(0)
            }
        }
    }
}
