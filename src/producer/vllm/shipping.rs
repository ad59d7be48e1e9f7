//! An index holds the absolute paths of its artifacts, and the nested Triton groups those of their files.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{ARTIFACT, INDEX_NAME, MODEL, MODELS, Vllm, is_artifact, is_unfinished_model};
use crate::format::Format;
use crate::format::proof::mentions;
use crate::format::shipping::{
    Arrival, Change, Packing, Placement, Refusal, Rules, Shipping, read,
};
use crate::fs::{Dir, last_name};
use crate::producer::inductor::cpu_code::CpuCode;
use crate::producer::triton::shipping::rewrite_groups;
use crate::text;

impl Shipping for Vllm {
    fn rules(&self) -> Rules {
        Rules {
            is_directory: |_| true,
            has_any_names: true,
            // A saved model refers to the compiled graphs of another entry.
            rank: |key| u8::from(is_model(key)),
            ..Rules::DEFAULT
        }
    }

    /// Custom operators need no `--as-is`: vLLM's key has the sources that it traced.
    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        let is_temporary = |name: &[u8]| {
            name.ends_with(b".tmp") || mentions(name, &["tmp.pid_"]) || is_unfinished_model(name)
        };
        packing.files.retain(|file| !is_temporary(&file.name));
        let names = packing.files.iter().map(|file| &*file.name);
        cpu_code(names, |name| packing.read(name))?.record(packing);
        Ok(())
    }

    fn place(&self, arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
        if arrival.wants_known_place() && is_model(&arrival.entry.key) {
            placement.dir = std::ffi::OsStr::from_bytes(MODELS).into();
        }
        match (CpuCode::recorded(arrival.entry), arrival.home) {
            (Some(code), _) => code.check(arrival),
            (None, Some(dir)) => check_files(arrival, dir),
            (None, None) => Ok(()),
        }
    }

    fn rewrite(
        &self,
        arrival: &Arrival,
        placement: &Placement,
        dir: &Dir,
    ) -> Result<Vec<Change>, Refusal> {
        if CpuCode::recorded(arrival.entry).is_none() && arrival.home.is_none() {
            check_files(arrival, dir)?;
        }
        let mut changes = rewrite_groups(arrival, placement, dir)?;
        for (at, file) in arrival.entry.files.iter().enumerate() {
            if last_name(&file.name) != INDEX_NAME {
                continue;
            }
            let (old, cache) = (read(dir, &file.name)?, placement.cache_seen_as());
            let new = pointed_at(&old, &cache, file.name.as_path()).ok_or_else(|| {
                format!(
                    "{} cannot be rewritten to point to {}",
                    file.name.shown(),
                    text::path(&cache)
                )
            })?;
            if new != old {
                changes.push(Change { file: Some(at), name: file.name.clone(), bytes: Some(new) });
            }
        }
        Ok(changes)
    }
}

fn cpu_code<'a>(
    names: impl Iterator<Item = &'a [u8]>,
    read: impl Fn(&[u8]) -> Result<Vec<u8>, String>,
) -> Result<CpuCode, String> {
    let mut code = CpuCode::default();
    for name in names {
        let is_saved = Vllm.claim(name).is_some_and(|it| matches!(it.role, ARTIFACT | MODEL));
        code.is_there |= name.ends_with(b".cpp");
        if is_saved || name.ends_with(b".py") {
            code.add(&read(name)?);
        }
    }
    Ok(code)
}

/// For a record that says nothing of the code.
fn check_files(arrival: &Arrival, dir: &Dir) -> Result<(), Refusal> {
    let names = arrival.entry.files.iter().map(|file| &*file.name);
    cpu_code(names, |name| read(dir, name))?.check(arrival)
}

fn is_model(key: &[u8]) -> bool {
    text::is_hex(key, 64)
}

/// The index at the path `index` in `cache`, with its paths leading into that cache. `None` if a
/// path would need escapes.
pub(crate) fn pointed_at(bytes: &[u8], cache: &Path, index: &Path) -> Option<Vec<u8>> {
    let entry = [b"/", index.iter().next()?.as_bytes(), b"/"].concat();
    let moved = |old: &[u8]| {
        let below = match memchr::memmem::rfind(old, &entry) {
            _ if !old.starts_with(b"/") => return None,
            _ if is_artifact(last_name(old)) => {
                index.with_file_name(std::ffi::OsStr::from_bytes(last_name(old)))
            }
            at => std::ffi::OsStr::from_bytes(&old[at? + 1..]).into(),
        };
        Some(cache.join(below).into_os_string().into_encoded_bytes()).filter(|new| new != old)
    };
    // What is outside quotes, and what is inside, take turns.
    let pieces: Vec<_> = bytes.split(|&byte| byte == b'\'').collect();
    let (mut rewritten, mut at) = (pieces[0].to_vec(), 1);
    while at + 1 < pieces.len() {
        // `pprint` breaks a long string at its spaces, into several in a row.
        let is_continued =
            |gap: usize| gap + 2 < pieces.len() && pieces[gap].trim_ascii().is_empty();
        let end = (at + 1..).step_by(2).find(|&gap| !is_continued(gap))?;
        let string: Vec<u8> =
            pieces[at..end].iter().step_by(2).copied().flatten().copied().collect();
        let text = match moved(&string) {
            Some(new) if str::from_utf8(&new).ok()?.contains(['\'', '\\', '\n', '\r']) => {
                return None;
            }
            Some(new) => new,
            None => pieces[at..end].join(&b'\''),
        };
        rewritten.extend([b"'", &*text, b"'", pieces[end]].concat());
        at = end + 1;
    }
    (at == pieces.len()).then_some(rewritten)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_paths_into_the_entry_change() {
        let old = "{(1, 'a'): ('artifact_x_subgraph_0',\n '/my '\n 'old/e/rank_0/artifact_x_subgraph_0'),\n \
            2: ('/old/e/rank_0/inductor_cache/ab/c.py', '/usr/x')}";
        let new =
            pointed_at(old.as_bytes(), "/new".as_ref(), "e/rank_0/index.py".as_ref()).unwrap();
        let expected = "{(1, 'a'): ('artifact_x_subgraph_0',\n '/new/e/rank_0/artifact_x_subgraph_0'),\n \
            2: ('/new/e/rank_0/inductor_cache/ab/c.py', '/usr/x')}";
        assert_eq!(String::from_utf8(new).unwrap(), expected);
        assert!(
            pointed_at(old.as_bytes(), "/it's".as_ref(), "e/rank_0/index.py".as_ref()).is_none()
        );
    }
}
