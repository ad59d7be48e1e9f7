//! Visits every directory of a tree with the names in it, and makes no `stat` call for a file.

use std::ffi::CString;
use std::path::PathBuf;
use std::sync::Mutex;

use rayon::prelude::*;
use rustix::fs::FileType;

use super::{Dir, ListedDir, MAX_DEPTH, read_names, too_deep, vanished};
use crate::Error;

/// The directories that a visit left out.
#[derive(Debug, Default)]
pub(crate) struct Unvisited {
    pub unreadable: Vec<(PathBuf, Error)>,
    pub mount_points: Vec<PathBuf>,
}

/// Calls `visit`, on all cores, with each directory and the names in it that are no directories.
pub(crate) fn each_directory(
    root: &ListedDir,
    visit: &(impl Fn(&Dir, &[Box<[u8]>]) + Sync),
) -> Unvisited {
    let unvisited = Mutex::default();
    match root.open() {
        Ok(dir) => descend(&dir, visit, &unvisited),
        Err(cause) => fail(&unvisited, root.path.clone(), cause),
    }
    unvisited.into_inner().unwrap()
}

fn descend(dir: &Dir, visit: &(impl Fn(&Dir, &[Box<[u8]>]) + Sync), unvisited: &Mutex<Unvisited>) {
    let (mut files, mut subdirs) = (Vec::new(), Vec::<CString>::new());
    let listed = read_names(dir, |name, kind| match dir.type_of(name, kind) {
        FileType::Directory if name == c"." || name == c".." => {}
        FileType::Directory => subdirs.push(name.into()),
        _ => files.push(name.to_bytes().into()),
    });
    if let Err(cause) = listed {
        return fail(unvisited, dir.place.path.clone(), cause);
    }
    visit(dir, &files);
    subdirs.into_par_iter().for_each(|name| {
        let path = || dir.place.join(name.to_bytes());
        if dir.place.depth >= MAX_DEPTH {
            return unvisited.lock().unwrap().unreadable.push((path(), too_deep(&path())));
        }
        match dir.child(&name) {
            Ok(Some(child)) => descend(&child, visit, unvisited),
            Ok(None) => unvisited.lock().unwrap().mount_points.push(path()),
            Err(cause) => fail(unvisited, path(), cause),
        }
    });
}

fn fail(unvisited: &Mutex<Unvisited>, path: PathBuf, cause: std::io::Error) {
    if !vanished(&cause) {
        let error = Error::io("list", &path, cause);
        unvisited.lock().unwrap().unreadable.push((path, error));
    }
}
