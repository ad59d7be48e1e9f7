//! The names in Numba's machine code: `_ZN`, the module and qualified name in counted parts, then
//! `B2v<n>`, the flags and the argument types.
//!
//! `<n>` counts the compilations of one process, and is all that tells apart two functions of one
//! name. That is why entries depend on each other.

use crate::digest::quick_hash;
use crate::parse::elf::Binding;

const START: &[u8] = b"_ZN";
const ENVIRONMENT: &[u8] = b"_ZN08NumbaEnv";
/// The module of code that Numba writes itself, `<dynamic>`.
const GENERATED: &[u8] = b"13_3cdynamic_3e";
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

/// The name of one compiled function, or of its environment.
#[derive(Debug, Clone, Copy)]
pub struct Symbol<'a> {
    /// The module and the qualified name, in counted parts.
    path: &'a [u8],
    count: &'a [u8],
    arguments: &'a [u8],
}

/// What tells two compilations of one function apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Count {
    /// It starts at 1 in each process, so two processes give the same ones to different functions.
    Serial(u32),
    /// A hash of the random number that PyTensor puts there, so that no two can meet.
    Random(u64),
}

impl<'a> Symbol<'a> {
    /// `None` for a wrapper's name.
    pub fn parse(name: &'a [u8]) -> Option<Self> {
        let name = name.strip_prefix(ENVIRONMENT).or(name.strip_prefix(START))?;
        let mut rest = name;
        if take_part(&mut rest)? == b"cpython" {
            return None;
        }
        while take_part(&mut rest).is_some() {}
        let path = &name[..name.len() - rest.len()];
        rest = rest.strip_prefix(b"B")?;
        let count = take_part(&mut rest)?.strip_prefix(b"v")?;
        // The flags depend on who called first, and an entry is loaded whatever they are.
        while let Some(mut tag) = rest.strip_prefix(b"B") {
            take_part(&mut tag)?;
            rest = tag;
        }
        Some(Self { path, count, arguments: rest })
    }

    pub fn count(&self) -> Count {
        let serial = str::from_utf8(self.count).ok().and_then(|digits| digits.parse().ok());
        serial.map_or_else(|| Count::Random(quick_hash(self.count)), Count::Serial)
    }

    /// A hash of the name and the argument types, which any other compilation of it has too.
    pub fn family(&self) -> u64 {
        quick_hash((self.path, self.arguments))
    }

    /// The module and the function, spelled as in a file's name, such as `lib.make.locals.inner`.
    pub fn dotted_name(&self) -> String {
        let parts: Vec<_> = self.parts().map(unescape).collect();
        String::from_utf8_lossy(&parts.join(&b'.')).into_owned()
    }

    /// Whether any number of other functions can have this name: a lambda, or a nested function.
    pub fn is_anonymous(&self) -> bool {
        self.parts().any(|part| part.starts_with(b"_3c")) && !self.has_address()
    }

    /// Whether it is of a closure or lambda whose count another process can give to another.
    pub fn can_collide(&self) -> bool {
        self.is_anonymous() && matches!(self.count(), Count::Serial(_))
    }

    /// Whether it is one of Numba's own functions, or one that Numba generated.
    pub fn is_numbas(&self) -> bool {
        self.path.starts_with(b"5numba") || self.path.starts_with(GENERATED)
    }

    /// Whether Numba named it for an address, as it does a parallel loop. No other has that name.
    pub fn has_address(&self) -> bool {
        self.path.starts_with(GENERATED) && memchr::memmem::find(self.path, b"_0x").is_some()
    }

    fn parts(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut rest = self.path;
        std::iter::from_fn(move || take_part(&mut rest))
    }
}

fn take_part<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let digits = rest.iter().take(6).take_while(|byte| byte.is_ascii_digit()).count();
    let add_digit = |length, digit: &u8| length * 10 + usize::from(digit - b'0');
    let length = (digits > 0).then(|| rest[..digits].iter().fold(0, add_digit))?;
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
    fn a_function_and_its_environment_are_one_family() {
        let parse = |name: &'static str| Symbol::parse(name.as_bytes()).unwrap();
        let symbol = parse("_ZN1k4make12_3clocals_3e11gr_c3_b6_abB3v12B2abEx");
        assert_eq!(symbol.dotted_name(), "k.make.locals.grö_ab");
        assert!(symbol.is_anonymous() && symbol.count() == Count::Serial(12));
        let [function, environment, retyped] =
            ["_ZN1k1fB2v1B2abEx", "_ZN08NumbaEnv1k1fB2v7B3xyzEx", "_ZN1k1fB2v1B2abEd"].map(parse);
        assert!(function.family() == environment.family() && function.family() != retyped.family());
        assert!(!function.is_anonymous() && !function.is_numbas());
        assert!(parse("_ZN5numba2np3sumB2v1Ex").is_numbas());
        assert!(matches!(parse("_ZN1k1fB12v12345678901Ex").count(), Count::Random(_)));
    }
}
