//! One module per producer, behind one trait. No command knows a producer by name.

pub(crate) mod cursor;
pub(crate) mod files;
pub(crate) mod native;
pub(crate) mod nautilus;
pub(crate) mod numba;
#[cfg(feature = "postgres")]
pub(crate) mod texera;

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::entry::{Entry, Status};
use crate::error::describe;
use crate::walk::{Dir, Listed, Meta, Place, vanished};
use crate::{Result, text};

/// The file that marks a cache, and how it starts, by the Cache Directory Tagging Specification.
pub(crate) const TAG_NAME: &str = "CACHEDIR.TAG";
pub(crate) const TAG_SIGNATURE: &str = "Signature: 8a477f597d28d172789f06886806bc55";

/// Every format that lives in directories. Where two would claim a name, the earlier one wins.
pub(crate) static FORMATS: &[&dyn Format] =
    &[&numba::Numba, &nautilus::Nautilus, &native::Native, &files::Files];

pub(crate) fn names() -> Vec<&'static str> {
    FORMATS.iter().map(|format| format.name()).chain([TEXERA]).collect()
}

/// The one format that lives in a database.
pub(crate) const TEXERA: &str = "texera";

/// The attributes of a workflow's port, in Texera's table or in a store.
const PORT_ATTRIBUTES: &[&str] =
    &["execution", "hash", "operator", "port", "tuples", "uri", "workflow"];

pub(crate) fn attributes() -> impl Iterator<Item = &'static str> {
    FORMATS.iter().flat_map(|format| format.attributes()).chain(PORT_ATTRIBUTES).copied()
}

pub(crate) fn is_database_url(path: &Path) -> bool {
    ["postgres://", "postgresql://"]
        .iter()
        .any(|scheme| path.as_os_str().as_encoded_bytes().starts_with(scheme.as_bytes()))
}

#[cfg(not(feature = "postgres"))]
pub(crate) fn no_postgres(url: &Path) -> crate::Error {
    crate::Error::new(
        crate::ErrorKind::Unsupported,
        "open",
        text::path(url),
        "this cachectl was built without the postgres feature",
    )
}

/// A producer's way of laying entries out in a directory.
pub(crate) trait Format: Sync {
    fn name(&self) -> &'static str;

    /// The attributes that [`Format::examine`] may set.
    fn attributes(&self) -> &'static [&'static str];

    /// Whether names alone are evidence enough. If not, the user has to ask for the format.
    fn is_guessed(&self) -> bool {
        true
    }

    /// Where the producer keeps its caches unless told otherwise.
    fn known_places(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// Recognises a file name. What no format claims is foreign, and is never touched.
    fn claim(&self, name: &[u8]) -> Option<Claim>;

    /// Drops the claims that the rest of the directory does not bear out. An error drops all.
    fn confirm(&self, _dir: &Dir, _files: &mut Vec<CacheFile>) -> Result<()> {
        Ok(())
    }

    /// What the names of one entry's files say about it.
    fn shape(&self, files: &[CacheFile]) -> Shape;

    /// Reads an entry's contents into its attributes and findings.
    fn examine(&self, exam: &mut Exam);

    /// Whether entries record their key and cost, and a hit moves their modification time.
    fn keeps_records(&self) -> bool {
        false
    }

    /// The hits and misses that a cache with its housekeeping files in `dir` has counted.
    fn lookups(&self, _dir: &Dir, _reset: bool) -> io::Result<Option<(u64, u64)>> {
        Ok(None)
    }

    /// Fails if the names of this format are too little evidence to remove anything under `root`.
    fn permit_removal(&self, _root: &Place) -> Result<()> {
        Ok(())
    }

    /// The files whose appearing after the listing makes an entry another one than was chosen.
    fn decisive_files(&self, _entry_name: &[u8]) -> Vec<Vec<u8>> {
        Vec::new()
    }

    /// What a live producer wrote for an entry while it was being removed, and must go as well.
    fn latecomers(&self, _dir: &Dir, _entry_name: &[u8]) -> Vec<(Vec<u8>, Meta)> {
        Vec::new()
    }
}

pub(crate) type CacheFile = Listed<Claim>;

/// A format's reading of one file name.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim {
    /// The part of the file name that names its entry.
    entry_start: u16,
    entry_end: u16,
    /// The file's part in its entry. Files are removed in ascending order of role.
    pub role: u8,
    /// The position in [`FORMATS`], set by the catalog.
    pub format: u8,
    /// A hash of the entry's name, set by the catalog, which groups faster by it than by text.
    pub hash: u32,
}

impl Claim {
    /// A lock file: the last of an entry's files to go, and no evidence of use.
    pub const LOCK: u8 = 253;
    /// A file that is, or was, being written. It is an entry of its own.
    pub const TEMPORARY: u8 = 254;
    /// A file that belongs to the cache as a whole.
    pub const HOUSEKEEPING: u8 = 255;

    pub fn new(entry_name: Range<usize>, role: u8) -> Self {
        // A file name is far shorter than 65,536 bytes: its directory record has a 16-bit length.
        let (entry_start, entry_end) = (entry_name.start as u16, entry_name.end as u16);
        Self { entry_start, entry_end, role, format: 0, hash: 0 }
    }

    pub fn entry_name<'a>(&self, file_name: &'a [u8]) -> &'a [u8] {
        &file_name[self.entry_start.into()..self.entry_end.into()]
    }
}

impl CacheFile {
    pub fn file_name(&self) -> &[u8] {
        self.name.to_bytes()
    }

    pub fn entry_name(&self) -> &[u8] {
        self.claim.entry_name(self.file_name())
    }
}

pub(crate) fn with_role(files: &[CacheFile], role: u8) -> impl Iterator<Item = &CacheFile> {
    files.iter().filter(move |file| file.claim.role == role)
}

pub(crate) fn has_role(files: &[CacheFile], role: u8) -> bool {
    with_role(files, role).next().is_some()
}

/// What can be told about an entry without reading it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Whole,
    /// A file that a writer has not renamed yet, or never will.
    Temporary,
    /// Parts that the producer will never look at.
    Orphaned,
    /// Parts that crash the producer, so every `gc` removes them. Holds the finding's code.
    Hazard(&'static str),
}

/// How much of an entry to read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Depth {
    Names,
    /// Enough for the attributes. Large payloads are not checked.
    Attributes,
    Everything,
}

/// What all examinations of one run share.
#[derive(Debug, Default)]
pub(crate) struct Context {
    pub interpreter: Option<numba::Interpreter>,
    pub sources: numba::Sources,
}

/// One entry under examination.
pub(crate) struct Exam<'a> {
    pub dir: &'a Dir,
    pub files: &'a [CacheFile],
    pub depth: Depth,
    pub context: &'a Context,
    pub entry: &'a mut Entry,
}

/// Why a file gave no bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unread {
    Missing,
    /// The entry already has a finding that says why.
    Reported,
}

/// Why a parser gave up.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Fault {
    Damaged(String),
    /// Past one of our limits, which says nothing about whether the file is sound.
    Limit(String),
    /// Written by a producer newer than we know.
    Newer(String),
}

pub(crate) fn damaged<T>(cause: impl Into<String>) -> Result<T, Fault> {
    Err(Fault::Damaged(cause.into()))
}

impl Exam<'_> {
    pub fn read(&mut self, name: &[u8], limit: u64) -> Result<Vec<u8>, Unread> {
        let read = self.dir.read(name, limit);
        self.accessed(name, read)
    }

    /// Turns a failed access to the file `name` into a finding, unless the file is just gone.
    pub fn accessed<T>(&mut self, name: &[u8], result: io::Result<T>) -> Result<T, Unread> {
        result.map_err(|cause| {
            if vanished(&cause) {
                return Unread::Missing;
            }
            let message = format!("cannot read {}: {}", text::bytes(name), describe(&cause));
            let too_large = cause.kind() == io::ErrorKind::FileTooLarge;
            let code = if too_large { "over-limit" } else { "unreadable" };
            self.entry.find(Status::Unchecked, code, message);
            Unread::Reported
        })
    }

    /// Turns a parser's fault into a finding. `code` and `effect` apply if the file is damaged.
    pub fn parsed<T>(
        &mut self,
        name: &[u8],
        (code, effect): (&'static str, &str),
        result: Result<T, Fault>,
    ) -> Option<T> {
        let name = text::bytes(name);
        match result {
            Ok(value) => return Some(value),
            Err(Fault::Damaged(cause)) => self.broken(code, format!("{name}: {cause}. {effect}")),
            Err(Fault::Limit(cause)) => {
                let message = format!("{name} was not checked: {cause}");
                self.entry.find(Status::Unchecked, "over-limit", message);
            }
            Err(Fault::Newer(what)) => {
                let message = format!(
                    "{name} has {what}, which is newer than this cachectl knows, so its contents \
                     were not checked; upgrade cachectl"
                );
                self.entry.find(Status::Stale, crate::entry::UNKNOWN_VERSION, message);
            }
        }
        None
    }

    pub fn broken(&mut self, code: &'static str, cause: String) {
        let message = format!("{cause}; remove the entry with `cachectl gc --broken`");
        self.entry.find(Status::Broken, code, message);
    }

    pub fn stale(&mut self, code: &'static str, cause: String) {
        self.entry.find(Status::Stale, code, format!("{cause}; `cachectl gc --stale` removes it"));
    }

    pub fn note(&mut self, code: &'static str, message: String) {
        self.entry.find(Status::Ok, code, message);
    }
}

/// The value of an environment variable that holds a path, unless it is unset or empty.
pub(crate) fn path_from_env(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from)
}
