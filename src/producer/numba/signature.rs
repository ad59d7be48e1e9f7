//! The argument types of an overload, from pickled types or from the text that a user wrote.

use std::borrow::Cow;
use std::fmt;

use crate::parse::pickle::Value;

/// More arguments than any function has; the bound keeps rendering cheap.
const MAX_ARGUMENTS: usize = 4096;

#[derive(Debug, Clone)]
pub enum Signature<'a> {
    Types {
        arguments: Vec<&'a str>,
        returns: Option<&'a str>,
    },
    /// As given to the decorator, such as `i4(f4[::1],i4)`.
    Written(&'a str),
    /// A shape that we cannot read, which is then not compared with anything.
    Unknown,
}

impl<'a> Signature<'a> {
    pub fn read(value: Value<'_, 'a>) -> Self {
        let types = |arguments: Value<'_, 'a>, returns| {
            let items = arguments.tuple().filter(|items| items.len() <= MAX_ARGUMENTS)?;
            Some(Self::Types { arguments: items.map(type_name).collect::<Option<_>>()?, returns })
        };
        let known = match (value.text(), value.state()) {
            (Some(text), _) => Some(Self::Written(text)),
            // A `Signature` object's state starts with the return type and the arguments.
            (_, Some(state)) => {
                state.item(1).and_then(|a| types(a, state.item(0).and_then(type_name)))
            }
            _ => types(value, None),
        };
        known.unwrap_or(Self::Unknown)
    }

    /// About how many bytes it takes to show or compare this.
    pub fn weight(&self) -> usize {
        match self {
            Self::Types { arguments, returns } => {
                arguments.iter().chain(returns).map(|name| name.len() + 16).sum()
            }
            Self::Written(text) => text.len(),
            Self::Unknown => 0,
        }
    }

    /// Whether an argument is a jitted function, whose type is that very object.
    pub fn has_dispatcher(&self) -> bool {
        self.mentions("type(CPUDispatcher(")
    }

    /// Whether the name of an argument's type, or of a type within it, holds this text.
    pub fn mentions(&self, text: &str) -> bool {
        matches!(self, Self::Types { arguments, .. } if arguments.iter().any(|name| name.contains(text)))
    }

    /// The argument types in a form that is the same in every process, where we can tell them.
    pub fn comparable(&self) -> Option<Vec<String>> {
        match self {
            Self::Types { arguments, .. } => {
                Some(arguments.iter().map(|n| stable_name(n)).collect())
            }
            Self::Written(text) => written_arguments(text),
            Self::Unknown => None,
        }
    }
}

impl fmt::Display for Signature<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Types { arguments, returns } => {
                write!(f, "({})", arguments.join(", "))?;
                returns.map_or(Ok(()), |returns| write!(f, " -> {returns}"))
            }
            Self::Written(text) => f.write_str(text),
            Self::Unknown => f.write_str("(?)"),
        }
    }
}

/// A type is `_type_reconstructor(reconstructor, its arguments, state)`.
fn type_name<'a>(value: Value<'_, 'a>) -> Option<&'a str> {
    let ((_, "_type_reconstructor"), arguments) = value.call()? else { return None };
    arguments.item(2)?.field("name")?.text()
}

/// Drops the addresses in the names of function types, and the mark on a `*args` tuple.
fn stable_name(name: &str) -> String {
    let mut pieces = name.strip_prefix("StarArg").unwrap_or(name).split(" at 0x");
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces
        .fold(start, |name, piece| name + piece.trim_start_matches(|c: char| c.is_ascii_hexdigit()))
}

/// Numba evaluates the text as Python. We read only scalars and arrays of them, and give up on
/// anything else.
fn written_arguments(text: &str) -> Option<Vec<String>> {
    let text: String = text.split_whitespace().collect();
    let mut rest = match text.split_once('(') {
        Some((_, arguments)) => arguments.strip_suffix(')')?,
        None => &text,
    };
    let mut arguments = Vec::new();
    while !rest.is_empty() {
        let (scalar, tail) = rest.split_at(rest.find([',', '[']).unwrap_or(rest.len()));
        let mut name = Cow::Borrowed(scalar_name(scalar)?);
        rest = tail;
        if let Some(tail) = rest.strip_prefix('[') {
            let (slices, tail) = tail.split_once(']')?;
            name = array_name(&name, slices)?.into();
            rest = tail;
        }
        arguments.push(name.into_owned());
        rest = if rest.is_empty() { rest } else { rest.strip_prefix(',')? };
    }
    Some(arguments)
}

fn array_name(scalar: &str, slices: &str) -> Option<String> {
    let slices: Vec<_> = slices.split(',').collect();
    let layout = match slices[..] {
        _ if slices.iter().any(|slice| !matches!(*slice, ":" | "::" | "::1")) => return None,
        ["::1", _, ..] => 'F',
        [.., "::1"] => 'C',
        _ => 'A',
    };
    Some(format!("array({scalar}, {}d, {layout})", slices.len()))
}

fn scalar_name(written: &str) -> Option<&'static str> {
    const SCALARS: &[(&str, &[&str])] = &[
        ("bool", &["b1", "boolean", "bool_"]),
        ("int8", &["i1"]),
        ("int16", &["i2"]),
        ("int32", &["i4"]),
        ("int64", &["i8"]),
        ("uint8", &["u1"]),
        ("uint16", &["u2"]),
        ("uint32", &["u4"]),
        ("uint64", &["u8"]),
        ("float32", &["f4"]),
        ("float64", &["f8", "double"]),
        ("complex64", &["c8"]),
        ("complex128", &["c16"]),
    ];
    let known = SCALARS.iter().find(|(name, short)| *name == written || short.contains(&written));
    known.map(|(name, _)| *name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn written_signatures_get_numbas_names() {
        let read = |text| written_arguments(text).map(|names| names.join("; "));
        assert_eq!(read("i4(f4[::1],i4)").unwrap(), "array(float32, 1d, C); int32");
        assert_eq!(read("f8[:](f8[::1, :], b1)").unwrap(), "array(float64, 2d, F); bool");
        assert_eq!(read("(int64[:, :],)").unwrap(), "array(int64, 2d, A)");
        assert_eq!(read("f8(f8[::1, ::1])").unwrap(), "array(float64, 2d, F)");
        assert_eq!(read("void()").unwrap(), "");
        for unknown in ["UniTuple(f8, 2)(f8)", "f8(intp)", "f8(ListType(i8))", "Tuple((f8,))()"] {
            assert_eq!(read(unknown), None, "{unknown}");
        }
    }

    #[test]
    fn addresses_do_not_count() {
        assert_eq!(stable_name("type(<function f at 0x7f00>)"), "type(<function f>)");
    }
}
