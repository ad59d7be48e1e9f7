//! Numba stamps an entry with its own source only, so after an edit to a function that it calls
//! from another file, it silently runs the old one. File times are the only trace.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::FunctionExam;
use crate::entry::Code;
use crate::producer::numba::USE_EXACT;
use crate::producer::numba::data::Function;
use crate::producer::numba::modules::{Found, is_always_there, is_standard};
use crate::text;
use crate::units::Nanos;

/// A copy or a checkout writes the files of a project within this time of each other.
const COPY_TAKES: Duration = Duration::from_secs(1);

/// No program imports Numba and compiles a function in less.
const COMPILING_TAKES: Duration = Duration::from_millis(100);

/// More modules than any function draws on; the bound keeps the search cheap.
const MAX_CALLEES: usize = 1024;

pub struct Callee {
    module: String,
    /// Where the listing says it was.
    recorded: Option<PathBuf>,
    /// When the oldest data file that has its code or constants was written.
    compiled: Nanos,
}

impl FunctionExam<'_, '_> {
    pub fn gather_callees(&mut self, file: &[u8], function: &Function) {
        let is_callee = |module: &str| Some(module) != function.module && !is_always_there(module);
        let linked = function.modules.iter().filter(|module| is_callee(module));
        let mut callees: Vec<_> = linked.map(|&module| (module.to_owned(), None)).collect();
        let mut globals: Vec<_> = function.listing.iter().flat_map(|it| it.globals()).collect();
        globals.sort_unstable();
        globals.dedup();
        for (name, module) in globals.into_iter().take(MAX_CALLEES) {
            match module {
                Some((module, path)) if is_callee(module) && !is_standard(path) => {
                    callees.push((module.into(), Some(path.into())));
                }
                Some(_) => {}
                None => callees.extend(
                    self.origin_of(name, function.module)
                        .filter(|it| is_callee(it))
                        .map(|it| (it, None)),
                ),
            }
        }
        let mut files = self.exam.files.iter().take_while(|_| !callees.is_empty());
        let Some(compiled) = files.find(|it| *it.name == *file).map(|it| it.meta.modified) else {
            return;
        };
        let known = &mut self.loads.callees;
        for (module, recorded) in callees.into_iter().take(MAX_CALLEES) {
            match known.iter_mut().find(|callee| callee.module == module) {
                Some(callee) => {
                    callee.compiled = callee.compiled.min(compiled);
                    callee.recorded = callee.recorded.take().or(recorded);
                }
                None => known.push(Callee { module, recorded, compiled }),
            }
        }
    }

    /// The project's module from which the source imports a name. A constant, or a function that
    /// was inlined, leaves no other trace of its module.
    fn origin_of(&self, name: &str, own_module: Option<&str>) -> Option<String> {
        let source = self.sources.get(self.source_path.as_ref()?).ok()?;
        let import = source.outline().imports.iter().find(|import| import.alias == name)?;
        let relative = import.module.trim_start_matches('.');
        let mut parts = Vec::new();
        if let dots @ 1.. = import.module.len() - relative.len() {
            parts.extend(own_module?.split('.'));
            let is_package = self.source_path.as_ref()?.ends_with("__init__.py");
            parts.truncate(parts.len().checked_sub(dots - usize::from(is_package))?);
        }
        parts.extend(Some(relative).filter(|rest| !rest.is_empty()));
        Some(parts.join("."))
            .filter(|it| !is_always_there(it) && self.finder().find_nearby(it).is_some())
    }

    pub fn check_callees(&mut self, is_loaded: bool) {
        let callees = std::mem::take(&mut self.loads.callees);
        callees.iter().for_each(|callee| self.exam.entry.attr("callee", &callee.module));
        let own = self.source_path.as_ref().filter(|_| is_loaded && !callees.is_empty());
        let Some(own) = own.and_then(|path| self.sources.get(path).ok()) else { return };
        let (finder, was_moved) = (self.finder(), self.loads.recorded_source != self.source_path);
        for Callee { module, recorded, compiled } in callees {
            let path = match (recorded.filter(|_| !was_moved), finder.find(&module)) {
                (Some(path), _) | (_, Found::Source(path)) => path,
                _ => continue,
            };
            if was_edited_after(&path, own.fingerprint.meta.modified, compiled, was_moved) {
                let cause = format!(
                    "{} was edited after this function was compiled with its code. Numba does not \
                     notice, and silently runs the old version",
                    text::path(&path)
                );
                let cure = format!("to keep that from coming back, {USE_EXACT}");
                self.exam.report(Code::CalleeChanged, cause).advise(cure);
            }
        }
    }
}

/// Whether a file was edited after a function was `compiled`, and not merely copied or checked out
/// along with the function's own source, which was last written at `own`.
fn was_edited_after(file: &Path, own: Nanos, compiled: Nanos, may_be_moved: bool) -> bool {
    let Ok(edited) = file.metadata().and_then(|meta| meta.modified()).map(Nanos::from) else {
        return false;
    };
    let all_at_once = edited.since(compiled) < COPY_TAKES && compiled.since(own) < COMPILING_TAKES;
    let is_copy = all_at_once || (may_be_moved && came_with_its_directory(file, edited));
    edited > compiled && own <= compiled && !is_copy
}

fn came_with_its_directory(file: &Path, written: Nanos) -> bool {
    let made = file.parent().and_then(|dir| dir.metadata().ok()?.created().ok());
    made.is_some_and(|made| written.since(made.into()) < COPY_TAKES)
}
