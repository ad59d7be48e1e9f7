//! Loading a pickle imports the modules and classes that it names. If one is gone, every call raises.

use std::path::PathBuf;

use super::FunctionExam;
use crate::entry::{Code, Status};
use crate::producer::numba::data::Function;
use crate::producer::numba::index::Index;
use crate::producer::numba::modules::{Finder, Found, is_always_there, root_of, top_level};
use crate::text;

/// What Numba calls the module of a file that was run without being registered as one.
const DYNAMIC: &str = "<dynamic>";

/// How many of the jitted functions that it has unpickled Numba keeps alive.
const FUNCTIONS_KEPT: usize = 128;

const RECOMPILE: &str = "the next compilation records the present name";

impl<'a> FunctionExam<'_, 'a> {
    pub fn finder(&self) -> Finder<'a> {
        let module = self.loads.own_modules.first().map(String::as_str);
        Finder::new(self.source_path.as_deref(), module, self.exam.context)
    }

    pub fn gather_imports(&mut self, function: &Function) {
        let loads = &mut self.loads;
        if let Some(own) =
            function.module.filter(|own| !loads.own_modules.iter().any(|it| it == own))
        {
            loads.own_modules.push(own.into());
        }
        let others = function
            .modules
            .iter()
            .filter(|it| Some(**it) != function.module && !is_always_there(it));
        loads.modules.extend(others.map(|&module| module.into()));
        let classes = function.imports.iter().filter(|(module, _)| !is_always_there(module));
        loads.classes.extend(classes.map(|&(module, name)| (module.into(), name.into())));
    }

    pub fn check_index_imports(&mut self, file: &str, index: &Index) {
        for &(module, name) in index.imports.iter().filter(|(module, _)| !is_always_there(module)) {
            self.loads.classes.remove(&(module.into(), name.into()));
            self.check_class(file, module, name);
        }
        let kept = || std::env::var("NUMBA_FUNCTION_CACHE_SIZE").ok()?.parse().ok();
        if index.dispatchers > FUNCTIONS_KEPT && index.dispatchers > kept().unwrap_or(0) {
            let cause = format!(
                "{file} holds {} compiled functions as arguments, and Numba keeps {FUNCTIONS_KEPT} \
                 alive. Every call raises ReferenceError: underlying object has vanished",
                index.dispatchers
            );
            let cure = "each run adds one again, so drop cache=True or call the function by its global name";
            self.exam.report(Code::TooManyFunctions, cause).advise(cure);
        }
    }

    pub fn check_data_imports(&mut self, file: &str) {
        if self.loads.lacks_module {
            let cause = format!(
                "{file} was compiled from code that exec() ran without a __name__, so it records no \
                 module. Every call raises AttributeError"
            );
            let cure = "the next compilation brings it back, so import the file as a module";
            self.exam.report_as(Status::Broken, Code::ModuleGone, cause).advise(cure);
            return;
        }
        if self.loads.own_modules.iter().chain(&self.loads.modules).any(|it| it == DYNAMIC) {
            let cause = format!(
                "{file} was compiled from a file that was run but not registered as a module. \
                 Every call raises ModuleNotFoundError: No module named '{DYNAMIC}'"
            );
            let cure = "the next compilation brings it back, so put the module in sys.modules before exec_module";
            self.exam.report_as(Status::Broken, Code::ModuleGone, cause).advise(cure);
            return;
        }
        for module in self.loads.own_modules.clone().iter().filter(|it| !is_always_there(it)) {
            self.check_own_module(file, module);
        }
        for module in self.loads.modules.clone() {
            let found = self.finder().find(&module);
            self.check_found(file, &module, &found);
        }
        for (module, name) in std::mem::take(&mut self.loads.classes) {
            self.check_class(file, &module, &name);
        }
    }

    fn check_own_module(&mut self, file: &str, module: &str) {
        let Some(source) = &self.source_path else { return };
        let can_ask = self.exam.context.interpreter.is_some();
        let fitted = self.loads.recorded_source.as_ref().filter(|it| root_of(it, module).is_some());
        let why = match root_of(source, module) {
            // The name fits, but only from inside a package, which a program rarely starts in.
            Some(root)
                if can_ask
                    && root.join("__init__.py").is_file()
                    && self.finder().interpreter_lacks(module) =>
            {
                format!("only a program started in {} can import it so", text::path(root))
            }
            Some(_) => return,
            None if matches!(self.finder().find(module), Found::Source(_) | Found::Opaque) => {
                return;
            }
            // A package may be imported through a link of another name.
            None if fitted.is_some_and(|it| it.canonicalize().is_ok_and(|it| it == *source)) => {
                return;
            }
            None if fitted.is_some() => format!("its source is now {}", text::path(source)),
            None if !can_ask => return,
            None => {
                let message = format!(
                    "{file} imports '{}', which only a loader of the program's own can provide. \
                     Any other program raises ModuleNotFoundError",
                    text::excerpt(module)
                );
                self.exam.report(Code::ImportUnchecked, message);
                return;
            }
        };
        self.module_gone(file, module, &why);
    }

    fn check_found(&mut self, file: &str, module: &str, found: &Found) {
        let why = match found {
            Found::NotInPackage => "its package has no such module",
            Found::Missing => "the interpreter cannot find it",
            _ => return,
        };
        if !self.program_imports(module, *found == Found::Missing) {
            self.module_gone(file, module, why);
        }
    }

    /// If a source imports it too, then either it can be found, or the cache is not to blame.
    fn program_imports(&self, module: &str, or_its_package: bool) -> bool {
        let finder = self.finder();
        let is_it = |other: &str| {
            other == module || (or_its_package && top_level(other) == top_level(module))
        };
        let imports = |path: PathBuf| {
            let source = self.sources.get(&path);
            source.is_ok_and(|source| {
                source.outline().imports.iter().any(|import| is_it(&import.module))
            })
        };
        let callees = self.loads.modules.iter().filter_map(|it| finder.find_nearby(it));
        self.source_path.iter().cloned().chain(callees).any(imports)
    }

    fn module_gone(&mut self, file: &str, module: &str, why: &str) {
        let cause = format!(
            "{file} imports the module '{}', but {why}. Unless the program provides that name, \
             every call raises ModuleNotFoundError",
            text::excerpt(module)
        );
        self.exam.report(Code::ModuleGone, cause).advise(RECOMPILE);
    }

    fn check_class(&mut self, file: &str, module: &str, name: &str) {
        let found = self.finder().find(module);
        let Found::Source(path) = &found else { return self.check_found(file, module, &found) };
        let Ok(source) = self.sources.get(path) else { return };
        if source.outline().mentions(top_level(name)) {
            return;
        }
        let (class, path) = (text::excerpt(name), text::path(path));
        if source.outline().makes_names() {
            let message = format!(
                "{file} needs {module}.{class}, and only an import could tell whether {path} still \
                 has it. If not, every call raises AttributeError"
            );
            self.exam.report(Code::ImportUnchecked, message);
        } else {
            let cause = format!(
                "{file} needs {module}.{class}, which is no longer in {path}. Every call raises \
                 AttributeError: Can't get attribute '{class}'"
            );
            self.exam.report(Code::ClassGone, cause).advise(RECOMPILE);
        }
    }
}
