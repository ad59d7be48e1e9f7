//! One entry under examination, and how what goes wrong becomes its findings.

use std::io;
use std::path::Path;

use super::shelf::Item;
use super::{CacheFile, Context, Examined, Format, Key, Shape, hash_name};
use crate::entry::{Action, Code, Finding, Status};
use crate::error::{Result, describe};
use crate::fs::{Dir, vanished};
use crate::parse::Fault;
use crate::text;

/// How much of an entry to read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Depth {
    Names,
    /// Enough to name the entry.
    Identity,
    /// Enough for the attributes. Large payloads are not checked.
    Attributes,
    Everything,
}

/// One entry under examination.
pub(crate) struct Exam<'a> {
    pub dir: &'a Dir,
    pub files: &'a [CacheFile],
    /// The files of all entries in the directory.
    pub neighbours: &'a [CacheFile],
    pub shape: Shape,
    pub depth: Depth,
    pub context: &'a Context,
    pub entry: &'a mut Examined,
    /// Whether a file was not there, maybe because the entry is being removed.
    pub missed_a_file: bool,
    /// By the hash of its name, how each file was checked. The last word on a file counts.
    checks: Vec<(u32, Check)>,
}

/// How thoroughly a file was checked. A file that was read counts as checked by its structure.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Check {
    None,
    Structure,
    Hash,
}

/// Why a file gave no bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unread {
    Missing,
    /// The entry already has a finding that says why.
    Reported,
}

impl<'a> Exam<'a> {
    /// Has `format` examine the entry of `files`. Returns whether one of them was missing.
    pub fn run(
        format: &dyn Format,
        (dir, neighbours): (&'a Dir, &'a [CacheFile]),
        Item { files, shape, .. }: Item<'a>,
        (depth, context): (Depth, &'a Context),
        entry: &'a mut Examined,
    ) -> bool {
        let (missed_a_file, checks) = (false, Vec::new());
        let mut exam =
            Self { dir, files, neighbours, shape, depth, context, entry, missed_a_file, checks };
        format.examine(&mut exam);
        exam.count_checked_bytes();
        exam.missed_a_file
    }

    fn count_checked_bytes(&mut self) {
        self.checks.sort_by_key(|(name, _)| *name);
        for file in self.files.iter().filter(|_| !self.checks.is_empty()) {
            let name = hash_name(&file.name);
            let up_to_file = &self.checks[..self.checks.partition_point(|it| it.0 <= name)];
            let sum = match up_to_file.last().filter(|it| it.0 == name) {
                Some((_, Check::Hash)) => &mut self.entry.checked.hash_bytes,
                Some((_, Check::Structure)) => &mut self.entry.checked.structure_bytes,
                _ => continue,
            };
            *sum = sum.saturating_add(file.meta.bytes);
        }
    }

    pub fn checked(&mut self, name: &[u8], check: Check) {
        if self.depth == Depth::Everything {
            self.checks.push((hash_name(name), check));
        }
    }

    pub fn read(&mut self, name: &[u8], limit: u64) -> Result<Vec<u8>, Unread> {
        let read = self.dir.read(name, limit);
        self.accessed(name, read)
    }

    /// For an entry that lacks the file `name`. A listing leaves out a link or FIFO of that name,
    /// but the producer would open it, so this reports one.
    pub fn report_if_not_regular(&mut self, name: &[u8]) {
        let _ = self.accessed(name, self.dir.open(name));
        self.checked(name, Check::None);
    }

    /// Turns a failed access to the file `name` into a finding, unless the file is just gone.
    pub fn accessed<T>(&mut self, name: &[u8], result: io::Result<T>) -> Result<T, Unread> {
        self.checked(name, if result.is_ok() { Check::Structure } else { Check::None });
        result.map_err(|cause| {
            if vanished(&cause) {
                self.missed_a_file = true;
                return Unread::Missing;
            }
            let message = unreadable(name, &cause);
            let too_large = cause.kind() == io::ErrorKind::FileTooLarge;
            let code = if too_large { Code::OverLimit } else { Code::Unreadable };
            self.report(code, message);
            Unread::Reported
        })
    }

    /// Turns a parser's fault into a finding. `code` and `effect` apply if the file is damaged.
    pub fn parsed<T>(
        &mut self,
        name: &[u8],
        (code, effect): (Code, &str),
        result: Result<T, Fault>,
    ) -> Option<T> {
        if !matches!(result, Ok(_) | Err(Fault::Damaged(_))) {
            self.checked(name, Check::None);
        }
        let name = text::bytes(name);
        match result {
            Ok(value) => return Some(value),
            Err(Fault::Damaged(cause)) => {
                _ = self.report(code, format!("{name}: {cause}. {effect}"))
            }
            Err(Fault::Limit(cause)) => {
                let message = format!("{name} was not checked: {cause}");
                self.report(Code::OverLimit, message);
            }
            Err(Fault::Newer(what)) => {
                let cause = format!(
                    "{name} has {what}, which is newer than this cachectl knows, so its contents \
                     were not checked"
                );
                self.report(Code::UnknownVersion, cause)
                    .advise("To have it checked, upgrade cachectl");
            }
            Err(Fault::Unknown(expected)) => {
                let message = format!("{name} is not {expected}, so it was not checked");
                self.report(Code::UnknownLayout, message);
            }
        }
        None
    }

    /// Adds a finding with its code's usual status.
    pub fn report(&mut self, code: Code, cause: impl Into<String>) -> &mut Finding {
        self.report_as(code.status(), code, cause)
    }

    pub fn report_as(
        &mut self,
        status: Status,
        code: Code,
        cause: impl Into<String>,
    ) -> &mut Finding {
        let (root, interpreter) = (self.root(), self.context.interpreter.as_ref());
        let finding = self.entry.report((status, code), cause, root);
        if let Some(Action::RemoveStale(python)) = finding.remedy.as_mut().map(|it| &mut it.action)
        {
            *python = interpreter.map(|it| it.executable().into());
        }
        finding
    }

    /// The given path under which the entry was found.
    pub fn root(&self) -> &'a Path {
        self.dir.place.root_path()
    }

    /// Sets the attribute `package` from a Python module's full name, unless that is a script's.
    pub fn package_of(&mut self, module: &str) {
        let package = module.split('.').next().unwrap_or(module);
        if !matches!(package, "" | "__main__" | "__mp_main__" | "<dynamic>") {
            self.entry.attr("package", package);
        }
    }

    /// Records the inputs of a key, if anyone will compare them.
    pub fn key(&mut self, make: impl FnOnce() -> Key) {
        if self.context.wants_keys {
            self.entry.keys.push(make());
        }
    }

    /// For an entry whose attributes, as far as they are set, are all it has of its key.
    pub fn key_is_attributes(&mut self) {
        let key = self.context.wants_keys.then(|| Key::of_attributes(self.entry));
        self.entry.keys.extend(key);
    }
}

pub(super) fn unreadable(name: &[u8], cause: &io::Error) -> String {
    format!("cannot read {}: {}", text::bytes(name), describe(cause))
}
