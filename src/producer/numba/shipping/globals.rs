//! Follows the global names that a function uses, through the definitions in its project.
//!
//! Numba freezes the value of each global in the compiled code. That is safe to ship if the value
//! follows from the sources, whose digests are checked. Here it does not:
//!
//! ```python
//! SCALE = float(open(Path(__file__).with_name("scale.txt")).read())
//! ```

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::format::{ByPath, Context};
use crate::producer::numba::modules::{self, is_always_there};
use crate::producer::numba::source::Source;
use crate::python::outline::{Outline, Statement};

/// The names through which a value comes from outside the sources.
const OUTSIDE_INPUTS: &str = "__file__ __path__ argv cpu_count cwd environ fromfile genfromtxt getcwd \
    getenv loadtxt parse_args read_bytes read_csv read_text stdin";

/// No function reaches more definitions, and the bound keeps the search cheap.
const MAX_STEPS: usize = 100_000;

#[derive(Default)]
pub struct Reached {
    /// The sources that define a name that the function uses, directly or not.
    pub files: BTreeSet<PathBuf>,
    /// The modules outside the project from which it uses a name.
    pub other_modules: BTreeSet<String>,
    /// A phrase about a global that is made from something other than the sources.
    pub outside_input: Option<String>,
}

/// A source, with the positions of the statements that define each of its global names.
struct Module {
    path: PathBuf,
    source: Source,
    definitions: HashMap<String, Vec<Definition>>,
}

#[derive(Clone)]
struct Definition {
    statement: usize,
    /// The `if`, `for` and `with` statements around it.
    conditions: Vec<usize>,
}

struct Search<'a> {
    context: &'a Context,
    reached: Reached,
    /// Each name with its source, and the global whose value is being computed with it, if any.
    to_follow: Vec<(PathBuf, String, Option<String>)>,
    followed: HashSet<(PathBuf, String, bool)>,
}

pub fn reached_from(source: &Path, line: usize, context: &Context) -> Reached {
    let mut search = Search {
        context,
        reached: Reached::default(),
        to_follow: Vec::new(),
        followed: HashSet::default(),
    };
    let Some(module) = search.module(source) else { return search.reached };
    if let Some(function) = module.source.outline().function_at(line) {
        search.read_function(&module, function, None);
    }
    while let Some((path, word, value)) = search.to_follow.pop() {
        let is_new = search.followed.insert((path.clone(), word.clone(), value.is_some()));
        if let Some(module) =
            search.module(&path).filter(|_| is_new && search.followed.len() < MAX_STEPS)
        {
            search.follow(&module, &word, value);
        }
    }
    search.reached
}

impl Search<'_> {
    fn module(&self, path: &Path) -> Option<Arc<Module>> {
        self.context.memo::<ByPath<Option<Arc<Module>>>>().get(path, || {
            let source = Source::read(path).ok()?;
            Some(Arc::new(Module {
                path: path.into(),
                definitions: definitions(source.outline()),
                source,
            }))
        })
    }

    /// `word` is a global name of `module`, with any attributes.
    fn follow(&mut self, module: &Module, word: &str, value: Option<String>) {
        let (outline, (name, attributes)) =
            (module.source.outline(), word.split_once('.').unwrap_or((word, "")));
        for Definition { statement, conditions } in
            module.definitions.get(name).into_iter().flatten()
        {
            self.reached.files.insert(module.path.clone());
            let is_block = outline.statements[*statement].defined_block().is_some();
            if is_block {
                self.read_function(module, *statement, value.clone());
            }
            for &at in conditions.iter().chain((!is_block).then_some(statement)) {
                let words = outline.statements[at].words.split_terminator(' ');
                self.read_words(module, words, value.clone().or_else(|| Some(name.into())));
            }
        }
        for import in &outline.imports {
            let mut inside = match &*import.alias {
                "*" => vec![word.to_owned()],
                alias if alias.split('.').next() != Some(name) => continue,
                // The imported name may be a module, and so may each attribute of it.
                _ => suffixes(attributes).map(Into::into).collect(),
            };
            inside.extend(
                import.name.iter().filter(|it| *it != "*").map(|it| format!("{it}.{attributes}")),
            );
            let files = modules::imported(&module.path, import);
            let is_elsewhere =
                files.is_empty() && !import.module.starts_with('.') && import.alias != "*";
            if is_elsewhere && !is_always_there(&import.module) {
                self.reached.other_modules.insert(import.module.clone());
            }
            for file in files {
                self.to_follow
                    .extend(inside.iter().map(|word| (file.clone(), word.clone(), value.clone())));
            }
        }
    }

    /// Reads a function or class, but for the names that are its own.
    fn read_function(&mut self, module: &Module, start: usize, value: Option<String>) {
        let block = module.source.outline().block_at(start);
        let locals: HashSet<_> = block.iter().flat_map(Statement::bound_names).collect();
        let is_header = block.len() > 1 && block[0].defined_block().is_some();
        let words =
            block[usize::from(is_header)..].iter().flat_map(|it| it.words.split_terminator(' '));
        let globals = words.filter(|it| !locals.contains(modules::top_level(it)));
        self.read_words(module, globals, value.clone());
        // A parameter's default is computed once, like a global, and is frozen in each caller.
        let name = block[0].defined_block().map(String::from);
        self.read_words(module, block[0].default_values(), value.or(name));
    }

    fn read_words<'w>(
        &mut self,
        module: &Module,
        words: impl Iterator<Item = &'w str>,
        value: Option<String>,
    ) {
        for word in words {
            match &value {
                Some(global) if is_outside_input(word) => {
                    self.reached.outside_input =
                        Some(format!("it uses the global {global}, which is made with {word}"));
                }
                None if word == "__file__" => {
                    self.reached.outside_input = Some("it uses __file__".into())
                }
                _ => self.to_follow.push((module.path.clone(), word.into(), value.clone())),
            }
        }
    }
}

fn is_outside_input(word: &str) -> bool {
    // An intrinsic loads values with LLVM's builder.
    let loads_a_file = word == "open" || (word.ends_with(".load") && !word.contains("builder"));
    loads_a_file || word.split('.').any(|name| OUTSIDE_INPUTS.split(' ').any(|it| it == name))
}

/// `a.b.c`, `b.c` and `c`.
fn suffixes(dotted: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(dotted), |rest| Some(rest.split_once('.')?.1))
        .filter(|it| !it.is_empty())
}

fn definitions(outline: &Outline) -> HashMap<String, Vec<Definition>> {
    let (mut definitions, mut around) = (HashMap::<_, Vec<_>>::default(), Vec::<usize>::new());
    for (at, statement) in outline.statements.iter().enumerate() {
        around.truncate(
            around.partition_point(|&it| outline.statements[it].indent < statement.indent),
        );
        if around.iter().all(|&it| outline.statements[it].defined_block().is_none()) {
            let names = match statement.defined_block() {
                Some(name) => vec![name],
                None => statement.bound_names().collect(),
            };
            let definition = Definition { statement: at, conditions: around.clone() };
            names.into_iter().for_each(|name| {
                definitions.entry(name.to_owned()).or_default().push(definition.clone())
            });
        }
        // Python allows no deeper indentation.
        around.extend((around.len() < 100).then_some(at));
    }
    definitions
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outside_input(settings: &str, body: &str) -> Option<String> {
        let dir = tempfile::tempdir().unwrap();
        let source = format!(
            "def f(x, open):\n    {body}\nimport settings\nfrom settings import A as B, g\n"
        );
        std::fs::write(dir.path().join("settings.py"), settings).unwrap();
        std::fs::write(dir.path().join("k.py"), source).unwrap();
        reached_from(&dir.path().join("k.py"), 1, &Context::default()).outside_input
    }

    #[test]
    fn a_value_from_outside_is_found_however_it_is_reached() {
        for (settings, body) in [
            ("A = len(__file__)", "return x + B"),
            ("HERE = Path(__file__)\nZ, A = 1, len(str(HERE))", "return settings.A"),
            ("def read(): return np.load('a.npy')\nA = read()\ndef g(y): return A", "return g(x)"),
            ("with open('a') as file:\n    A = int(file.read())", "return B"),
            ("A = 1\nif os.environ.get('FAST'):\n    A = 2", "return B"),
            ("if os.getenv('FAST'):\n    def g(y): return 1\nelse:\n    g = h", "return g(x)"),
            ("A = int(os.environ['N'])\ndef g(y, A=A):\n    return y * A", "return g(x)"),
            ("def g(y, n=2 * int(os.environ['N'])): return y * n", "return g(x)"),
            ("A = os.environ.get('FAST')", "if B: x = 2 * x"),
        ] {
            assert!(outside_input(settings, body).is_some(), "{settings}");
        }
    }

    #[test]
    fn locals_and_unused_globals_do_not_count() {
        let settings = "A = 2\nx = sys.argv[1]\nDATA = open(__file__)\ndef g(x):\n    DATA = 1\n    return x + DATA\n\
            g(sys.argv[2])";
        assert_eq!(outside_input(settings, "return g(x) + open + B"), None);
    }
}
