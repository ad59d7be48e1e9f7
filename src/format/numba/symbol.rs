//! The names in Numba's machine code: `_ZN`, the module and qualified name in counted parts, then
//! `B2v<n>`, the flags and the argument types.
//!
//! `<n>` counts the compilations of one process, and is all that tells apart two functions of one
//! name. That is why entries depend on each other.

use crate::parse::elf::Binding;

const START: &[u8] = b"_ZN";
const ENVIRONMENT: &[u8] = b"_ZN08NumbaEnv";
const UNRESOLVED: &[u8] = b".numba.unresolved$";

/// What only exists once Numba has started its threads.
const THREAD_POOL: [&[u8]; 6] = [
    b"numba_parallel_for",
    b"get_num_threads",
    b"set_num_threads",
    b"get_thread_id",
    b"get_parallel_chunksize",
    b"set_parallel_chunksize",
];

/// One compiled function of the user's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Symbol {
    /// The name and argument types, which any other compilation of it has too.
    pub family: Box<[u8]>,
    /// `None` where it is random, as PyTensor makes it, so that no two can meet.
    pub count: Option<u32>,
}

impl Symbol {
    /// `None` for a wrapper's name, and for Numba's own and generated functions.
    pub fn parse(name: &[u8]) -> Option<Self> {
        let name = name.strip_prefix(ENVIRONMENT).or(name.strip_prefix(START))?;
        let mut rest = name;
        if matches!(take_part(&mut rest)?, b"numba" | b"cpython" | b"_3cdynamic_3e") {
            return None;
        }
        while take_part(&mut rest).is_some() {}
        let parts = &name[..name.len() - rest.len()];
        rest = rest.strip_prefix(b"B")?;
        let count = str::from_utf8(take_part(&mut rest)?.strip_prefix(b"v")?).ok()?;
        // The flags depend on who called first, and an entry is loaded whatever they are.
        while let Some(mut tag) = rest.strip_prefix(b"B") {
            take_part(&mut tag)?;
            rest = tag;
        }
        Some(Self { family: [parts, rest].concat().into(), count: count.parse().ok() })
    }

    /// The parts of the module's name and then of the function's, as a file name spells them.
    pub fn parts(&self) -> impl Iterator<Item = Vec<u8>> {
        let mut rest = &*self.family;
        std::iter::from_fn(move || take_part(&mut rest)).map(unescape)
    }

    /// Whether any number of other functions can have this name: a lambda, or a nested function.
    pub fn is_anonymous(&self) -> bool {
        let mut rest = &*self.family;
        std::iter::from_fn(|| take_part(&mut rest)).any(|part| part.starts_with(b"_3c"))
    }

    pub fn is_of_main(&self) -> bool {
        self.family.starts_with(b"8__main__")
    }
}

fn take_part<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let length = str::from_utf8(&rest[..digits]).ok()?.parse().ok()?;
    let (part, tail) = rest[digits..].split_at_checked(length)?;
    *rest = tail;
    Some(part)
}

/// A byte that is no letter or digit is `_` and two hex digits, and so is an ordinary `_ab`. Only
/// angle brackets and whole UTF-8 characters can be told from that.
fn unescape(part: &[u8]) -> Vec<u8> {
    if let Some(inner) = part.strip_prefix(b"_3c").and_then(|part| part.strip_suffix(b"_3e")) {
        return inner.into();
    }
    let (mut plain, mut rest) = (Vec::new(), part);
    while let [first, tail @ ..] = rest {
        let escaped = |length: usize| {
            let (groups, _) = rest.get(..3 * length)?.as_chunks::<3>();
            let byte = |group: &[u8; 3]| Some(hex::decode(group.strip_prefix(b"_")?).ok()?[0]);
            let bytes = groups.iter().map(byte).collect::<Option<Vec<_>>>()?;
            str::from_utf8(&bytes).is_ok_and(|text| text.chars().count() == 1).then_some(bytes)
        };
        match (2..=4).filter(|_| *first == b'_').find_map(escaped) {
            Some(character) => {
                rest = &rest[3 * character.len()..];
                plain.extend(character);
            }
            None => {
                plain.push(*first);
                rest = tail;
            }
        }
    }
    plain
}

/// What an object file needs from the process that loads it.
#[derive(Debug, Default, Clone, Copy)]
pub struct Needs {
    pub threads: bool,
    /// Numba fills in recursive calls only when it compiles, and not when it loads.
    pub unresolved_call: bool,
}

impl Needs {
    pub fn add(&mut self, name: &[u8], binding: Binding) {
        if binding == Binding::Undefined {
            self.threads |= THREAD_POOL.contains(&name);
            self.unresolved_call |= name.starts_with(UNRESOLVED);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_function_and_its_environment_are_one_symbol() {
        let symbol = Symbol::parse(b"_ZN1k4make12_3clocals_3e11gr_c3_b6_abB3v12B2abEx").unwrap();
        let parts: Vec<_> = symbol.parts().map(|part| String::from_utf8(part).unwrap()).collect();
        assert_eq!(parts, ["k", "make", "locals", "grö_ab"]);
        assert!(symbol.is_anonymous() && symbol.count == Some(12));
        let [function, environment] = [&b"_ZN1k1fB2v1B2abEx"[..], b"_ZN08NumbaEnv1k1fB2v7B3xyzEx"]
            .map(Symbol::parse)
            .map(Option::unwrap);
        assert!(function.family == environment.family && !function.is_anonymous());
        assert_eq!(Symbol::parse(b"_ZN5numba2np3sumB2v1Ex"), None);
    }
}
