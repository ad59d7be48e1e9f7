//! An index holds the absolute paths of its artifacts, and the nested Triton groups those of their files.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{ARTIFACT, INDEX_NAME, MODEL, MODELS, Vllm, is_artifact, is_unfinished_model};
use crate::entry::{Entry, MOVED};
use crate::format::proof::mentions;
use crate::format::shipping::{
    Arrival, Change, Packing, Placement, Refusal, Rules, Shipping, read,
};
use crate::format::{Claim, Format};
use crate::fs::{Dir, last_name};
use crate::manifest::ManifestEntry;
use crate::producer::inductor::shipping as inductor;
use crate::producer::inductor::shipping::CPU_CODE;
use crate::producer::triton::shipping::rewrite_groups;
use crate::text;

impl Shipping for Vllm {
    fn rules(&self) -> Rules {
        Rules {
            mends: &[MOVED],
            doubts: &["being-built"],
            is_directory: |_| true,
            // A saved model refers to the compiled graphs of another entry.
            rank: |key| u8::from(is_model(key)),
            ..Rules::DEFAULT
        }
    }

    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        let is_temporary = |name: &[u8]| {
            name.ends_with(b".tmp") || mentions(name, &["tmp.pid_"]) || is_unfinished_model(name)
        };
        packing.files.retain(|file| !is_temporary(&file.name));
        let mut is_for_cpu = packing.files.iter().any(|file| file.name.ends_with(b".cpp"));
        for file in &packing.files {
            let is_code = file.name.ends_with(b".py") || matches!(file.role(), ARTIFACT | MODEL);
            if is_code && !is_for_cpu {
                is_for_cpu = inductor::is_cpu_code(&packing.read(&file.name)?);
            }
        }
        packing.facts.extend(is_for_cpu.then(|| (CPU_CODE.0.into(), CPU_CODE.1.into())));
        Ok(())
    }

    /// An entry can have any name, so its place tells nothing. Its own layout has to.
    fn claim(&self, format: &'static dyn Format, name: &[u8]) -> Option<Claim> {
        format.claim(name)
    }

    fn known_place(
        &self,
        format: &dyn Format,
        entry: &ManifestEntry,
    ) -> Option<(PathBuf, PathBuf)> {
        let below = if is_model(&entry.key) { MODELS } else { b"" };
        Some((
            format.about().location.known_places().next()?,
            std::ffi::OsStr::from_bytes(below).into(),
        ))
    }

    fn place(&self, arrival: &Arrival, _: &mut Placement) -> Result<(), Refusal> {
        inductor::check_cpu(arrival)
    }

    fn rewrite(
        &self,
        arrival: &Arrival,
        placement: &Placement,
        dir: &Dir,
    ) -> Result<Vec<Change>, String> {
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

    fn judge_sealed(&self, arrival: &Arrival, entry: &mut Entry) {
        inductor::report_cpu(arrival, entry);
    }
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
