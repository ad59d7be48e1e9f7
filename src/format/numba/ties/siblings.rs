//! Finds the entries that hold one of Numba's closures while an uncached function makes its sibling.
//!
//! `np.nanmin` and `np.nanmax` are *siblings*: Numba makes both from one closure. Between entries the
//! object files show that. An uncached function has none, and its source shows only the public name,
//! so this needs a table. A test holds the table against Numba's registry of overloads.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use foldhash::HashMap;

use super::projects::{Projects, visit_imported};
use super::{Functions, Id};
use crate::format::numba::modules::is_installed;
use crate::format::numba::namesakes;

/// A part of a closure's name, and the public functions that lead to it.
const SIBLINGS: [(&str, &str); 12] = [
    ("unicode.lambda", "isalnum isalpha islower isupper"),
    ("_upper_or_lower", "lower upper"),
    ("case_operation", "capitalize casefold lower swapcase title upper"),
    ("gen_isAlX", "isalnum isalpha"),
    ("gen_isX", "isdecimal isdigit isnumeric isprintable isspace"),
    ("gen_unicode_Xjust", "ljust rjust"),
    ("generate_finder", "find index partition rfind rindex rpartition"),
    ("_partition_factory", SELECTIONS),
    ("_select_factory", SELECTIONS),
    ("build_array_nanarg_impl", "nanargmax nanargmin"),
    ("nan_min_max_factory", "nanmax nanmin"),
    ("window_generator", "bartlett blackman hamming hanning"),
];

const SELECTIONS: &str =
    "argpartition median nanmedian nanpercentile nanquantile partition percentile quantile";

/// Positions in [`SIBLINGS`].
type Rows = BTreeSet<usize>;

/// Such entries, each with its closure's name. Sources are read only if an entry holds a sibling.
pub fn exposed<'a>(functions: &'a Functions, projects: &Projects) -> Vec<(Id, &'a str)> {
    let of_project: Vec<_> = projects.members.iter().map(|_| OnceLock::new()).collect();
    let of_program = |project| -> Rows {
        let rows = |it: usize| {
            of_project[it].get_or_init(|| uncached_rows(functions, &projects.members[it]))
        };
        projects.programs_around([project]).into_iter().flat_map(rows).copied().collect()
    };
    let (mut exposed, mut by_project) = (Vec::new(), HashMap::default());
    for (id, function) in functions.current() {
        let mut closures =
            function.code.embedded.iter().filter(|it| it.is_numbas && it.can_collide());
        let project = projects.of[id];
        let shared = closures.find(|link| {
            SIBLINGS.iter().position(|(part, _)| link.name.contains(part)).is_some_and(|row| {
                by_project.entry(project).or_insert_with(|| of_program(project)).contains(&row)
            })
        });
        exposed.extend(shared.map(|link| (id, &*link.name)));
    }
    exposed
}

/// The rows whose public functions the uncached functions of one project mention.
fn uncached_rows(functions: &Functions, members: &[Id]) -> Rows {
    let files = || members.iter().map(|&id| &functions.all[id].file);
    let root = files().find_map(|file| file.root.as_deref()).filter(|root| !is_installed(root));
    let sources =
        files().filter_map(|file| file.path.clone()).chain(root.into_iter().flat_map(scripts));
    let mut rows = Rows::new();
    visit_imported(sources, |_, outline| {
        let words = namesakes::words_of_uncached(outline);
        let is_used = |&row: &usize| SIBLINGS[row].1.split(' ').any(|name| words.contains(name));
        rows.extend((0..SIBLINGS.len()).filter(is_used));
    });
    rows
}

/// Nothing imports a script, and it need not have an entry.
fn scripts(root: &Path) -> impl Iterator<Item = PathBuf> {
    let paths = root.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|it| it == "py"))
}
