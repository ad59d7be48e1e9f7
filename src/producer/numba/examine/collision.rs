//! Finds two functions that were compiled under one symbol. A caller of both gets one of them twice.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;

use super::{FunctionExam, owned};
use crate::digest::quick_hash;
use crate::entry::Code;
use crate::format::{ByPath, CacheFile, MAX_FILE_BYTES, with_role};
use crate::fs::Dir;
use crate::parse::pickle;
use crate::producer::numba::MAX_INDEX_BYTES;
use crate::producer::numba::data::Function;
use crate::producer::numba::index::{Index, Stamp, Target};
use crate::producer::numba::names::{Base, KERNEL_INDEX, data_base};
use crate::text;

/// By function and Python, the entries of a directory that share both with another.
type Namesakes = HashMap<(Vec<u8>, Vec<u8>), (Vec<Vec<u8>>, OnceLock<Collisions>)>;

/// By entry, one of its data files and another that has the same symbol for other code.
type Collisions = HashMap<Vec<u8>, [Vec<u8>; 2]>;

struct Definition {
    file: Vec<u8>,
    /// Two can only meet in a process if all this is equal.
    scope: (String, Stamp, Target<String>),
    symbol: String,
    closure_hash: String,
    code_hash: u64,
}

impl FunctionExam<'_, '_> {
    pub fn check_collisions(&mut self, index: &Index) {
        // PyTensor gives thousands of functions one name, and each a random symbol.
        if self.base.is_pytensors() || index.overloads.is_empty() {
            return;
        }
        let (dir, memo) = (self.exam.dir, self.exam.context.memo::<ByPath<Arc<Namesakes>>>());
        let namesakes = memo.get(&dir.place.path, || namesakes(self.exam.neighbours).into());
        let own;
        let all = match namesakes.get(&(self.base.function.into(), self.base.python.into())) {
            Some((names, all)) => {
                all.get_or_init(|| collisions(names.iter().flat_map(|it| definitions(dir, it))))
            }
            None if self.loads.repeats_symbol => {
                own = collisions(definitions(dir, self.name));
                &own
            }
            None => return,
        };
        if let Some([a, b]) = all.get(self.name) {
            let cause = format!(
                "{} and {} hold different code under one symbol, as happens when functions of one \
                 name are compiled in different processes. A compiled function that calls both \
                 silently gets wrong results",
                text::bytes(a),
                text::bytes(b)
            );
            let cure = "to keep that from coming back, give each its own __qualname__ before njit, \
                or pass captured values as arguments";
            self.exam.report(Code::SymbolCollision, cause).advise(cure);
        }
    }
}

fn collisions(definitions: impl IntoIterator<Item = Definition>) -> Collisions {
    let mut by_symbol = HashMap::<_, Vec<_>>::default();
    for definition in definitions {
        by_symbol.entry(definition.symbol.clone()).or_default().push(definition);
    }
    let collide = |a: &Definition, b: &Definition| {
        let is_another =
            || data_base(&a.file) != data_base(&b.file) || a.closure_hash != b.closure_hash;
        a.code_hash != b.code_hash && a.scope == b.scope && is_another()
    };
    let mut collisions = Collisions::default();
    for same_symbol in by_symbol.values() {
        for a in same_symbol {
            if let Some((entry, b)) =
                data_base(&a.file).zip(same_symbol.iter().find(|b| collide(a, b)))
            {
                collisions.insert(entry.into(), [a.file.clone(), b.file.clone()]);
            }
        }
    }
    collisions
}

fn namesakes(files: &[CacheFile]) -> Namesakes {
    let names = with_role(files, KERNEL_INDEX).map(CacheFile::entry_name);
    let mut bases: Vec<_> = names
        .filter_map(|name| Base::parse(name).map(|base| ((base.function, base.python), name)))
        .collect();
    bases.sort_unstable();
    let groups = bases.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1);
    groups
        .map(|group| {
            let ((function, python), names) = (group[0].0, group.iter().map(|it| it.1.into()));
            ((function.into(), python.into()), (names.collect(), OnceLock::new()))
        })
        .collect()
}

/// What cannot be read is left out: its own examination reports it.
fn definitions(dir: &Dir, name: &[u8]) -> Vec<Definition> {
    let bytes = dir.read([name, b".nbi"].concat(), MAX_INDEX_BYTES).unwrap_or_default();
    let Ok(index) = Index::of_file(&bytes) else { return Vec::new() };
    let definitions = index.overloads.iter().filter_map(|overload| {
        let file =
            Some(pickle::file_name(overload.data_file)).filter(|it| data_base(it) == Some(name))?;
        let bytes = dir.read(&file, MAX_FILE_BYTES).ok()?;
        let function = Function::skim(&bytes)?;
        Some(Definition {
            file,
            scope: (index.version.into(), index.stamp.clone(), owned(overload.target)),
            symbol: function.mangled_name.into(),
            closure_hash: overload.closure_hash.into(),
            code_hash: quick_hash(&function.machine_code),
        })
    });
    definitions.collect()
}
