//! Every kind of finding, with its usual status and its cure.

use std::fmt;

use serde::{Serialize, Serializer};

use super::Status;

/// What makes a finding go away.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cure {
    /// `gc --broken` or `gc --stale`, by the status.
    Removal,
    AnyGc,
    /// `relocate` or `unpack`.
    Relocation,
    /// Only `unpack`, which makes the files anew.
    Unpacking,
    /// A change to the program, without which the entry misses in every new process.
    Rewriting,
    Nothing,
}

/// What a finding rests on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    /// The entry's own bytes, so it holds for every copy.
    Contents,
    /// The entry's path, times, modes, neighbours or sources.
    Place,
    /// Bytes that we could not judge.
    Doubt,
}

macro_rules! codes {
    ($($code:ident = $name:literal, $status:ident, $cure:ident, $basis:ident;)*) => {
        /// A kind of finding. The manual's page for each producer explains them.
        ///
        /// ```
        /// assert!(cachectl::Code::SourceChanged == "source-changed");
        /// ```
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Code {
            $(#[doc = concat!("`", $name, "`")] $code,)*
        }

        impl Code {
            const fn declaration(self) -> (&'static str, Status, Cure, Basis) {
                match self {
                    $(Self::$code => ($name, Status::$status, Cure::$cure, Basis::$basis),)*
                }
            }
        }
    };
}

codes! {
    // Damage, or parts that do not belong together.
    BadArchive = "bad-archive", Broken, Removal, Contents;
    BadArtifact = "bad-artifact", Broken, Removal, Contents;
    BadBinary = "bad-binary", Broken, Removal, Contents;
    BadBytecode = "bad-bytecode", Broken, Removal, Contents;
    BadCode = "bad-code", Broken, Removal, Contents;
    BadData = "bad-data", Broken, Removal, Contents;
    BadEntry = "bad-entry", Broken, Removal, Contents;
    BadExecutable = "bad-executable", Broken, Removal, Contents;
    BadGroup = "bad-group", Broken, Removal, Contents;
    BadHeader = "bad-header", Broken, Removal, Contents;
    BadIndex = "bad-index", Broken, Removal, Contents;
    BadJson = "bad-json", Broken, Removal, Contents;
    BadLibrary = "bad-library", Broken, Removal, Contents;
    BadManifest = "bad-manifest", Broken, Removal, Contents;
    BadMetadata = "bad-metadata", Broken, Removal, Contents;
    BadModel = "bad-model", Broken, Removal, Contents;
    BadNumber = "bad-number", Broken, Removal, Contents;
    BadObject = "bad-object", Broken, Removal, Contents;
    BadPart = "bad-part", Broken, Removal, Contents;
    BadPickle = "bad-pickle", Broken, Removal, Contents;
    BadReference = "bad-reference", Broken, Removal, Contents;
    BadSidecar = "bad-sidecar", Broken, Removal, Contents;
    BadSource = "bad-source", Broken, Removal, Contents;
    BadStage = "bad-stage", Broken, Removal, Contents;
    DigestMismatch = "digest-mismatch", Broken, Removal, Contents;
    FunctionMismatch = "function-mismatch", Broken, Removal, Contents;
    HashMismatch = "hash-mismatch", Broken, Removal, Contents;
    MissingArtifact = "missing-artifact", Broken, Removal, Contents;
    MissingBinary = "missing-binary", Broken, Removal, Contents;
    MissingMeta = "missing-meta", Broken, Removal, Contents;
    MissingPayload = "missing-payload", Broken, Removal, Contents;
    SignatureMismatch = "signature-mismatch", Broken, Removal, Contents;
    StemMismatch = "stem-mismatch", Broken, Removal, Contents;
    UnresolvedRecursion = "unresolved-recursion", Broken, Removal, Contents;
    WrapperMismatch = "wrapper-mismatch", Broken, Removal, Contents;
    WrongLibrary = "wrong-library", Broken, Removal, Contents;
    LoneWrapper = "lone-wrapper", Broken, AnyGc, Contents;
    ClassGone = "class-gone", Broken, Removal, Place;
    OldCode = "old-code", Broken, Removal, Place;
    SealMismatch = "seal-mismatch", Broken, Removal, Place;
    TooManyFunctions = "too-many-functions", Broken, Removal, Place;

    // It can harm some programs.
    ThreadsNotStarted = "threads-not-started", Suspect, Removal, Contents;
    CalleeChanged = "callee-changed", Suspect, Removal, Place;
    OtherSetting = "other-setting", Suspect, Removal, Place;
    OtherLibrary = "other-library", Suspect, Removal, Place;
    MissingHeader = "missing-header", Suspect, Removal, Place;
    ModuleGone = "module-gone", Suspect, Removal, Place;
    NotWritable = "not-writable", Suspect, Removal, Place;
    OldWrapper = "old-wrapper", Suspect, Removal, Place;
    SymbolCollision = "symbol-collision", Suspect, Removal, Place;
    MissingAtime = "missing-atime", Suspect, Unpacking, Place;

    // It misses here.
    OtherCpu = "other-cpu", Stale, Removal, Contents;
    OtherPython = "other-python", Stale, Removal, Contents;
    OtherVersion = "other-version", Stale, Removal, Contents;
    Unrelocatable = "unrelocatable", Stale, Removal, Contents;
    ModuleMissing = "module-missing", Stale, Removal, Place;
    SourceChanged = "source-changed", Stale, Removal, Place;
    SourceMissing = "source-missing", Stale, Removal, Place;
    Copied = "copied", Stale, Relocation, Place;
    Moved = "moved", Stale, Relocation, Place;
    HardLinked = "hard-linked", Stale, Unpacking, Place;
    NotPrivate = "not-private", Stale, Unpacking, Place;
    UnsafeDirectory = "unsafe-directory", Stale, Unpacking, Place;

    // It is no entry.
    Orphaned = "orphaned", Debris, AnyGc, Contents;
    Temporary = "temporary", Debris, AnyGc, Contents;

    // It was not checked.
    OverLimit = "over-limit", Unchecked, Nothing, Contents;
    Unreadable = "unreadable", Unchecked, Nothing, Contents;
    UnknownVersion = "unknown-version", Stale, Nothing, Contents;
    BeingBuilt = "being-built", Ok, Nothing, Doubt;
    UnknownLayout = "unknown-layout", Ok, Nothing, Doubt;

    // Notes.
    FunctionArgument = "function-argument", Ok, Rewriting, Contents;
    NeverHits = "never-hits", Ok, Rewriting, Contents;
    CachedGenerator = "cached-generator", Ok, Nothing, Contents;
    ClosureVariants = "closure-variants", Ok, Nothing, Contents;
    MissingData = "missing-data", Ok, Nothing, Contents;
    MissingSidecar = "missing-sidecar", Ok, Nothing, Contents;
    OutdatedWrapper = "outdated-wrapper", Ok, Nothing, Contents;
    Unexpected = "unexpected", Ok, Nothing, Contents;
    UnusedData = "unused-data", Ok, Nothing, Contents;
    CodeUnchecked = "code-unchecked", Ok, Nothing, Place;
    HashUnchecked = "hash-unchecked", Ok, Nothing, Place;
    ImportUnchecked = "import-unchecked", Ok, Nothing, Place;
    SourceUnknown = "source-unknown", Ok, Nothing, Place;
    StampUnknown = "stamp-unknown", Ok, Nothing, Place;
}

impl Code {
    /// The name used in JSON and by `--where finding=`.
    pub const fn as_str(self) -> &'static str {
        self.declaration().0
    }

    /// The status that it gives, unless the circumstances make it milder or worse.
    pub(crate) fn status(self) -> Status {
        self.declaration().1
    }

    pub(crate) fn cure(self) -> Cure {
        self.declaration().2
    }

    pub(crate) fn basis(self) -> Basis {
        self.declaration().3
    }
}

impl PartialEq<&str> for Code {
    fn eq(&self, name: &&str) -> bool {
        self.as_str() == *name
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for Code {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.as_str())
    }
}
