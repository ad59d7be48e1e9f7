//! Generated Python: the wrappers of graphs, and the sources of Triton kernels.

use std::sync::Arc;

use foldhash::HashSet;
use memchr::memmem;

use super::graph::operators;
use super::names::*;
use super::{include, label};
use crate::entry::{Code, Status};
use crate::format::proof::mentions;
use crate::format::{
    ByPath, CacheFile, Check, Context, Depth, Exam, Listing, MAX_FILE_BYTES, with_role,
};
use crate::fs::{Dir, last_name};
use crate::parse::is_remnant_of;
use crate::text;

const WRAPPER_START: &[u8] = b"# AOT ID: ";

/// A cache has a header for each place that it was used in.
const MAX_HEADERS: usize = 64;

/// What the graphs of a root name.
#[derive(Default)]
struct NamedByGraphs {
    /// The keys of generated code.
    keys: HashSet<Vec<u8>>,
    /// The paths of the headers that this code includes.
    headers: HashSet<Vec<u8>>,
}

pub fn examine(exam: &mut Exam) {
    let (path, key) = (&*exam.files[0].name, last_name(exam.files[0].entry_name()));
    let bytes = exam.read(path, MAX_FILE_BYTES).ok();
    let code = bytes.as_deref().unwrap_or_default().trim_ascii();
    let is_wrapper = is_remnant_of(code, WRAPPER_START) || mentions(code, &["async_compile.wait("]);
    label(exam, if is_wrapper { "wrapper" } else { "source" }, operators(code), key);
    if bytes.is_none() || exam.depth < Depth::Everything {
        return;
    }
    exam.checked(path, Check::Hash);
    if is_named_for(key, code) || is_rewritten_after_a_move(exam, key, code) {
        return include::check_wrapper(exam, code);
    }
    // A caller may add a salt to the hash, but none does for a graph's wrapper or its kernels.
    let shown = text::bytes(path);
    let cause = format!("the contents of {shown} do not match the hash in its name");
    if code.is_empty() || code.contains(&0) {
        exam.report(
            Code::HashMismatch,
            format!("{shown} is empty or zeroed. Inductor fails on every start"),
        );
    } else if named_by_graphs(exam).keys.contains(key) {
        exam.report(
            Code::HashMismatch,
            format!(
                "{cause}. Inductor runs it as it is, and fails or silently gives wrong results"
            ),
        );
    } else if is_wrapper {
        let cause =
            format!("{cause}. Inductor would run it as it is for a graph that it compiles again");
        exam.report_as(Status::Suspect, Code::HashMismatch, cause)
            .advise("Inductor then writes it anew");
    } else {
        exam.checked(path, Check::None);
        exam.report(Code::HashUnchecked, format!("{cause}. That may be no fault: no graph lists it, and other names hash more than the contents"));
    }
}

/// PyTorch 2.7 writes a missing wrapper again under its old name, with the header's new path.
fn is_rewritten_after_a_move(exam: &Exam, key: &[u8], code: &[u8]) -> bool {
    let Some(header) = include::included_paths(code).next() else { return false };
    let (code, header) = (text::bytes(code), text::bytes(header));
    let with_header = |other: &Vec<u8>| code.replace(&*header, &text::bytes(other));
    let earlier = &named_by_graphs(exam).headers;
    earlier.iter().take(MAX_HEADERS).any(|it| is_named_for(key, with_header(it).as_bytes()))
}

pub fn is_named_by_a_graph(file: &CacheFile, listing: &Listing, context: &Context) -> bool {
    let read = |dir| read_graphs(&dir, &listing.files, context);
    listing.place.open().is_ok_and(|dir| read(dir).keys.contains(last_name(file.entry_name())))
}

fn named_by_graphs(exam: &Exam) -> Arc<NamedByGraphs> {
    read_graphs(exam.dir, exam.neighbours, exam.context)
}

fn read_graphs(dir: &Dir, files: &[CacheFile], context: &Context) -> Arc<NamedByGraphs> {
    context.memo::<ByPath<Arc<NamedByGraphs>>>().get(&dir.place.path, || {
        let mut named = NamedByGraphs::default();
        for graph in with_role(files, PICKLE).filter(|file| file.name.starts_with(b"fxgraph")) {
            let bytes = dir.read(&graph.name, MAX_FILE_BYTES).unwrap_or_default();
            // As `cache_key`, a string of 52 bytes, or at the end of a `# kernel path:`.
            let starts = memmem::find_iter(&bytes, b"\x8c4c")
                .map(|at| at + 2)
                .chain(memmem::find_iter(&bytes, b"/c").map(|at| at + 1));
            let found = starts
                .filter_map(|at| bytes.get(at..at + KEY_CHARS))
                .filter(|key| is_key(key, b'c'));
            named.keys.extend(found.map(<[u8]>::to_vec));
            named.headers.extend(include::included_paths(&bytes).map(<[u8]>::to_vec));
        }
        Arc::new(named)
    })
}
