//! Judges one function's files against each other and against its source.

mod wrapper;

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};

use self::wrapper::{Kernel, written};
use super::data::Function;
use super::index::{self, Index, Overload, Stamp, Target};
use super::names::{self, Base, KERNEL_DATA, WRAPPER_INDEX, WRAPPER_PREFIX};
use super::source::{Source, Sources};
use super::{LONE_WRAPPER, locator, staleness};
use crate::entry::Status;
use crate::error::describe;
use crate::format::{Exam, Shape, Unread, has_role, with_role};
use crate::parse::pickle;
use crate::text;

pub const MAX_INDEX_BYTES: u64 = 64 << 20;
pub const MAX_DATA_BYTES: u64 = 1 << 30;

const BAD_INDEX: (&str, &str) = ("bad-index", "Numba fails on every call of this function");
const BAD_DATA: (&str, &str) = ("bad-data", "Numba fails when it loads this overload");
const BAD_CODE: (&str, &str) = ("bad-code", "Loading it can kill the process");

/// Before this release `generated_jit` cached one function under the name of another.
const NAMES_AGREE_SINCE: (u32, u32) = (0, 59);

pub fn examine(exam: &mut Exam) {
    let (name, shape) = (exam.files[0].entry_name(), exam.shape);
    if shape == Shape::Orphaned {
        return exam.look_for_impostor(&[name, b".nbi"].concat());
    }
    let Some(base) = Base::parse(name) else { return };
    exam.entry.attr("python", base.python_version());
    exam.entry.attr("line", text::bytes(base.line));
    let mut function = FunctionExam {
        exam,
        name,
        names: None,
        base,
        source_path: None,
        kernels: Some(HashMap::new()),
    };
    function.run(shape);
    let (module, qualname) = function.names();
    let locator = locator::of_place(&exam.dir.place);
    exam.entry.attr("module", text::bytes(module));
    exam.entry.attr("function", text::bytes(qualname));
    if !exam.entry.attrs.contains_key("locator") {
        exam.entry.attr("locator", locator);
    }
}

struct FunctionExam<'e, 'a> {
    exam: &'e mut Exam<'a>,
    name: &'a [u8],
    base: Base<'a>,
    /// The module and function, once a data file has told them apart.
    names: Option<(&'a [u8], &'a [u8])>,
    source_path: Option<PathBuf>,
    /// By target and mangled name; `None` once a data file could not be read.
    kernels: Option<HashMap<(Target<String>, String), Kernel>>,
}

impl<'a> FunctionExam<'_, 'a> {
    fn names(&self) -> (&'a [u8], &'a [u8]) {
        self.names.unwrap_or_else(|| self.base.split_at_first_dot())
    }

    fn run(&mut self, shape: Shape) {
        let wrapper_name = [WRAPPER_PREFIX, self.name].concat();
        if shape == Shape::Hazard(LONE_WRAPPER) {
            let message = format!(
                "{}.nbi is a wrapper whose kernel is gone. Once the kernel is compiled again, the \
                 program can segfault on every start; any `cachectl gc` removes it",
                text::bytes(&wrapper_name)
            );
            self.exam.entry.find(Status::Broken, LONE_WRAPPER, message);
            self.kernels = None;
        }
        // The kernel first: it is written first and removed last, so a wrapper that is still
        // there afterwards had its kernel when we looked.
        let kernel_bytes = self.read_index(self.name);
        let kernel = kernel_bytes.as_ref().and_then(|bytes| self.parse_index(self.name, bytes));
        if let Some(kernel) = &kernel {
            self.examine_kernel(kernel);
        }
        if has_role(self.exam.files, WRAPPER_INDEX)
            && let Some(bytes) = self.read_index(&wrapper_name)
            && let Some(wrapper) = self.parse_index(&wrapper_name, &bytes)
        {
            self.examine_wrapper(&wrapper_name, &wrapper, kernel.as_ref());
        }
    }

    fn read_index(&mut self, base: &[u8]) -> Option<Vec<u8>> {
        self.exam.read(&[base, b".nbi"].concat(), MAX_INDEX_BYTES).ok()
    }

    fn parse_index<'b>(&mut self, base: &[u8], bytes: &'b [u8]) -> Option<Index<'b>> {
        let file = [base, b".nbi"].concat();
        let (version, body) = self.exam.parsed(&file, BAD_INDEX, index::version(bytes))?;
        if !self.exam.entry.attrs.contains_key("version") {
            self.exam.entry.attr("version", version);
            let python = self.base.python_version();
            staleness::check_versions(self.exam, &text::bytes(&file), &python, version);
        }
        let index = self.exam.parsed(&file, BAD_INDEX, Index::parse(version, body))?;
        for (module, name) in &index.imports {
            self.exam.entry.attr("class", [module, ".", name].concat());
        }
        Some(index)
    }

    fn examine_kernel(&mut self, index: &Index) {
        let file = format!("{}.nbi", text::bytes(self.name));
        self.exam.entry.attr("stamp", index.stamp.to_string());
        for overload in &index.overloads {
            let entry = &mut self.exam.entry;
            entry.attr("signature", overload.signature.to_string());
            entry.attr("triple", overload.target.triple);
            entry.attr("cpu", overload.target.cpu);
            entry.attr("features", overload.target.features);
        }
        self.each_data_file(self.name, index, KERNEL_DATA, |this, overload, file, bytes| {
            let parsed = this.exam.parsed(file, BAD_DATA, Function::parse(bytes, index.version));
            match parsed {
                Some(function) => this.examine_overload(index, overload, file, function),
                None => this.kernels = None,
            }
        });
        self.check_source(&file, index);
        staleness::check_cpu(self.exam, &file, index);
        self.check_growth(&file, index);
    }

    /// Reads each data file that the index names, and reports those it lacks or leaves out.
    fn each_data_file(
        &mut self,
        base: &[u8],
        index: &Index,
        role: u8,
        mut examine: impl FnMut(&mut Self, &Overload, &[u8], &[u8]),
    ) {
        let index_file = [base, b".nbi"].concat();
        let mut named = HashSet::new();
        for overload in &index.overloads {
            let file = pickle::file_name(overload.data_file);
            let shown = text::bytes(&file);
            // A name from inside a file is never followed unless it is one of the entry's own.
            if names::data_base(&file) != Some(base) || !named.insert(file.clone()) {
                let cause = format!(
                    "{} sends {} to '{}', which is not that overload's own data file",
                    text::bytes(&index_file),
                    text::excerpt(&overload.signature.to_string()),
                    text::excerpt(&shown)
                );
                self.exam.broken("bad-reference", cause);
                continue;
            }
            match self.exam.read(&file, MAX_DATA_BYTES) {
                Ok(bytes) => examine(self, overload, &file, &bytes),
                Err(Unread::Reported) => self.kernels = None,
                Err(Unread::Missing) => {
                    let message = format!("{shown} is missing; Numba will compile it again");
                    self.exam.note("missing-data", message);
                }
            }
        }
        for file in with_role(self.exam.files, role).filter(|file| !named.contains(&*file.name)) {
            let message = format!(
                "{} is not in the index; Numba will overwrite it when it needs the number",
                text::bytes(&file.name)
            );
            self.exam.note("unused-data", message);
        }
    }

    fn examine_overload(
        &mut self,
        index: &Index,
        key: &Overload,
        file: &[u8],
        mut function: Function,
    ) {
        let shown = text::bytes(file);
        self.exam
            .entry
            .parts
            .push(format!("{shown}: {} for {}", function.signature, key.target.cpu));
        self.exam.parsed(file, BAD_CODE, function.code.clone());

        let arguments = function.signature.comparable();
        if !function.object_mode && differ(&key.signature.comparable(), &arguments) {
            let cause = format!(
                "{shown} holds the code for {}, but the index files it under {}. Calls can \
                 silently return wrong results",
                function.signature, key.signature
            );
            self.exam.broken("signature-mismatch", cause);
        }
        match self.base.split_at_qualname(function.qualname) {
            Some(names) => self.names = Some(names),
            // A function can be renamed after it is decorated, but its line stays.
            None if function
                .listing
                .as_ref()
                .is_some_and(|listing| listing.starts_at(self.base.line_number())) => {}
            None if index::release(index.version) >= Some(NAMES_AGREE_SINCE) => {
                let other = text::excerpt(function.qualname);
                let cause =
                    format!("{shown} holds another function, {other}, which Numba would run");
                self.exam.broken("function-mismatch", cause);
                function.listing = None;
            }
            None => {}
        }
        self.check_listing(index, &shown, &function);
        if let Some(kernels) = &mut self.kernels {
            kernels.insert(
                (owned(key.target), function.mangled_name.into()),
                Kernel { arguments, written: written(self.exam, file) },
            );
        }
    }

    /// Numba writes the index first, so a writer that dies in between leaves old code under a new stamp.
    fn check_listing(&mut self, index: &Index, file: &str, function: &Function) {
        let Some(listing) = &function.listing else { return };
        if self.source_path.is_none() {
            let recorded = PathBuf::from(OsString::from_vec(pickle::file_name(listing.path)));
            self.source_path =
                locator::source_of(&self.exam.dir.place, self.names().0, Some(&recorded));
        }
        let Some(path) = &self.source_path else { return };
        if !listing.starts_at(self.base.line_number()) {
            let message = format!(
                "{file} quotes a function that this one wraps, so it was not checked for old code"
            );
            return self.exam.note("code-unchecked", message);
        }
        let difference = self.exam.context.memo::<Sources>().with(path, |source| {
            let source = source.as_ref().ok().filter(|source| is_current(&index.stamp, source))?;
            listing.first_difference(&source.text)
        });
        if let Some(line) = difference {
            let cause = format!(
                "{file} was compiled before line {line} of {} changed, but its index is up to \
                 date. Numba silently runs the old code",
                text::path(path)
            );
            self.exam.broken("old-code", cause);
        }
    }

    fn check_source(&mut self, file: &str, index: &Index) {
        if let Stamp::Cell(_) = index.stamp {
            return self.exam.entry.attr("locator", "ipython");
        }
        let place = &self.exam.dir.place;
        let path =
            self.source_path.take().or_else(|| locator::source_of(place, self.names().0, None));
        let Some(path) = path.filter(|_| index.stamp != Stamp::Custom) else {
            let message =
                format!("{file} could not be traced to a source, so edits were not checked");
            return self.exam.note("source-unknown", message);
        };
        let shown = text::path(&path);
        let exam = &mut *self.exam;
        exam.entry.attr("source", shown.clone());
        exam.context.memo::<Sources>().with(&path, |source| match source {
            Ok(source) => {
                if source.zipped {
                    exam.entry.attr("locator", "zip");
                }
                if let Some(now) = source.stamp_like(&index.stamp).filter(|now| *now != index.stamp)
                {
                    let cause = format!(
                        "{shown} changed: {file} has {}, the source has {now}",
                        index.stamp
                    );
                    exam.stale("source-changed", cause);
                }
            }
            Err(cause) if is_gone(cause) => {
                exam.stale("source-missing", format!("{shown}, the source of {file}, is gone"));
            }
            Err(cause) => {
                let message = format!("cannot read the source {shown}: {}", describe(cause));
                exam.entry.find(Status::Unchecked, "unreadable", message);
            }
        });
        self.source_path = Some(path);
    }

    fn check_growth(&mut self, file: &str, index: &Index) {
        let takes_function = |overload: &&Overload| overload.signature.has_dispatcher();
        if let Some(overload) = index.overloads.iter().find(takes_function) {
            let message = format!(
                "{file} has the overload {}, whose argument is a compiled function. That never hits in \
                 another process, and each run adds one: call the function by its global name instead",
                text::excerpt(&overload.signature.to_string())
            );
            self.exam.note("function-argument", message);
        }
        if index.overloads.len() < 2 {
            return;
        }
        let mut closures = HashMap::<_, HashSet<_>>::new();
        for overload in &index.overloads {
            let rest = (overload.signature.to_string(), overload.target, overload.bytecode_hash);
            closures.entry(rest).or_default().insert(overload.closure_hash);
        }
        if let Some(count) = closures.values().map(HashSet::len).max().filter(|&count| count > 1) {
            let message = format!(
                "{file} has {count} overloads that differ only in their closure. If each run adds \
                 one, the closure never hits: pass the captured value as an argument"
            );
            self.exam.note("closure-variants", message);
        }
    }
}

fn is_current(stamp: &Stamp, source: &Source) -> bool {
    source.stamp_like(stamp).as_ref() == Some(stamp)
}

fn is_gone(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

fn differ<T: PartialEq>(a: &Option<T>, b: &Option<T>) -> bool {
    a.is_some() && b.is_some() && a != b
}

fn owned(Target { triple, cpu, features }: Target<&str>) -> Target<String> {
    Target { triple: triple.into(), cpu: cpu.into(), features: features.into() }
}
