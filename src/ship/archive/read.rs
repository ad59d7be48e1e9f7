//! Reads an archive, which is untrusted input.
//!
//! The manifest says which members follow, in which order, and with which sizes and digests. Anything
//! else ends the reading. No path is taken from a member, and no size from the archive sizes memory.

use std::cell::Cell;
use std::io::{self, BufReader, Read, Write};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, SyncSender};

use sha2::{Digest as _, Sha256};

use crate::error::{Error, ErrorKind, Result, describe};
use crate::format::Kind;
use crate::fs::{Dir, ListedDir, Rights, Staging};
use crate::manifest::{FileRecord, MAX_MANIFEST_BYTES, Manifest, ManifestEntry, SEAL_NAME, joined};
use crate::ship::Producer;
use crate::text;
use crate::units::format_size;

/// Headers, long names and padding take no more than this between two members.
const MAX_HEADER_BYTES: u64 = 64 << 10;

/// After its last member, a tar file is padded with no more than this.
const MAX_END_BYTES: u64 = 1 << 20;

/// 32 MiB, four times what zstd's highest ordinary level uses.
const MAX_WINDOW_LOG: u32 = 25;

/// The threads that write get their bytes in pieces of this size.
const PIECE_BYTES: u64 = 1 << 20;

/// Where an entry's files are to be written.
#[derive(Clone, Copy)]
pub struct Sink<'a> {
    pub dir: &'a ListedDir,
    pub rights: Rights,
}

/// The members that follow the manifest.
pub struct Members<'a, 'r> {
    entries: tar::Entries<'a, Limited<'r>>,
    allowance: &'r Cell<u64>,
    name: &'r str,
}

/// Ends with an error once its allowance is spent. The tar crate would read a name of any length.
struct Limited<'r> {
    input: Box<dyn Read + 'r>,
    allowance: &'r Cell<u64>,
}

struct Job<'a> {
    files: Vec<(&'a ManifestEntry, &'a FileRecord, Option<Sink<'a>>)>,
    /// Their bytes, in a row.
    pieces: Receiver<Vec<u8>>,
}

/// Gives `extract` the manifest of an archive called `name`, and checks its end afterwards.
pub fn read<T>(
    input: impl Read,
    name: &str,
    extract: impl FnOnce(Manifest, &mut Members) -> Result<T>,
) -> Result<T> {
    read_as_far_as(input, name, |manifest, members| Ok((extract(manifest, members)?, true)))
}

/// Reads no further than the manifest.
pub fn manifest(input: impl Read, name: &str) -> Result<Manifest> {
    read_as_far_as(input, name, |manifest, _| Ok((manifest, false)))
}

/// `extract` also says whether it has read all members.
fn read_as_far_as<T>(
    input: impl Read,
    name: &str,
    extract: impl FnOnce(Manifest, &mut Members) -> Result<(T, bool)>,
) -> Result<T> {
    let allowance = Cell::new(MAX_HEADER_BYTES);
    let mut decoder = zstd::Decoder::new(input).map_err(|cause| unreadable(name, &cause))?;
    decoder.window_log_max(MAX_WINDOW_LOG).map_err(|cause| unreadable(name, &cause))?;
    let input = Box::new(BufReader::with_capacity(128 << 10, decoder));
    let mut archive = tar::Archive::new(Limited { input, allowance: &allowance });
    let entries = archive.entries().map_err(|cause| unreadable(name, &cause))?;
    let mut members = Members { entries, allowance: &allowance, name };
    let (extracted, is_at_end) = extract(members.manifest()?, &mut members)?;
    if !is_at_end {
        return Ok(extracted);
    }
    if let Some(member) = members.next()? {
        return Err(refuse(
            name,
            format!("it has {}, which its manifest does not list", shown(&member)),
        ));
    }
    // Only reading to the end checks the last frame.
    allowance.set(MAX_END_BYTES);
    let mut rest = Vec::new();
    archive.into_inner().read_to_end(&mut rest).map_err(|cause| unreadable(name, &cause))?;
    if rest.is_empty() || rest.iter().any(|&byte| byte != 0) {
        return Err(refuse(name, "it does not end as a tar file does".into()));
    }
    Ok(extracted)
}

/// Checks an archive, and writes nothing.
#[cfg(fuzzing)]
pub(crate) fn read_and_discard(input: &[u8]) -> Result<()> {
    read(input, "it", |manifest, members| {
        members.extract(&manifest.entries.iter().map(|it| (it, None)).collect::<Vec<_>>(), &|_| {})
    })
}

impl<'a, 'r> Members<'a, 'r> {
    /// The next member, which is a regular file.
    fn next(&mut self) -> Result<Option<tar::Entry<'a, Limited<'r>>>> {
        self.allowance.set(MAX_HEADER_BYTES);
        let Some(member) = self.entries.next() else { return Ok(None) };
        let member = member.map_err(|cause| unreadable(self.name, &cause))?;
        let kind = match member.header().entry_type() {
            tar::EntryType::Regular => {
                self.allowance.set(member.size());
                return Ok(Some(member));
            }
            tar::EntryType::Link | tar::EntryType::Symlink => "a link",
            tar::EntryType::Directory => "a directory",
            _ => "no regular file",
        };
        Err(refuse(
            self.name,
            format!("its member {} is {kind}; only regular files are accepted", shown(&member)),
        ))
    }

    fn manifest(&mut self) -> Result<Manifest> {
        let name = self.name;
        let member = self.next()?.filter(|it| *it.path_bytes() == *SEAL_NAME.as_bytes());
        let mut member = member.ok_or_else(|| {
            refuse(
                name,
                "it does not start with a manifest, so `cachectl pack` did not write it".into(),
            )
        })?;
        if member.size() > MAX_MANIFEST_BYTES {
            let cause = format!(
                "its manifest is larger than the limit of {}",
                format_size(MAX_MANIFEST_BYTES)
            );
            return Err(Error::new(ErrorKind::Limit, "read the archive", name, cause));
        }
        let mut bytes = Vec::new();
        member.read_to_end(&mut bytes).map_err(|cause| unreadable(name, &cause))?;
        let manifest = Manifest::parse(&bytes)
            .map_err(|(kind, cause)| Error::new(kind, "read the archive", name, cause))?;
        manifest.entries.iter().try_for_each(check_claims).map_err(|cause| refuse(name, cause))?;
        Ok(manifest)
    }

    /// Checks the files of every entry of the manifest, and writes those that have a sink.
    pub fn extract(
        &mut self,
        entries: &[(&ManifestEntry, Option<Sink>)],
        advance: &dyn Fn(u64),
    ) -> Result<()> {
        let writers = rayon::current_num_threads();
        let (jobs, waiting) = mpsc::sync_channel(2 * writers);
        let (waiting, failure, name) = (Mutex::new(waiting), Mutex::new(None), self.name);
        let read = std::thread::scope(|scope| {
            for _ in 0..writers {
                scope.spawn(|| {
                    // After a failure the jobs are still taken, so that the reader is not left waiting.
                    while let Ok(job) = { waiting.lock().unwrap().recv() } {
                        if let Err(error) = write(job, name) {
                            failure.lock().unwrap().get_or_insert(error);
                        }
                    }
                });
            }
            self.hand_out(entries, jobs, advance, || failure.lock().unwrap().is_some())
        });
        // If the archive is cut short, the writers fail only because the reader did.
        read.and_then(|()| failure.into_inner().unwrap().map_or(Ok(()), Err))
    }

    fn hand_out<'e>(
        &mut self,
        entries: &[(&'e ManifestEntry, Option<Sink<'e>>)],
        jobs: SyncSender<Job<'e>>,
        advance: &dyn Fn(u64),
        has_failed: impl Fn() -> bool,
    ) -> Result<()> {
        let mut all = entries
            .iter()
            .flat_map(|&(entry, sink)| entry.files.iter().map(move |file| (entry, file, sink)))
            .peekable();
        while all.peek().is_some() && !has_failed() {
            // An entry's files stay together, so that its directory is made and opened once.
            let (mut files, mut bytes) = (Vec::<(&ManifestEntry, &FileRecord, _)>::new(), 0u64);
            while let Some(file) = all.next_if(|next| {
                bytes < PIECE_BYTES
                    || (bytes < 2 * PIECE_BYTES
                        && files.last().is_some_and(|last| std::ptr::eq(last.0, next.0)))
            }) {
                bytes = bytes.saturating_add(file.1.bytes).saturating_add(512);
                files.push(file);
            }
            let (to_writer, pieces) = mpsc::sync_channel(4);
            let _ = jobs.send(Job { files: files.clone(), pieces });
            let mut piece = Vec::with_capacity(PIECE_BYTES as usize);
            for (entry, file, _) in files {
                let mut member = self.expected(entry, file)?;
                let mut left = file.bytes;
                while left > 0 {
                    let wanted = left.min(PIECE_BYTES - piece.len() as u64);
                    let read = (&mut member).take(wanted).read_to_end(&mut piece);
                    if read.map_err(|cause| unreadable(self.name, &cause))? as u64 != wanted {
                        return Err(refuse(self.name, "it is cut short".into()));
                    }
                    left -= wanted;
                    advance(wanted);
                    let is_full = piece.len() as u64 == PIECE_BYTES;
                    if is_full
                        && to_writer
                            .send(std::mem::replace(
                                &mut piece,
                                Vec::with_capacity(PIECE_BYTES as usize),
                            ))
                            .is_err()
                    {
                        return Ok(());
                    }
                }
            }
            let _ = to_writer.send(piece);
        }
        Ok(())
    }

    fn expected(
        &mut self,
        entry: &ManifestEntry,
        file: &FileRecord,
    ) -> Result<tar::Entry<'a, Limited<'r>>> {
        let (path, name) = (joined(&entry.dir, &file.name), self.name);
        let Some(member) = self.next()? else {
            return Err(refuse(
                name,
                format!("it lacks {}, which its manifest lists", text::bytes(&path)),
            ));
        };
        let cause = if *member.path_bytes() != path {
            format!("it has {} where its manifest lists {}", shown(&member), text::bytes(&path))
        } else if member.size() != file.bytes {
            format!(
                "{} has {} bytes, and its manifest declares {}",
                shown(&member),
                member.size(),
                file.bytes
            )
        } else {
            return Ok(member);
        };
        Err(refuse(name, cause))
    }
}

fn write(Job { files, pieces }: Job, name: &str) -> Result<()> {
    let (mut piece, mut done, mut open) = (Vec::new(), 0, None::<Dir>);
    for (entry, file, sink) in files {
        let failed = |cause| Error::io("write", file.name.as_path(), cause);
        let mut output = None;
        if let Some(Sink { dir, rights }) = sink {
            let known =
                open.take().filter(|open| open.place.path.as_os_str() == dir.path.as_os_str());
            let dir = open.insert(known.map_or_else(|| dir.open(), Ok).map_err(failed)?);
            output = Some(dir.create_file(&file.name, rights).map_err(failed)?);
        }
        let (mut hash, mut left) = (Sha256::new(), file.bytes);
        while left > 0 {
            if done == piece.len() {
                (piece, done) =
                    (pieces.recv().map_err(|_| refuse(name, "it is cut short".into()))?, 0);
            }
            let part = &piece[done..piece.len().min(done + left.min(PIECE_BYTES) as usize)];
            hash.update(part);
            output.iter_mut().try_for_each(|output| output.write_all(part)).map_err(failed)?;
            (done, left) = (done + part.len(), left - part.len() as u64);
        }
        if hash.finalize()[..] != file.sha256.0 {
            let path = joined(&entry.dir, &file.name);
            return Err(refuse(
                name,
                format!("{} does not match the digest in its manifest", text::bytes(&path)),
            ));
        }
    }
    Ok(())
}

/// Fails unless the entry's format would take all its files for that one entry.
fn check_claims(entry: &ManifestEntry) -> Result<(), String> {
    let producer = Producer::named(&entry.format).ok_or_else(|| {
        format!(
            "it has entries of the format '{}', which this cachectl cannot install",
            text::excerpt(&entry.format)
        )
    })?;
    let rules = producer.rules();
    let is_directory = (rules.is_directory)(&entry.key);
    let mut entry_name = None;
    for file in &entry.files {
        let claim = producer.claim(&file.name).filter(|claim| {
            let name = claim.entry_name(&file.name);
            let is_allowed = match claim.role.kind {
                Kind::Housekeeping => {
                    entry.is_housekeeping && (rules.needs_housekeeping)(&file.name)
                }
                Kind::Publisher | Kind::Payload => !entry.is_housekeeping,
                Kind::Lock => file.bytes == 0,
                _ => false,
            };
            let is_in_directory =
                file.name.strip_prefix(&*entry.key).is_some_and(|rest| rest.starts_with(b"/"));
            is_allowed
                && memchr::memmem::find(&entry.key, name).is_some()
                && *entry_name.get_or_insert(name) == name
                && (!is_directory || (is_in_directory && *name == *entry.key))
        });
        let path = joined(&entry.dir, &file.name);
        if claim.is_none() || path.split(|&byte| byte == b'/').any(Staging::is_name) {
            return Err(format!(
                "it has {}, which is no file of an entry of {}",
                text::bytes(&path),
                producer.name()
            ));
        }
    }
    match entry.files.iter().any(|file| file.name.starts_with(&entry.key)) {
        true => Ok(()),
        false => Err(format!("it has no file of the entry {}", entry.key.shown())),
    }
}

impl Read for Limited<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let allowed = self.allowance.get().min(buffer.len() as u64) as usize;
        if allowed == 0 && !buffer.is_empty() {
            return Err(io::Error::other("it has more bytes than it declares"));
        }
        let length = self.input.read(&mut buffer[..allowed])?;
        self.allowance.set(self.allowance.get() - length as u64);
        Ok(length)
    }
}

fn shown(member: &tar::Entry<Limited>) -> String {
    format!("'{}'", text::excerpt(&text::bytes(&member.path_bytes())))
}

fn refuse(name: &str, cause: String) -> Error {
    Error::invalid("read the archive", name, cause)
}

fn unreadable(name: &str, cause: &io::Error) -> Error {
    match cause.raw_os_error() {
        Some(_) => Error::new(ErrorKind::Io, "read", name, describe(cause)),
        None => refuse(
            name,
            format!(
                "it is damaged, or no archive of cachectl's ({})",
                text::excerpt(&describe(cause))
            ),
        ),
    }
}
