//! Judges one function's files against each other and against its source.

mod callees;
mod collision;
mod freshness;
mod growth;
mod imports;
mod wrapper;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};

use self::wrapper::{Kernel, written};
use super::data::{Function, cuda_kernel};
use super::index::{self, Index, Overload, Target};
use super::names::{self, Base, KERNEL_DATA, WRAPPER_INDEX, WRAPPER_PREFIX};
use super::source::Sources;
use super::{MAX_INDEX_BYTES, closures, locator, staleness};
use crate::digest::quick_hash;
use crate::entry::{Code, Status};
use crate::format::proof::is_pickle;
use crate::format::{
    Check, Definition, Depth, Exam, Key, MAX_FILE_BYTES, Role, Shape, Unread, has_role, with_role,
};
use crate::parse::Fault;
use crate::parse::pickle::{self, Pickle};
use crate::text;

const BAD_INDEX: (Code, &str) = (Code::BadIndex, "Numba fails on every call of this function");
const BAD_DATA: (Code, &str) = (Code::BadData, "Numba fails when it loads this overload");
const BAD_CODE: (Code, &str) = (Code::BadCode, "Loading it can kill the process");

/// Before this release `generated_jit` cached one function under the name of another.
const NAMES_AGREE_SINCE: (u32, u32) = (0, 59);

pub fn examine(exam: &mut Exam) {
    let (name, shape) = (exam.files[0].entry_name(), exam.shape);
    if shape == Shape::Orphaned {
        return exam.report_if_not_regular(&[name, b".nbi"].concat());
    }
    let Some(base) = Base::parse(name) else { return };
    exam.entry.attr("python", base.python_version());
    exam.entry.attr("line", text::bytes(base.line));
    if base.is_pytensors() {
        exam.entry.attr("locator", "pytensor");
    }
    let mut function = FunctionExam {
        sources: exam.context.memo(),
        exam,
        name,
        names: None,
        base,
        source_path: None,
        quotes_other_lines: false,
        loads: Loads::default(),
        kernels: Some(HashMap::new()),
    };
    function.run(shape);
    let (module, qualname) = function.names();
    for module in function.loads.own_modules {
        exam.package_of(&module);
    }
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
    sources: Arc<Sources>,
    source_path: Option<PathBuf>,
    /// Whether a data file quotes lines that the source does not have.
    quotes_other_lines: bool,
    loads: Loads,
    /// By target and mangled name; `None` once a data file could not be read.
    kernels: Option<HashMap<(Target<String>, String), Kernel>>,
}

/// What loading the data files would take, gathered over all of them.
#[derive(Default)]
struct Loads {
    /// The function's own module, under each name that it was compiled in.
    own_modules: Vec<String>,
    /// The source's path when it was compiled.
    recorded_source: Option<PathBuf>,
    /// The modules that were linked in, without those that are always there.
    modules: BTreeSet<String>,
    classes: BTreeSet<(String, String)>,
    callees: Vec<callees::Callee>,
    /// A data file that needs Numba's threads, and does not start them.
    lacks_threads: Option<String>,
    /// A data file with a recursive call that was never filled in.
    unresolved: Option<String>,
    /// Whether two overloads have one symbol.
    repeats_symbol: bool,
    is_generator: bool,
    /// Whether a data file has `None` for its module.
    lacks_module: bool,
    /// The closures that the data files embed.
    closures: Vec<Definition>,
}

impl<'a> FunctionExam<'_, 'a> {
    fn names(&self) -> (&'a [u8], &'a [u8]) {
        self.names.unwrap_or_else(|| self.base.split_at_first_dot())
    }

    fn run(&mut self, shape: Shape) {
        let wrapper_name = [WRAPPER_PREFIX, self.name].concat();
        if shape == Shape::Hazard(Code::LoneWrapper) {
            let message = format!(
                "{}.nbi is a wrapper whose kernel is gone. Once the kernel is compiled again, the \
                 program can segfault on every start",
                text::bytes(&wrapper_name)
            );
            self.exam.report(Code::LoneWrapper, message);
            self.kernels = None;
        }
        // The kernel first: it is written first and removed last, so a wrapper that is still
        // there afterwards had its kernel when we looked.
        let kernel_bytes = self.read_index(self.name);
        let kernel = kernel_bytes.as_ref().and_then(|bytes| self.parse_index(self.name, bytes));
        match &kernel {
            Some(kernel) => self.examine_kernel(kernel),
            None => self.check_pickles_are_whole(),
        }
        if has_role(self.exam.files, WRAPPER_INDEX)
            && let Some(bytes) = self.read_index(&wrapper_name)
            && let Some(wrapper) = self.parse_index(&wrapper_name, &bytes)
        {
            self.examine_wrapper(&wrapper_name, &wrapper, kernel.as_ref());
        }
    }

    /// A library may give the index a layout of its own. Numba still unpickles each data file.
    fn check_pickles_are_whole(&mut self) {
        let is_unknown = self.exam.entry.findings.iter().any(|it| it.code == Code::UnknownLayout);
        for file in with_role(self.exam.files, KERNEL_DATA).filter(|_| is_unknown) {
            let Ok(bytes) = self.exam.read(&file.name, MAX_FILE_BYTES) else { continue };
            match Pickle::parse(&bytes) {
                Err(damage @ Fault::Damaged(_)) if is_pickle(&bytes) || bytes.is_empty() => {
                    self.exam.parsed::<()>(&file.name, BAD_DATA, Err(damage));
                }
                _ => self.exam.checked(&file.name, Check::None),
            }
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
            self.exam.key(|| key_of(&self.base, index, overload));
            let entry = &mut self.exam.entry;
            entry.attr("signature", overload.signature.to_string());
            if let Some([major, minor]) = overload.gpu {
                entry.attr("arch", format!("{major}{minor}"));
                continue;
            }
            entry.attr("triple", overload.target.triple);
            entry.attr("cpu", overload.target.cpu);
            entry.attr("features", overload.target.features);
        }
        self.each_data_file(self.name, index, KERNEL_DATA, |this, overload, file, bytes| {
            if overload.gpu.is_some() {
                let kernel = this.exam.parsed(file, BAD_DATA, cuda_kernel(bytes, index.version));
                let part = |_| format!("{}: {} for a GPU", text::bytes(file), overload.signature);
                return this.exam.entry.parts.extend(kernel.map(part));
            }
            let parsed = this.exam.parsed(file, BAD_DATA, Function::parse(bytes, index.version));
            match parsed {
                Some(function) => this.examine_overload(index, overload, file, function),
                None => this.kernels = None,
            }
        });
        self.check_source(&file, index);
        staleness::check_cpu(self.exam, &file, index);
        growth::check(self.exam, &file, index);
        let findings = &self.exam.entry.findings;
        let is_loaded = findings.iter().all(|finding| finding.status != Status::Stale);
        // Numba unpickles an index of its own version before it looks at the stamp.
        if !findings
            .iter()
            .any(|finding| matches!(finding.code, Code::OtherVersion | Code::OtherPython))
        {
            self.check_index_imports(&file, index);
        }
        if is_loaded {
            self.check_linking();
            self.check_data_imports(&file);
            self.check_collisions(index);
            if self.exam.depth == Depth::Everything {
                self.exam.entry.definitions = std::mem::take(&mut self.loads.closures);
            }
        }
        self.check_callees(is_loaded);
    }

    fn check_linking(&mut self) {
        if self.loads.is_generator {
            let cause = "it is a generator. Numba cannot compile a loop over one that comes from the \
                cache, so a caller that is not cached as well raises KeyError on every start";
            let remedy = format!(
                "If that happens, give the callers cache=True, drop it from the generator, or {}",
                super::USE_EXACT
            );
            self.exam.report(Code::CachedGenerator, cause).advise(remedy);
        }
        if let Some(file) = &self.loads.lacks_threads {
            let cause = format!(
                "{file} needs Numba's threads but does not start them, as happens to a caller that \
                 is compiled while its parallel callee comes from the cache. The program segfaults \
                 on every start, unless it has loaded a parallel function before"
            );
            let cure = &format!(
                "to keep that from coming back, give this function parallel=True too, or {}",
                super::USE_EXACT
            );
            self.exam.report(Code::ThreadsNotStarted, cause).advise(cure);
        }
        if let Some(file) = &self.loads.unresolved {
            let cause = format!(
                "{file} has a recursive call to another function or signature, which Numba cannot \
                 restore. A program that loads it segfaults"
            );
            let cure = "the next compilation brings it back, so drop cache=True from the recursion \
                and its callers, or make it one function with one signature";
            self.exam.report(Code::UnresolvedRecursion, cause).advise(cure);
        }
    }

    /// Reads each data file that the index names, and reports those it lacks or leaves out.
    fn each_data_file(
        &mut self,
        base: &[u8],
        index: &Index,
        role: Role,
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
                self.exam.report(Code::BadReference, cause);
                continue;
            }
            match self.exam.read(&file, MAX_FILE_BYTES) {
                Ok(bytes) => examine(self, overload, &file, &bytes),
                Err(Unread::Reported) => self.kernels = None,
                Err(Unread::Missing) => {
                    let message = format!("{shown} is missing; Numba will compile it again");
                    self.exam.report(Code::MissingData, message);
                }
            }
        }
        for file in with_role(self.exam.files, role).filter(|file| !named.contains(&*file.name)) {
            let message = format!(
                "{} is not in the index; Numba will overwrite it when it needs the number",
                text::bytes(&file.name)
            );
            self.exam.report(Code::UnusedData, message);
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
            self.exam.report(Code::SignatureMismatch, cause);
        }
        match self.base.split_at_qualname(function.qualname) {
            Some(names) => self.names = Some(names),
            // A function can be renamed after it is decorated, but its line stays.
            None if self.base.line_number().is_none()
                || function
                    .listing
                    .as_ref()
                    .is_none_or(|it| it.starts_at(self.base.line_number())) => {}
            None if index::release(index.version) >= Some(NAMES_AGREE_SINCE) => {
                let other = text::excerpt(function.qualname);
                let cause =
                    format!("{shown} holds another function, {other}, which Numba would run");
                self.exam.report(Code::FunctionMismatch, cause);
                function.listing = None;
            }
            None => {}
        }
        self.check_listing(index, &shown, &function);
        self.gather_imports(&function);
        self.gather_callees(file, &function);
        let loads = &mut self.loads;
        loads.is_generator |= function.is_generator;
        loads.lacks_module |= function.lacks_module;
        if function.embeds_closure && function.code.is_ok() && self.exam.depth == Depth::Everything
        {
            let scope = quick_hash((index.version, self.base.python, key.target));
            loads.closures.extend(closures::definitions(&function.machine_code, scope));
        }
        if function.needs.threads && !function.starts_threads {
            loads.lacks_threads.get_or_insert(shown.clone().into());
        }
        if function.needs.unresolved_call {
            loads.unresolved.get_or_insert(shown.into());
        }
        if let Some(kernels) = &mut self.kernels {
            let kernel = Kernel { arguments, written: written(self.exam, file) };
            let symbol = (owned(key.target), function.mangled_name.into());
            loads.repeats_symbol |= kernels.insert(symbol, kernel).is_some();
        }
    }
}

fn key_of(base: &Base, index: &Index, overload: &Overload) -> Key {
    let Target { triple, cpu, features } = overload.target;
    let short = |hash: &str| hash[..hash.floor_char_boundary(12)].to_owned();
    let inputs = [
        ("version", index.version.into()),
        ("python", base.python_version()),
        ("line", text::bytes(base.line).into()),
        ("stamp", index.stamp.to_string()),
        ("signature", overload.signature.to_string()),
        ("triple", triple.into()),
        ("cpu", overload.gpu.map_or(cpu.into(), |[major, minor]| format!("sm_{major}{minor}"))),
        ("features", features.into()),
        ("bytecode", short(overload.bytecode_hash)),
        ("closure", short(overload.closure_hash)),
    ];
    Key { file: Some(pickle::file_name(overload.data_file)), ..Key::of(inputs) }
}

fn differ<T: PartialEq>(a: &Option<T>, b: &Option<T>) -> bool {
    a.is_some() && b.is_some() && a != b
}

fn owned(Target { triple, cpu, features }: Target<&str>) -> Target<String> {
    Target { triple: triple.into(), cpu: cpu.into(), features: features.into() }
}
