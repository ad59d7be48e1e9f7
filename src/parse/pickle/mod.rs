//! An inert pickle reader: opcodes become plain values, and nothing is imported or called.
//!
//! The serde pickle crates reject or drop the object constructions that these files consist of.
//! Values live in one flat table and refer to each other by position, so a cycle is just a number,
//! nothing recurses, and memory is bounded by the count of opcodes.

mod edit;
mod machine;

use std::borrow::Cow;
use std::ops::Range;

pub use self::edit::{Edit, raw_text_of};
use crate::parse::Fault;

/// Real data files have a few thousand opcodes. This many take about 100 MB at worst.
const MAX_OPCODES: usize = 2_000_000;

/// No module or class has a longer name, and the bound keeps checks on shared names linear.
pub const MAX_NAME: usize = 1024;

/// Lookups stop here, so that a huge dictionary cannot make many lookups quadratic.
const MAX_FIELDS: usize = 128;

type Id = u32;

#[derive(Debug)]
enum Node<'a> {
    None,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(&'a str),
    SurrogateText(&'a [u8]),
    Bytes(&'a [u8]),
    /// A stretch of [`Pickle::tuple_items`].
    Tuple(Range<u32>),
    /// A list or set.
    Collection(Vec<Id>),
    /// Keys and values in turn.
    Dict(Vec<Id>),
    Global {
        module: &'a str,
        name: &'a str,
    },
    /// What calling `callable` with `args` would return.
    Object {
        callable: Id,
        args: Id,
        state: Option<Id>,
    },
    /// Sound, but of no use to us, such as an integer past 64 bits.
    Opaque,
}

/// One parsed pickle. It borrows its strings from the input.
#[derive(Debug)]
pub struct Pickle<'a> {
    nodes: Vec<Node<'a>>,
    tuple_items: Vec<Id>,
    root: Id,
    /// Where the contents of each frame are in the input. Its length precedes them.
    frames: Vec<Range<usize>>,
}

impl<'a> Pickle<'a> {
    /// Parses the pickle at the start of `bytes`, and returns what follows it too.
    pub fn parse(bytes: &'a [u8]) -> Result<(Self, &'a [u8]), Fault> {
        machine::run(bytes)
    }

    pub fn root(&self) -> Value<'_, 'a> {
        Value { pickle: self, id: self.root }
    }

    /// Every value in it, in the order in which loading would make them.
    pub fn values(&self) -> impl Iterator<Item = Value<'_, 'a>> {
        (0..self.nodes.len() as Id).map(|id| Value { pickle: self, id })
    }

    /// The module and name of all that loading would import.
    pub fn imports(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.values().filter_map(Value::global)
    }
}

/// A view of one value.
#[derive(Debug, Clone, Copy)]
pub struct Value<'p, 'a> {
    pickle: &'p Pickle<'a>,
    id: Id,
}

impl<'p, 'a> Value<'p, 'a> {
    fn node(self) -> &'p Node<'a> {
        &self.pickle.nodes[self.id as usize]
    }

    fn at(self, id: Id) -> Self {
        Self { id, ..self }
    }

    pub fn is_none(self) -> bool {
        matches!(self.node(), Node::None)
    }

    pub fn is_true(self) -> bool {
        matches!(self.node(), Node::Bool(true))
    }

    pub fn int(self) -> Option<i64> {
        if let Node::Int(number) = self.node() { Some(*number) } else { None }
    }

    pub fn float(self) -> Option<f64> {
        if let Node::Float(number) = self.node() { Some(*number) } else { None }
    }

    pub fn text(self) -> Option<&'a str> {
        if let Node::Text(text) = self.node() { Some(text) } else { None }
    }

    /// A text's bytes, even if it holds surrogates. See [`file_name`].
    pub fn raw_text(self) -> Option<&'a [u8]> {
        match self.node() {
            Node::Text(text) => Some(text.as_bytes()),
            Node::SurrogateText(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub fn bytes(self) -> Option<Cow<'a, [u8]>> {
        if let Node::Bytes(bytes) = self.node() {
            return Some(Cow::Borrowed(bytes));
        }
        // Protocol 2 has no opcode for bytes, and spells them as a call on Latin-1 text.
        let (("_codecs", "encode"), args) = self.call()? else { return None };
        args.item(0)?.text()?.chars().map(|c| u8::try_from(c).ok()).collect()
    }

    pub fn tuple(self) -> Option<impl ExactSizeIterator<Item = Self>> {
        let Node::Tuple(range) = self.node() else { return None };
        let items = &self.pickle.tuple_items[range.start as usize..range.end as usize];
        Some(items.iter().map(move |&id| self.at(id)))
    }

    /// The items of a tuple of exactly `N`.
    pub fn unpack<const N: usize>(self) -> Option<[Self; N]> {
        let mut items = self.tuple().filter(|items| items.len() == N)?;
        Some(std::array::from_fn(|_| items.next().unwrap_or(self)))
    }

    pub fn item(self, position: usize) -> Option<Self> {
        self.tuple()?.nth(position)
    }

    pub fn list(self) -> Option<impl Iterator<Item = Self>> {
        let Node::Collection(items) = self.node() else { return None };
        Some(items.iter().map(move |&id| self.at(id)))
    }

    pub fn dict(self) -> Option<impl Iterator<Item = (Self, Self)>> {
        let Node::Dict(items) = self.node() else { return None };
        Some(items.chunks_exact(2).map(move |pair| (self.at(pair[0]), self.at(pair[1]))))
    }

    /// The value under a text key, among a dictionary's first [`MAX_FIELDS`] items.
    pub fn field(self, name: &str) -> Option<Self> {
        self.dict()?.take(MAX_FIELDS).find(|(key, _)| key.text() == Some(name)).map(|(_, v)| v)
    }

    fn global(self) -> Option<(&'a str, &'a str)> {
        if let Node::Global { module, name } = self.node() { Some((module, name)) } else { None }
    }

    /// The module and name of what would be called, and the tuple of arguments.
    pub fn call(self) -> Option<((&'a str, &'a str), Self)> {
        let Node::Object { callable, args, .. } = self.node() else { return None };
        Some((self.at(*callable).global()?, self.at(*args)))
    }

    /// What would be passed to the object's `__setstate__`.
    pub fn state(self) -> Option<Self> {
        if let Node::Object { state, .. } = self.node() {
            state.map(|id| self.at(id))
        } else {
            None
        }
    }
}

/// The bytes that Python would pass to the system for a text: it keeps each byte of a file name
/// that is not UTF-8 as a surrogate from U+DC80 to U+DCFF.
pub fn file_name(mut raw_text: &[u8]) -> Vec<u8> {
    let mut name = Vec::with_capacity(raw_text.len());
    loop {
        let (byte, rest) = match raw_text {
            [0xed, high @ (0xb2 | 0xb3), low, rest @ ..] => (high << 6 | low & 0x3f, rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => return name,
        };
        name.push(byte);
        raw_text = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fault(bytes: &[u8]) -> Fault {
        Pickle::parse(bytes).unwrap_err()
    }

    #[test]
    fn a_call_is_recorded_and_not_made() {
        let (pickle, rest) =
            Pickle::parse(b"\x80\x02cos\nsystem\nX\x02\0\0\0ls\x85R.tail").unwrap();
        let (callable, args) = pickle.root().call().unwrap();
        assert_eq!((callable, args.item(0).unwrap().text()), (("os", "system"), Some("ls")));
        assert_eq!(rest, b"tail");
    }

    #[test]
    fn a_dictionary_may_hold_itself() {
        let (pickle, _) = Pickle::parse(b"\x80\x04}\x94\x8c\x01ah\0s.").unwrap();
        let inner = pickle.root().field("a").and_then(|inner| inner.field("a")).unwrap();
        assert_eq!(inner.id, pickle.root);
    }

    #[test]
    fn surrogates_become_the_bytes_they_stand_for() {
        let (pickle, _) = Pickle::parse(b"\x80\x04\x8c\x06caf\xed\xb3\xa9.").unwrap();
        assert_eq!(file_name(pickle.root().raw_text().unwrap()), b"caf\xe9");
    }

    #[test]
    fn integers_keep_their_sign() {
        for (bytes, number) in [
            (&b"\x80\x02J\xff\xff\xff\xff."[..], -1),
            (b"\x80\x02\x8a\x05\0\0\0\0\x01.", 1 << 32),
            (b"\x80\x02\x8a\x01\x80.", -128),
            (b"\x80\x02\x8a\0.", 0),
        ] {
            assert_eq!(Pickle::parse(bytes).unwrap().0.root().int(), Some(number));
        }
    }

    #[test]
    fn huge_declared_lengths_and_memo_slots_allocate_nothing() {
        assert!(matches!(
            fault(b"\x80\x04\x8e\xff\xff\xff\xff\xff\xff\xff\x7f."),
            Fault::Damaged(_)
        ));
        assert!(matches!(
            fault(b"\x80\x04\x95\xff\xff\xff\xff\xff\xff\xff\xffN."),
            Fault::Damaged(_)
        ));
        let (pickle, _) =
            Pickle::parse(b"\x80\x02K\x07r\xff\xff\xff\xff0j\xff\xff\xff\xff.").unwrap();
        assert_eq!(pickle.root().int(), Some(7));
    }

    #[test]
    fn nesting_is_bounded_by_the_opcode_limit_alone() {
        let nested = |opcodes| [&b"\x80\x02N"[..], &vec![0x85; opcodes - 3], b"."].concat();
        assert!(Pickle::parse(&nested(MAX_OPCODES)).is_ok());
        assert!(matches!(fault(&nested(MAX_OPCODES + 1)), Fault::Limit(_)));
    }

    #[test]
    fn what_python_would_reject_is_damage() {
        for bytes in [
            &b""[..],
            b"\x80\x04.",
            b"\x80\x04N(\x85.",
            b"\x80\x04h\x00.",
            b"\x80\x04\x8c\x01\xff.",
            b"\x80\x04N)R.",
            b"\x80\x04NN\x93.",
            b"\x80\x04}(Nu.",
            b"\x80\x04NNa.",
            b"\x80\x06N.",
        ] {
            assert!(matches!(fault(bytes), Fault::Damaged(_)), "{}", bytes.escape_ascii());
        }
    }
}
