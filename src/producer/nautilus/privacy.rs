//! Layout 3 ignores what anyone else could have touched, a typical result of restoring a CI cache.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::entry::Code;
use crate::format::{ByPath, Exam};
use crate::fs::ListedDir;
use crate::text;

const STICKY: u32 = 0o1000;

/// Why Nautilus declines a directory, by what is above it.
#[derive(Clone)]
struct Objection(Option<(String, String)>);

pub fn check(exam: &mut Exam) {
    let (place, dir) = (&exam.dir.place, exam.dir.place.meta);
    let objections = exam.context.memo::<ByPath<Objection>>();
    let Objection(above) = objections.get(&place.path, || Objection(objection_above(place)));
    exam.entry.lasting_hold =
        (above.is_some() || dir.mode & 0o077 != 0).then_some(crate::entry::Hold::Mendable);
    let files = exam.files;
    let mut ignored = |code, cause: String, remedy: &str| {
        exam.report(code, cause).advise(remedy);
    };
    if let Some((cause, remedy)) = above {
        let cause = format!("Nautilus declines the whole cache, since {cause}");
        ignored(Code::UnsafeDirectory, cause, &remedy);
    }
    if dir.mode & 0o077 != 0 {
        let cause = format!("Nautilus ignores a directory of mode {:o}", dir.mode & 0o7777);
        ignored(Code::NotPrivate, cause, "To mend that, chmod it to 700");
    }
    for file in files {
        let (name, mode) = (text::bytes(&file.name), file.meta.mode & 0o7777);
        if mode & !0o600 != 0 {
            let cause = format!("Nautilus ignores {name} for its mode {mode:o}");
            ignored(Code::NotPrivate, cause, "To mend that, chmod it to 600");
        }
        if file.meta.owner != dir.owner {
            let cause = format!("Nautilus ignores {name} for its owner");
            ignored(Code::NotPrivate, cause, "To mend that, chown it to its directory's owner");
        }
        if file.meta.links > 1 {
            let cause = format!("Nautilus ignores {name} for its second hard link");
            ignored(Code::HardLinked, cause, "To mend that, replace it with a copy");
        }
    }
}

/// The path as it was given stands for the one in Nautilus's settings.
/// Returns a cause and its remedy.
fn objection_above(place: &ListedDir) -> Option<(String, String)> {
    if let Some(link) = place.given_root().ancestors().find(|path| path.is_symlink()) {
        let (link, real) = (text::path(link), text::path(&place.path));
        return Some((
            format!("{link} is a symlink"),
            format!("Give Nautilus the real path, {real}"),
        ));
    }
    place.path.ancestors().skip(1).find_map(|path: &Path| {
        let (meta, shown) = (path.metadata().ok()?, text::path(path));
        if meta.uid() != 0 && meta.uid() != place.meta.owner {
            Some((
                format!("{shown} belongs to a third user"),
                "Run chown on it, or move the cache".into(),
            ))
        } else if meta.mode() & 0o022 != 0 && !(meta.uid() == 0 && meta.mode() & STICKY != 0) {
            Some((
                format!("others can write to {shown}"),
                "Run chmod go-w on it, or move the cache".into(),
            ))
        } else {
            None
        }
    })
}
