//! The names in a Python source, statement by statement. That is enough to tell what it imports
//! and what it may define, without running it.

#[derive(Debug, Default)]
pub struct Outline {
    statements: Vec<Statement>,
    pub imports: Vec<Import>,
}

#[derive(Debug, Default)]
struct Statement {
    is_indented: bool,
    /// Dotted names and `*`, without what is in comments and strings, each followed by a space.
    words: String,
}

/// `from <module> import <name> as <alias>`, or `import <module> as <alias>`.
#[derive(Debug, PartialEq)]
pub struct Import {
    /// With its leading dots.
    pub module: String,
    pub name: Option<String>,
    pub alias: String,
    /// Whether it runs whenever its module is imported.
    pub is_at_top_level: bool,
}

impl Outline {
    pub fn new(text: &str) -> Self {
        let is_of_word =
            |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | 0x80..);
        let (mut statements, mut current) = (Vec::new(), Statement::default());
        let (mut at, mut line_start, mut depth) = (0, 0, 0usize);
        while let rest @ &[first, ..] = &text.as_bytes()[at..] {
            let length = match first {
                b'#' => memchr::memchr(b'\n', rest).unwrap_or(rest.len()),
                b'"' | b'\'' => string_length(rest),
                b'\\' if rest.starts_with(b"\\\n") => 2,
                _ => rest.iter().take_while(|&&byte| is_of_word(byte)).count().max(1),
            };
            match first {
                b'(' | b'[' | b'{' => depth += 1,
                b')' | b']' | b'}' => depth = depth.saturating_sub(1),
                b'\n' | b';' if depth == 0 && !current.words.is_empty() => {
                    statements.push(std::mem::take(&mut current));
                }
                _ if is_of_word(first) || first == b'*' => {
                    if current.words.is_empty() {
                        current.is_indented = text.as_bytes()[line_start].is_ascii_whitespace();
                    }
                    current.words.extend([&text[at..at + length], " "]);
                }
                _ => {}
            }
            if first == b'\n' {
                line_start = at + 1;
            }
            at += length;
        }
        statements.extend(Some(current).filter(|last| !last.words.is_empty()));
        Self { imports: statements.iter().flat_map(Statement::imports).collect(), statements }
    }

    /// The imports of a source, in a small part of the time that [`Outline::new`] takes. It may take a
    /// line in a string for one.
    pub fn imports_in(source: &[u8]) -> Vec<Import> {
        let (mut statements, mut end) = (Vec::new(), 0);
        for at in memchr::memmem::find_iter(source, b"import") {
            let start = memchr::memrchr2(b'\n', b'\r', &source[..at]).map_or(0, |it| it + 1);
            let before = source[start..at].trim_ascii();
            let before = before.strip_prefix("\u{feff}".as_bytes()).unwrap_or(before);
            let last = before.rsplit(|byte| b":;".contains(byte)).next().unwrap_or_default();
            let starts_statement = last.is_empty() || last.trim_ascii_start().starts_with(b"from ");
            if start < end || !starts_statement {
                continue;
            }
            let line_end = |from: usize| {
                memchr::memchr2(b'\n', b'\r', &source[from..]).map_or(source.len(), |it| from + it)
            };
            end = line_end(at);
            if source[at + "import".len()..end].trim_ascii_start().starts_with(b"(") {
                end = memchr::memchr(b')', &source[at..]).map_or(end, |it| line_end(at + it));
            }
            statements.push(String::from_utf8_lossy(&source[start..end]));
        }
        let each = statements.iter().map(|text| Self::new(text.trim_start_matches('\u{feff}')));
        each.flat_map(|outline| outline.imports).collect()
    }

    pub fn mentions(&self, name: &str) -> bool {
        names(&self.statements).any(|word| word == name)
    }

    /// Whether it can make names that do not stand in it.
    pub fn makes_names(&self) -> bool {
        let dynamic =
            ["__getattr__", "globals", "vars", "locals", "setattr", "exec", "modules", "__dict__"];
        self.imports.iter().any(|import| import.alias == "*")
            || names(&self.statements).any(|word| dynamic.contains(&word))
    }
}

impl Statement {
    fn imports(&self) -> Vec<Import> {
        if !self.words.contains("import ") {
            return Vec::new();
        }
        // An import may follow `try:` or `if x:` on their line.
        let words: Vec<_> = self.words.split_terminator(' ').collect();
        let Some(keyword) = words.iter().position(|&word| word == "import") else {
            return Vec::new();
        };
        let from = match words[..keyword] {
            [.., "from", module] => Some(module),
            _ => None,
        };
        let (mut imports, mut rest) = (Vec::new(), &words[keyword + 1..]);
        while let [name, tail @ ..] = rest {
            let (alias, tail) =
                if let ["as", alias, tail @ ..] = tail { (alias, tail) } else { (name, tail) };
            let (module, name) = (from.unwrap_or(name).into(), from.map(|_| (*name).into()));
            imports.push(Import {
                module,
                name,
                alias: (*alias).into(),
                is_at_top_level: !self.is_indented,
            });
            rest = tail;
        }
        imports
    }
}

fn names(statements: &[Statement]) -> impl Iterator<Item = &str> {
    statements.iter().flat_map(|statement| statement.words.split([' ', '.']))
}

/// The length of the string literal that `text` starts with.
fn string_length(text: &[u8]) -> usize {
    let quote = &text[..if text.starts_with(&[text[0]; 3]) { 3 } else { 1 }];
    let mut at = quote.len();
    while let Some(next) =
        text.get(at..).and_then(|rest| memchr::memchr3(b'\\', b'\n', quote[0], rest))
    {
        at += next;
        match text[at] {
            b'\\' => at += 2,
            b'\n' if quote.len() == 1 => return at,
            _ if text[at..].starts_with(quote) => return at + quote.len(),
            _ => at += 1,
        }
    }
    text.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCE: &str = r"import a.b as c, d
try: from .e import (f as g,  # h
    i)
'''class J: 'é\''''
alias = g
@njit
def one(x):
    return two(x)
def two(x): return alias(x)
def three(): return i
";

    #[test]
    fn imports_and_names_outside_comments_and_strings() {
        let outline = Outline::new(SOURCE);
        let imports: Vec<_> = outline
            .imports
            .iter()
            .map(|it| (&*it.module, it.name.as_deref(), &*it.alias))
            .collect();
        assert_eq!(
            imports,
            [("a.b", None, "c"), ("d", None, "d"), (".e", Some("f"), "g"), (".e", Some("i"), "i")]
        );
        assert_eq!(Outline::imports_in(SOURCE.as_bytes()), outline.imports);
        assert_eq!(["b", "h", "J"].map(|name| outline.mentions(name)), [true, false, false]);
        assert!(!outline.makes_names() && Outline::new("from x import *").makes_names());
    }
}
