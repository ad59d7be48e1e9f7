//! A cache directory as ties see it: entries by the name of their function, each read at most once.

use std::borrow::Cow;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::OnceLock;

use memchr::memmem;

use crate::format::numba::data::Function;
use crate::format::numba::index::{Index, Stamp};
use crate::format::numba::names::{self, Base, KERNEL_DATA, KERNEL_INDEX};
use crate::format::numba::symbol::{Needs, Symbol};
use crate::format::numba::{MAX_INDEX_BYTES, locator};
use crate::format::{CacheFile, Claimed, MAX_FILE_BYTES, entries, has_role, hash_name, with_role};
use crate::parse::elf::{self, Binding};
use crate::walk::{Dir, ListedDir, Meta, read_names};

pub struct Room<'a> {
    pub place: ListedDir,
    files: Cow<'a, [CacheFile]>,
    /// The entries that have an index, sorted by the hash of their function's short name.
    members: Vec<Member>,
}

struct Member {
    hash: u32,
    files: Range<u32>,
    code: OnceLock<Box<Code>>,
}

/// What an entry's data files say about the code in them.
#[derive(Default)]
pub struct Code {
    pub own: Vec<Symbol>,
    /// Callees that were linked in and not inlined, and so pass their symbol on to callers.
    pub embedded: Vec<Symbol>,
    /// Every function that was linked in.
    pub callees: Vec<Symbol>,
    pub needs: Needs,
    pub is_damaged: bool,
    /// The rest is only read where there is a callee, or a name that others may have too.
    pub is_parallel: bool,
    pub module: Option<String>,
    pub modules: Vec<String>,
    pub source: Option<PathBuf>,
    /// The release and stamp in its index.
    generation: OnceLock<Option<Box<(String, Stamp)>>>,
}

impl<'a> Room<'a> {
    pub fn new(place: ListedDir, files: Cow<'a, [CacheFile]>) -> Self {
        let (mut members, mut start) = (Vec::new(), 0);
        for entry in entries(&files) {
            let files = start..start + entry.len() as u32;
            start = files.end;
            if let Some(base) =
                Base::parse(entry[0].entry_name()).filter(|_| has_role(entry, KERNEL_INDEX))
            {
                members.push(Member {
                    hash: hash(base.short_name()),
                    files,
                    code: OnceLock::new(),
                });
            }
        }
        members.sort_unstable_by_key(|member| (member.hash, member.files.start));
        Self { place, files, members }
    }

    /// Lists a directory that is outside the given paths.
    pub fn list(place: ListedDir) -> Option<Self> {
        let mut files = Vec::new();
        let add = |name: &std::ffi::CStr, _| {
            let (name, meta) = (name.to_bytes(), Meta::default());
            files.extend(names::claim(name).map(|claim| CacheFile {
                name: name.into(),
                meta,
                tag: Claimed::new(name, claim, 0, 0),
            }));
        };
        read_names(&place.open().ok()?, add).ok()?;
        files.sort_unstable_by(|a: &CacheFile, b| a.entry_name().cmp(b.entry_name()));
        Some(Self::new(place, files.into()))
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// The positions of the entries whose function has this short name.
    pub fn called(&self, short_name: &[u8]) -> impl Iterator<Item = usize> {
        self.with_hash_of(short_name).filter(move |&at| self.base(at).short_name() == short_name)
    }

    fn with_hash_of(&self, short_name: &[u8]) -> Range<usize> {
        let wanted = hash(short_name);
        let start = self.members.partition_point(|member| member.hash < wanted);
        let rest = &self.members[start..];
        // Most names are alone, and then the second search would only miss the cache.
        let near = rest.get(..2).filter(|near| near[1].hash != wanted).unwrap_or(rest);
        start..start + near.partition_point(|member| member.hash == wanted)
    }

    pub fn find(&self, name: &[u8]) -> Option<usize> {
        let (candidates, wanted) =
            (self.with_hash_of(Base::parse(name)?.short_name()), (hash(name), name));
        let first = |member: &Member| &self.files[member.files.start as usize];
        let order = |member: &Member| {
            (first(member).tag.name_hash, first(member).entry_name()).cmp(&wanted)
        };
        self.members[candidates.clone()]
            .binary_search_by(order)
            .ok()
            .map(|at| candidates.start + at)
    }

    fn files(&self, at: usize) -> &[CacheFile] {
        let Range { start, end } = self.members[at].files;
        &self.files[start as usize..end as usize]
    }

    pub fn name(&self, at: usize) -> &[u8] {
        self.files(at)[0].entry_name()
    }

    pub fn base(&self, at: usize) -> Base<'_> {
        Base::parse(self.name(at)).expect("a member's name was parsed before")
    }

    /// The other entries of the same file, function name and Python.
    pub fn namesakes(&self, at: usize) -> impl Iterator<Item = usize> {
        let own = self.base(at);
        self.with_hash_of(own.short_name()).filter(move |&other| {
            other != at
                && (self.base(other).function, self.base(other).python)
                    == (own.function, own.python)
        })
    }

    /// `dir` is this room's directory, if the caller has it open.
    pub fn code(&self, at: usize, dir: Option<&Dir>) -> &Code {
        self.members[at].code.get_or_init(|| {
            let opened = dir.is_none().then(|| self.place.open().ok()).flatten();
            Box::new(dir.or(opened.as_ref()).map_or_else(Code::default, |dir| self.read(at, dir)))
        })
    }

    /// Whether nothing in an entry's files could tie it to another. Most are so, and what was read
    /// of those is not kept.
    pub fn is_alone(&self, at: usize, dir: &Dir) -> bool {
        let is_alone = |code: &Code| {
            let can_guess = || locator::of_place(&self.place) != "unknown";
            code.callees.is_empty() && code.module.is_none() && !(code.is_damaged && can_guess())
        };
        self.members[at].code.get().map(|code| is_alone(code)).unwrap_or_else(|| {
            let code = self.read(at, dir);
            is_alone(&code) || is_alone(self.members[at].code.get_or_init(|| code.into()))
        })
    }

    fn read(&self, at: usize, dir: &Dir) -> Code {
        let mut code = Code::default();
        for file in with_role(self.files(at), KERNEL_DATA) {
            let bytes = dir.read(&file.name, MAX_FILE_BYTES).unwrap_or_default();
            let known = code.callees.len();
            code.add_symbols(&bytes);
            let may_be_shared = |own: &Symbol| {
                own.count.is_some() && (own.is_anonymous() || self.namesakes(at).next().is_some())
            };
            let has_more = code.callees.len() > known
                || (code.module.is_none() && code.own.last().is_some_and(may_be_shared));
            if let Some(function) = has_more.then(|| Function::skim(&bytes)).flatten() {
                code.is_parallel |= function.listing.as_ref().is_some_and(|it| it.is_parallel());
                code.modules.extend(function.modules.iter().map(|&module| module.into()));
                code.module = function.module.map(Into::into);
                let stem = self.base(at).split_at_qualname(function.qualname).map(|names| names.0);
                let recorded = function.listing.map(|listing| listing.source());
                code.source =
                    stem.and_then(|it| locator::source_of(&self.place, it, recorded.as_deref()));
            }
        }
        code.modules.sort_unstable();
        code.modules.dedup();
        code
    }

    /// The source's path by any of an entry's data files that can still be read.
    pub fn source(&self, at: usize, dir: &Dir) -> Option<PathBuf> {
        let recorded = with_role(self.files(at), KERNEL_DATA).find_map(|file| {
            Some(Function::skim(&dir.read(&file.name, MAX_FILE_BYTES).ok()?)?.listing?.source())
        });
        locator::source_of(&self.place, self.base(at).split_at_first_dot().0, recorded.as_deref())
    }

    /// Whether one process could load both entries. One whose index is damaged could be any.
    pub fn are_of_one_age(&self, [a, b]: [usize; 2]) -> bool {
        let generation = |at: usize| {
            self.code(at, None).generation.get_or_init(|| {
                let bytes = self
                    .place
                    .open()
                    .ok()?
                    .read([self.name(at), b".nbi"].concat(), MAX_INDEX_BYTES)
                    .ok()?;
                Index::of_file(&bytes).ok().map(|index| (index.version.into(), index.stamp).into())
            })
        };
        a == b || generation(a).as_ref().zip(generation(b).as_ref()).is_none_or(|(a, b)| a == b)
    }
}

impl Code {
    /// Finds the object file without unpickling, which is faster and works on a file cut short.
    fn add_symbols(&mut self, bytes: &[u8]) {
        self.is_damaged |= !bytes.ends_with(b".");
        // A whole pickle without one is for a GPU or another system.
        let Some(start) = memmem::find(bytes, elf::MAGIC) else { return };
        let (mut own, mut linked) = (Vec::new(), Vec::new());
        let read = elf::symbols(&bytes[start..], |name, binding| {
            self.needs.add(name, binding);
            let list = match binding {
                Binding::Function => &mut own,
                Binding::WeakFunction => &mut self.embedded,
                Binding::Data => &mut linked,
                Binding::Undefined => return,
            };
            list.extend(Symbol::parse(name));
        });
        self.is_damaged |= read.is_err();
        self.callees.extend(linked.into_iter().filter(|symbol| !own.contains(symbol)));
        self.own.append(&mut own);
    }
}

fn hash(name: &[u8]) -> u32 {
    hash_name(name)
}
