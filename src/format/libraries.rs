//! Whether this machine can load a compiled library. No producer has the C library in its key.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;

use super::shipping::{Refusal, read};
use super::{ByPath, Context};
use crate::entry::{Code, Status};
use crate::fs::Dir;
use crate::manifest::{FileRecord, ManifestEntry};
use crate::parse::elf::versions;
use crate::text;

/// Any other library comes with the producer.
const OF_THE_SYSTEM: [&[u8]; 4] = [b"libc.so.6", b"libm.so.6", b"libstdc++.so.6", b"libgcc_s.so.1"];

#[derive(Clone)]
struct Offered(Option<Arc<BTreeSet<Vec<u8>>>>);

pub(crate) fn of(entry: &ManifestEntry) -> impl Iterator<Item = &FileRecord> {
    entry.files.iter().filter(|file| file.name.ends_with(b".so"))
}

/// The entry's files are in `dir`.
pub(crate) fn check(entry: &ManifestEntry, dir: &Dir, context: &Context) -> Result<(), Refusal> {
    for file in of(entry) {
        let bytes = read(dir, &file.name)?;
        let needed = versions::needed(&bytes).into_iter().flatten();
        for (library, version) in needed.filter(|it| OF_THE_SYSTEM.contains(&it.0)) {
            let library = OsStr::from_bytes(library);
            let find = || Offered(offered_by(library, context).map(Arc::new));
            let need = || format!("it needs {} of {}", text::bytes(version), library.display());
            match context.memo::<ByPath<Offered>>().get(library, find).0 {
                Some(offered) if offered.contains(version) => {}
                Some(_) => {
                    let why = format!(
                        "{}, which this machine lacks. It would hit, and fail to load on every start",
                        need()
                    );
                    return Err(Refusal::harmful(Status::Suspect, Code::OtherLibrary, why));
                }
                None => {
                    let why = format!("{}, which was not found; set LD_LIBRARY_PATH", need());
                    return Err(why.into());
                }
            }
        }
    }
    Ok(())
}

/// A conda environment has libraries of its own, which its Python loads first.
fn offered_by(library: &OsStr, context: &Context) -> Option<BTreeSet<Vec<u8>>> {
    let prefix = context.interpreter.as_ref().and_then(|it| it.executable().ancestors().nth(2));
    let variable = std::env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    let of_debian = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
    let usual = [&of_debian, &of_debian[4..], "/usr/lib64", "/lib64", "/usr/lib", "/lib"];
    let dirs = prefix.map(|it| it.join("lib")).into_iter().chain(std::env::split_paths(&variable));
    let mut dirs = dirs.filter(|dir| dir.is_absolute()).chain(usual.map(PathBuf::from));
    dirs.find_map(|dir| versions::offered(&std::fs::read(dir.join(library)).ok()?))
}
