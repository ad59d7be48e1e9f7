//! Finds in a source the functions that are compiled anew in every process, under a name that other
//! code has too: closures, lambdas and redefinitions with no `cache=True`.

use foldhash::{HashMap, HashSet};

use super::outline::{Outline, Statement};

/// As in a file's name. Whatever is around a lambda is left out, since its scope is hard to tell.
const LAMBDA: &str = "lambda";

/// Python allows no deeper indentation.
const MAX_SCOPES: usize = 100;

/// A name that several functions can have.
#[derive(Debug, Clone, PartialEq)]
pub struct Namesake {
    /// The qualified name, as a file's name spells it.
    name: String,
    /// How many places in the source define a function of that name.
    pub definitions: usize,
}

impl Namesake {
    /// `full_name` is a module's name and a function's, joined by a dot.
    pub fn is_called(&self, full_name: &[u8]) -> bool {
        full_name.strip_suffix(self.name.as_bytes()).is_some_and(|module| module.ends_with(b"."))
    }
}

#[derive(Default)]
struct Definitions {
    count: usize,
    /// Whether one of them can be run more than once, each time with other values.
    repeats: bool,
    any_uncached: bool,
}

#[derive(Default, Clone)]
struct Scope {
    indent: usize,
    prefix: String,
    repeats: bool,
}

pub fn uncached(outline: &Outline) -> Vec<Namesake> {
    if !outline.statements.iter().any(compiles_uncached) {
        return Vec::new();
    }
    let (mut by_name, mut scopes) =
        (HashMap::<String, Definitions>::default(), Vec::<Scope>::new());
    let mut is_decorated = false;
    for statement @ Statement { indent, words, .. } in &outline.statements {
        scopes.truncate(scopes.partition_point(|scope| scope.indent < *indent).min(MAX_SCOPES));
        let mut scope = Scope { indent: *indent, ..scopes.last().cloned().unwrap_or_default() };
        let (words, is_uncached): (Vec<_>, _) =
            (words.split(' ').collect(), compiles_uncached(statement));
        let mut define = |name: String, repeats: bool, is_uncached: bool| {
            let known = by_name.entry(name).or_default();
            known.count += 1;
            known.repeats |= repeats;
            known.any_uncached |= is_uncached;
        };
        match words[..] {
            _ if statement.is_decorator => is_decorated |= is_uncached,
            ["def", name, ..] => {
                define(format!("{}{name}", scope.prefix), scope.repeats, is_decorated);
                (scope.prefix, scope.repeats) = (format!("{}{name}.locals.", scope.prefix), true);
            }
            ["class", name, ..] => scope.prefix = format!("{}{name}.", scope.prefix),
            _ => scope.repeats |= words.iter().any(|&word| word == "for" || word == "while"),
        }
        is_decorated &= statement.is_decorator;
        for _ in words.iter().filter(|&&word| word == LAMBDA && compiles(statement)) {
            define(LAMBDA.into(), scope.repeats, is_uncached);
        }
        // As in `return njit(inner)`.
        for word in words.iter().filter(|&&word| word != LAMBDA && is_uncached) {
            let name = format!("{}{word}", scope.prefix);
            by_name.entry(name).and_modify(|known| known.any_uncached = true);
        }
        // What a source can make of names is bounded, however long they are.
        scope.prefix.truncate(scope.prefix.floor_char_boundary(255));
        scopes.push(scope);
    }
    let uncached_namesakes =
        by_name.into_iter().filter(|(_, it)| it.any_uncached && (it.repeats || it.count > 1));
    uncached_namesakes.map(|(name, it)| Namesake { name, definitions: it.count }).collect()
}

/// The names that the functions with no `cache=True` mention, those of attributes included.
pub fn words_of_uncached(outline: &Outline) -> HashSet<&str> {
    fn words(statement: &Statement) -> impl Iterator<Item = &str> {
        statement.words.split([' ', '.'])
    }
    // As in `njit(name)`, or `njit(lambda x: x.upper())`.
    let calls = outline.statements.iter().filter(|it| !it.is_decorator && compiles_uncached(it));
    let compiled: HashSet<_> = calls.flat_map(words).collect();
    let (mut found, mut is_decorated, mut def_indent) = (compiled.clone(), false, None);
    for statement in &outline.statements {
        def_indent = def_indent.filter(|&indent| statement.indent > indent);
        let defined = statement.words.strip_prefix("def ").and_then(|it| it.split(' ').next());
        if defined.is_some_and(|name| is_decorated || compiled.contains(name)) {
            def_indent = def_indent.or(Some(statement.indent));
        }
        found.extend(words(statement).filter(|_| def_indent.is_some()));
        is_decorated = statement.is_decorator && (is_decorated || compiles_uncached(statement));
    }
    found
}

/// The top-level functions that are given to `@overload` or the like. Numba calls such a function with
/// the types of a call, so each closure that it makes is the only one for its argument types.
pub fn overload_functions(outline: &Outline) -> HashSet<String> {
    let registers =
        |word: &str| ["overload", "generated_jit", "intrinsic"].iter().any(|it| word.contains(it));
    let (mut names, mut is_decorated) = (HashSet::default(), false);
    for statement in outline.statements.iter().filter(|statement| statement.indent == 0) {
        match statement.words.split(' ').collect::<Vec<_>>()[..] {
            [first, ..] if statement.is_decorator => is_decorated |= registers(first),
            ["def", name, ..] if is_decorated => _ = names.insert(name.into()),
            ["def" | "from" | "import", ..] => {}
            // As in `overload(stub)(name)`. `overload(stub)(make(1))` has a word too many.
            [.., first, _, name, ""] if registers(first) => _ = names.insert(name.into()),
            _ => {}
        }
        is_decorated &= statement.is_decorator;
    }
    names
}

fn compiles(Statement { words, .. }: &Statement) -> bool {
    (words.contains("jit") || words.contains("vectorize")) && !words.contains("import ")
}

fn compiles_uncached(statement: &Statement) -> bool {
    compiles(statement) && !statement.words.contains("cache True ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn uncached_namesakes(source: &str) -> Vec<String> {
        let found = uncached(&Outline::new(source)).into_iter();
        let mut found: Vec<_> = found.map(|it| format!("{} {}", it.name, it.definitions)).collect();
        found.sort();
        found
    }

    #[test]
    fn uncached_namesakes_are_found() {
        for (source, namesake) in [
            ("def make(n):\n  @njit\n  @other\n  def f(x): pass", "make.locals.f 1"),
            ("class K:\n def m(s):\n  def f(x): pass\n  return nb.njit(f)", "K.m.locals.f 1"),
            ("for n in ns:\n  @jit(cache=False)\n  def f(x): pass", "f 1"),
            ("@njit(cache=True)\ndef f(x): pass\n@njit\ndef f(x): pass", "f 2"),
            ("a = njit(cache=True)(lambda x: 1)\nb = njit(lambda x: 2)", "lambda 2"),
            ("all = [njit(lambda x: x * n) for n in ns]", "lambda 1"),
        ] {
            assert_eq!(uncached_namesakes(source), [namesake], "{source}");
        }
    }

    #[test]
    fn only_the_words_of_uncached_functions_are_found() {
        let outline = Outline::new(
            "@njit\ndef a(x): return ('a' if x else 'b').isalnum()
@njit(cache=True)\ndef b(x): return np.nanmax(x)
def c(x):\n  if x:\n    return np.nanmin(x)
def d(x): return np.median(x)
njit(c), njit(lambda x: x.upper())",
        );
        let words = words_of_uncached(&outline);
        let found = ["isalnum", "nanmax", "nanmin", "median", "upper"].map(|it| words.contains(it));
        assert_eq!(found, [true, false, true, false, true]);
    }

    #[test]
    fn an_overload_is_told_from_a_factory() {
        let source = "from numba.extending import overload
@overload(np.roll)
def first(a): pass
ol = overload(stub)(second)
overload(low)(make(min))
def third(overload, a, b): pass";
        let mut found = Vec::from_iter(overload_functions(&Outline::new(source)));
        found.sort();
        assert_eq!(found, ["first", "second"]);
    }

    #[test]
    fn functions_that_are_cached_or_alone_are_none() {
        let source = "from numba import njit
if fast:
    @njit
    def f(x): pass
def make(n):
    @njit(cache=True)
    def g(x): pass
    def plain(x): pass
one = njit(lambda x: 1)
key = lambda x: 2";
        assert_eq!(uncached_namesakes(source), [""; 0]);
    }
}
