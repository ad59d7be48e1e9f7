//! The index (`.nbi`): Numba's version, then `(stamp, {key: data file name})`.

use std::fmt;

use super::signature::Signature;
use crate::parse::pickle::{Pickle, Value};
use crate::parse::{Fault, damaged};
use crate::units::Nanos;

/// The newest release whose layout we have seen, as major and minor.
const NEWEST_KNOWN: (u32, u32) = (0, 68);

/// A pickle can repeat one long string for two bytes a time, so its expansion needs a bound too.
pub const MAX_TEXT: usize = 64 << 20;

const MAX_KEY_FIELDS: usize = 16;

#[derive(Debug)]
pub struct Index<'a> {
    pub version: &'a str,
    pub stamp: Stamp,
    pub overloads: Vec<Overload<'a>>,
    /// The module and name of all that loading the index imports.
    pub imports: Vec<(&'a str, &'a str)>,
    /// How many jitted functions loading it would make.
    pub dispatchers: usize,
    /// Whether it holds a copy of a class of `__main__`, which loading makes anew.
    pub copies_class_of_main: bool,
}

#[derive(Debug)]
pub struct Overload<'a> {
    pub signature: Signature<'a>,
    /// Empty for a GPU.
    pub target: Target<&'a str>,
    /// The compute capability, for `numba.cuda`.
    pub gpu: Option<[i64; 2]>,
    pub bytecode_hash: &'a str,
    pub closure_hash: &'a str,
    pub data_file: &'a [u8],
}

/// What the code was compiled for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Target<T> {
    pub triple: T,
    pub cpu: T,
    pub features: T,
}

/// How Numba notices that the source changed. The shape decides, not the version.
#[derive(Debug, Clone, PartialEq)]
pub enum Stamp {
    /// `floored` marks whole seconds, as the FsAgnostic locator writes them.
    Modified {
        seconds: f64,
        floored: bool,
        bytes: u64,
    },
    Sha256([u8; 32]),
    /// The hash of a function typed into IPython.
    Cell(String),
    /// Whatever a locator of the user's own returned.
    Custom,
}

impl Stamp {
    pub fn is_of_file(&self) -> bool {
        matches!(self, Self::Modified { .. } | Self::Sha256(_))
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Modified { seconds, bytes, .. } => {
                let time = Nanos::new(*seconds as i64, (seconds.fract() * 1e9) as i64).timestamp();
                write!(f, "mtime {time:.6}, {bytes} bytes")
            }
            Self::Sha256(digest) => write!(f, "sha256 {}", hex::encode(digest)),
            Self::Cell(digest) => write!(f, "cell {digest}"),
            Self::Custom => f.write_str("custom"),
        }
    }
}

/// Reads the first pickle, and returns what follows. Numba too stops here for another version.
pub fn version(bytes: &[u8]) -> Result<(&str, &[u8]), Fault> {
    let (pickle, rest) = Pickle::parse(bytes)?;
    refuse_programs(&pickle)?;
    match pickle.root().text() {
        Some(version) if release(version).is_some() => Ok((version, rest)),
        _ => Err(Fault::Unknown("an index that starts with a version of Numba")),
    }
}

/// The major and minor number of a version.
pub fn release(version: &str) -> Option<(u32, u32)> {
    let plausible = version.len() <= 128 && version.bytes().all(|b| b.is_ascii_graphic());
    let mut numbers = version.split(|c: char| !c.is_ascii_digit()).map(str::parse);
    // A build from a checkout without tags calls itself "0+untagged…".
    Some((numbers.next()?.ok()?, numbers.next()?.unwrap_or(0))).filter(|_| plausible)
}

/// Other targets and libraries write other shapes, so a whole pickle is never taken for damage.
pub fn misshapen(version: &str, expected: &'static str) -> Fault {
    if release(version) > Some(NEWEST_KNOWN) {
        Fault::Newer(format!("the layout of Numba {version}"))
    } else {
        Fault::Unknown(expected)
    }
}

/// Catches the plainest tampering. It is no defence: a pickle has many ways to run code.
pub fn refuse_programs(pickle: &Pickle) -> Result<(), Fault> {
    let runs_code = |&(module, name): &(&str, &str)| match module {
        "os" | "posix" | "nt" => {
            ["exec", "spawn", "posix_spawn", "fork"].iter().any(|start| name.starts_with(start))
                || matches!(name, "system" | "popen" | "remove" | "unlink" | "chmod" | "kill")
        }
        "subprocess" => name != "CompletedProcess" && !name.ends_with("Error"),
        "builtins" | "__builtin__" => matches!(name, "eval" | "exec" | "open" | "__import__"),
        "socket" => matches!(name, "socket" | "create_connection"),
        _ => matches!(module, "pty" | "runpy" | "shutil"),
    };
    match pickle.values().filter_map(|value| Some(value.call()?.0)).find(runs_code) {
        Some((module, name)) => {
            damaged(format!("loading it would call {module}.{name}, which Numba never writes"))
        }
        None => Ok(()),
    }
}

impl<'a> Index<'a> {
    /// Parses both pickles.
    pub fn of_file(bytes: &'a [u8]) -> Result<Self, Fault> {
        version(bytes).and_then(|(version, body)| Self::parse(version, body))
    }

    pub fn parse(version: &'a str, body: &'a [u8]) -> Result<Self, Fault> {
        let (pickle, _) = Pickle::parse(body)?;
        refuse_programs(&pickle)?;
        let misshapen = || misshapen(version, "an index of overloads");
        let [stamp, table] = pickle.root().unpack().ok_or_else(misshapen)?;
        let mut imports: Vec<_> = pickle.imports().collect();
        imports.sort_unstable();
        imports.dedup();
        let mut text: usize = imports.iter().map(|(module, name)| module.len() + name.len()).sum();
        let mut overloads = Vec::new();
        for (key, data_file) in table.dict().ok_or_else(misshapen)? {
            let overload = Overload::read(key, data_file).ok_or_else(misshapen)?;
            text += overload.weight();
            if text > MAX_TEXT {
                return Err(too_much_text());
            }
            overloads.push(overload);
        }
        let is_dispatcher =
            |value: &Value| value.field("uuid").and(value.field("py_func")).is_some();
        let may_have_any = overloads.iter().any(|overload| overload.signature.has_dispatcher());
        let dispatchers =
            if may_have_any { pickle.values().filter(is_dispatcher).count() } else { 0 };
        let copies_class = imports.iter().any(|(_, name)| name.starts_with("_make_skeleton_"));
        let copies_class_of_main =
            copies_class && pickle.values().any(|value| value.text() == Some("__main__"));
        let stamp = Stamp::read(stamp);
        Ok(Self { version, stamp, overloads, imports, dispatchers, copies_class_of_main })
    }
}

pub fn too_much_text() -> Fault {
    Fault::Limit(format!("its signatures expand to more than the limit of {} MiB", MAX_TEXT >> 20))
}

impl<'a> Overload<'a> {
    fn read(key: Value<'_, 'a>, data_file: Value<'_, 'a>) -> Option<Self> {
        // Libraries add fields of their own to a key, and move Numba's.
        let (at, (target, gpu)) =
            (1..MAX_KEY_FIELDS).find_map(|at| Some((at, Self::target(key.item(at)?)?)))?;
        // Old releases have no hashes in the key.
        let hash = |position| key.item(at + 1).and_then(|hashes| hashes.item(position)?.text());
        Some(Self {
            signature: Signature::read(key.item(0)?),
            target,
            gpu,
            bytecode_hash: hash(0).unwrap_or_default(),
            closure_hash: hash(1).unwrap_or_default(),
            data_file: data_file.raw_text()?,
        })
    }

    fn target(field: Value<'_, 'a>) -> Option<(Target<&'a str>, Option<[i64; 2]>)> {
        if let Some([_runtime, capability]) = field.unpack() {
            let [major, minor] = capability.unpack()?;
            return Some((Target::default(), Some([major.int()?, minor.int()?])));
        }
        let [triple, cpu, features] = field.unpack()?.map(Value::text);
        let triple = triple.filter(|triple| triple.contains('-'))?;
        Some((Target { triple, cpu: cpu?, features: features? }, None))
    }

    fn weight(&self) -> usize {
        let Target { triple, cpu, features } = self.target;
        let texts = [triple, cpu, features, self.bytecode_hash, self.closure_hash];
        let own: usize = texts.iter().map(|text| text.len()).sum();
        own + self.data_file.len() + self.signature.weight() + size_of::<Self>()
    }
}

impl Stamp {
    fn read(value: Value) -> Self {
        let modified = || {
            let [time, size] = value.unpack()?;
            let seconds = time.float().or(time.int().map(|whole| whole as f64))?;
            let bytes = size.int()?.try_into().ok()?;
            Some(Self::Modified { seconds, floored: time.int().is_some(), bytes })
        };
        let digest = || Some(Self::Sha256(value.bytes()?.as_ref().try_into().ok()?));
        let cell = || value.text().filter(|text| text.len() == 64).map(|t| Self::Cell(t.into()));
        modified().or_else(digest).or_else(cell).unwrap_or(Self::Custom)
    }
}
