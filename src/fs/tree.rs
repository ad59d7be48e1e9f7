//! Visits every directory of a tree with the names in it, and makes no `stat` call for a file.

use std::ffi::CString;
use std::path::PathBuf;
use std::sync::Mutex;

use rayon::prelude::*;
use rustix::fs::FileType;

use super::{Dir, ListedDir, MAX_DEPTH, read_names, too_deep, vanished};
use crate::error::Error;

/// The directories that a visit left out.
#[derive(Debug, Default)]
pub(crate) struct Unvisited {
    pub unreadable: Vec<(PathBuf, Error)>,
    pub mount_points: Vec<PathBuf>,
    /// Symlinks that lead to directories.
    pub linked_directories: Vec<PathBuf>,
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

/// How many names a tree has; `None`, without seeing them all, if that is more than `most`.
pub(crate) fn count_names(root: &ListedDir, most: usize) -> Option<usize> {
    fn count(dir: &Dir, room: &mut usize) -> Option<()> {
        let (mut names, mut subdirs) = (0, Vec::<CString>::new());
        let _ = read_names(dir, |name, kind| {
            names += 1;
            let is_below = name != c"." && name != c".." && dir.place.depth < MAX_DEPTH;
            subdirs.extend(
                (is_below && dir.type_of(name, kind) == FileType::Directory).then(|| name.into()),
            );
        });
        *room = room.checked_sub(names)?;
        subdirs.iter().filter_map(|name| dir.child(name).ok()?).try_for_each(|it| count(&it, room))
    }
    let mut room = most;
    count(&root.open().ok()?, &mut room).map(|()| most - room)
}

fn descend(dir: &Dir, visit: &(impl Fn(&Dir, &[Box<[u8]>]) + Sync), unvisited: &Mutex<Unvisited>) {
    let (mut files, mut subdirs) = (Vec::new(), Vec::<CString>::new());
    let listed = read_names(dir, |name, kind| match dir.type_of(name, kind) {
        FileType::Directory if name == c"." || name == c".." => {}
        FileType::Directory => subdirs.push(name.into()),
        kind => {
            let link = (kind == FileType::Symlink).then(|| dir.place.join(name.to_bytes()));
            if let Some(link) = link.filter(|link| link.is_dir()) {
                unvisited.lock().unwrap().linked_directories.push(link);
            }
            files.push(name.to_bytes().into());
        }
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
