//! Layout 3 ignores what anyone else could have touched, a typical result of restoring a CI cache.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::format::{ByPath, Exam};
use crate::walk::Place;
use crate::{Status, text};

const STICKY: u32 = 0o1000;

/// Why Nautilus declines a directory, by what is above it.
#[derive(Clone)]
struct Objection(Option<String>);

pub fn check(exam: &mut Exam) {
    let (place, dir) = (&exam.dir.place, exam.dir.place.meta);
    let objections = exam.context.memo::<ByPath<Objection>>();
    let Objection(above) = objections.get(&place.path, || Objection(objection_above(place)));
    exam.entry.is_mendable = above.is_some() || dir.mode & 0o077 != 0;
    let mut ignored = |code, message| exam.entry.find(Status::Stale, code, message);
    if let Some(cause) = above {
        ignored("unsafe-directory", format!("Nautilus declines the whole cache, since {cause}"));
    }
    if dir.mode & 0o077 != 0 {
        let mode = dir.mode & 0o7777;
        ignored(
            "not-private",
            format!("Nautilus ignores a directory of mode {mode:o}; chmod it to 700"),
        );
    }
    for file in exam.files {
        let (name, mode) = (text::bytes(&file.name), file.meta.mode & 0o7777);
        if mode & !0o600 != 0 {
            ignored(
                "not-private",
                format!("Nautilus ignores {name} for its mode {mode:o}; chmod it to 600"),
            );
        }
        if file.meta.owner != dir.owner {
            let message = format!("Nautilus ignores {name}; chown it to its directory's owner");
            ignored("not-private", message);
        }
        if file.meta.links > 1 {
            let message =
                format!("Nautilus ignores {name} for its second hard link; replace it with a copy");
            ignored("hard-linked", message);
        }
    }
}

/// The path as it was given stands for the one in Nautilus's settings.
fn objection_above(place: &Place) -> Option<String> {
    if let Some(link) = place.given_root().ancestors().find(|path| path.is_symlink()) {
        let (link, real) = (text::path(link), text::path(&place.path));
        return Some(format!("{link} is a symlink; give Nautilus the real path, {real}"));
    }
    place.path.ancestors().skip(1).find_map(|path: &Path| {
        let (meta, shown) = (path.metadata().ok()?, text::path(path));
        if meta.uid() != 0 && meta.uid() != place.meta.owner {
            Some(format!("{shown} belongs to a third user; chown it, or move the cache"))
        } else if meta.mode() & 0o022 != 0 && !(meta.uid() == 0 && meta.mode() & STICKY != 0) {
            Some(format!("others can write to {shown}; run chmod go-w on it, or move the cache"))
        } else {
            None
        }
    })
}
