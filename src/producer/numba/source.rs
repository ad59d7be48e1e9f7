//! Python sources, on disk or in a zip, read once per run however many functions they hold.

use std::collections::HashMap;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use sha2::{Digest, Sha256};

use super::index::Stamp;
use super::locator;
use crate::fs::{ListedDir, Meta, check_size, open_path, read_whole};
use crate::python::outline::Outline;
use crate::units::Nanos;

pub const MAX_SOURCE_BYTES: u64 = 64 << 20;

/// Entries of one source are examined close together, so a few sources are enough to keep.
const SOURCES_KEPT: usize = 64;

type Loaded = Arc<OnceLock<Result<Arc<Source>, Arc<io::Error>>>>;

#[derive(Debug, Default)]
pub(crate) struct Sources(Mutex<HashMap<PathBuf, Loaded>>);

impl Sources {
    pub(super) fn get(&self, path: &Path) -> Result<Arc<Source>, Arc<io::Error>> {
        let slot = {
            let mut kept = self.0.lock().unwrap();
            if kept.len() >= SOURCES_KEPT && !kept.contains_key(path) {
                kept.clear();
            }
            kept.entry(path.to_owned()).or_default().clone()
        };
        slot.get_or_init(|| Source::read(path).map(Arc::new).map_err(Arc::new)).clone()
    }
}

/// All that Numba's stamps are made from.
#[derive(Debug, Clone, Copy)]
pub struct Fingerprint {
    /// Of the file, or of the zip that holds it.
    pub meta: Meta,
    pub sha256: [u8; 32],
}

#[derive(Debug)]
pub struct Source {
    pub fingerprint: Fingerprint,
    pub zipped: bool,
    pub text: SourceText,
    outline: OnceLock<Outline>,
}

impl Source {
    pub fn read(path: &Path) -> io::Result<Self> {
        let (meta, bytes, zipped) = match (open_path(path), split_zip(path)) {
            (Err(cause), Some((zip, member))) if cause.kind() == io::ErrorKind::NotADirectory => {
                let (file, meta) = open_path(zip)?;
                (meta, read_member(file, member)?, true)
            }
            (opened, _) => {
                let (file, meta) = opened?;
                (meta, read_whole((file, meta), MAX_SOURCE_BYTES)?, false)
            }
        };
        Ok(Self {
            fingerprint: Fingerprint { meta, sha256: Sha256::digest(&bytes).into() },
            zipped,
            text: SourceText::new(&bytes),
            outline: OnceLock::new(),
        })
    }

    pub(super) fn outline(&self) -> &Outline {
        self.outline.get_or_init(|| Outline::new(&self.text.text))
    }
}

impl Fingerprint {
    /// Whether the source has plainly changed since an index was written. A locator of the user's own
    /// may stamp with anything, so another stamp counts only beside some other sign.
    pub(super) fn has_changed_since(&self, stamp: &Stamp, index: &Meta) -> bool {
        let was_written_since = self.meta.modified >= index.modified;
        let was_retimed =
            matches!(stamp, Stamp::Modified { bytes, .. } if *bytes == self.meta.bytes);
        self.stamp_like(stamp).is_some_and(|now| now != *stamp)
            && (was_written_since || was_retimed)
            && !locator::is_customised()
    }

    pub(super) fn has_stamp(&self, stamp: &Stamp) -> bool {
        self.stamp_like(stamp).as_ref() == Some(stamp)
    }

    /// The stamp of releases that go by time and size, computed as Python computes `st_mtime`.
    pub fn time_and_size(&self, floored: bool) -> (f64, u64) {
        let nanos = self.meta.modified.0;
        let exact =
            nanos.div_euclid(1_000_000_000) as f64 + nanos.rem_euclid(1_000_000_000) as f64 * 1e-9;
        (if floored { exact.floor() } else { exact }, self.meta.bytes)
    }

    /// The stamp that this source has now, in the shape of `like`.
    pub(super) fn stamp_like(&self, like: &Stamp) -> Option<Stamp> {
        match like {
            &Stamp::Modified { floored, .. } => {
                let (seconds, bytes) = self.time_and_size(floored);
                Some(Stamp::Modified { seconds, floored, bytes })
            }
            Stamp::Sha256(_) => Some(Stamp::Sha256(self.sha256)),
            Stamp::Cell(_) | Stamp::Custom => None,
        }
    }
}

/// Whether a missing source was deleted. If not, it may only be out of our sight, in another container
/// or on another host. A deletion changes the directory, and no program opens the index afterwards.
pub fn was_deleted(source: &Path, cache: &ListedDir, index: &Meta) -> bool {
    let changed = source.parent().and_then(|dir| dir.metadata().ok()?.modified().ok());
    cache.path.ends_with(locator::IN_TREE)
        || changed.is_some_and(|time| Nanos::from(time) >= index.modified.max(index.accessed))
}

/// Splits at the first component that ends in `.zip`, as Numba does.
fn split_zip(path: &Path) -> Option<(&Path, &Path)> {
    let is_zip = |part: &&Path| part.as_os_str().as_bytes().ends_with(b".zip");
    let zip = path.ancestors().skip(1).filter(is_zip).last()?;
    Some((zip, path.strip_prefix(zip).ok()?))
}

fn read_member(zip: std::fs::File, member: &Path) -> io::Result<Vec<u8>> {
    let mut archive = zip::ZipArchive::new(io::BufReader::new(zip))?;
    let mut bytes = Vec::new();
    archive
        .by_name(&member.to_string_lossy())?
        .take(MAX_SOURCE_BYTES + 1)
        .read_to_end(&mut bytes)?;
    check_size(bytes.len() as u64, MAX_SOURCE_BYTES)?;
    Ok(bytes)
}

/// A source split into lines as Python splits it.
#[derive(Debug)]
pub struct SourceText {
    text: String,
    line_starts: Vec<u32>,
    is_utf8: bool,
}

impl SourceText {
    pub fn new(bytes: &[u8]) -> Self {
        let (text, has_errors) = encoding_rs::UTF_8.decode_with_bom_removal(bytes);
        let mut text = text.into_owned();
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        let breaks = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at as u32 + 1);
        let line_starts =
            [0].into_iter().chain(breaks).filter(|&at| (at as usize) < text.len()).collect();
        let declares_other_encoding = |line: &str| {
            let line = line.trim_start().to_ascii_lowercase().replace(['-', '_'], "");
            let declares = line.contains("coding:") || line.contains("coding=");
            line.starts_with('#') && declares && !line.contains("utf8")
        };
        let is_utf8 = !has_errors && !text.lines().take(2).any(declares_other_encoding);
        Self { text, line_starts, is_utf8 }
    }

    /// Lines count from 1.
    pub fn line(&self, number: usize) -> Option<&str> {
        let start = *self.line_starts.get(number.checked_sub(1)?)? as usize;
        let end = self.line_starts.get(number).map_or(self.text.len(), |&next| next as usize);
        let line = &self.text[start..end];
        Some(line.strip_suffix('\n').unwrap_or(line))
    }

    pub fn is_utf8(&self) -> bool {
        self.is_utf8
    }
}
