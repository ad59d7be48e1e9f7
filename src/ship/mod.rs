//! Ships caches: `seal`, `pack`, `unpack` and `relocate`.
//!
//! ```text
//! export   select -> describe -> bundle -> an archive, or a seal
//! install  an archive, or the cache itself -> plan -> stage -> publish
//! ```
//!
//! What a producer needs is in its [`Shipping`]. Nothing is written into a cache in place: files are
//! put together in a staging directory, and then renamed.

mod archive;
mod export;
mod install;
mod report;
mod seal;

#[cfg(fuzzing)]
pub(crate) use self::archive::read_and_discard;
pub use self::export::Pack;
pub use self::install::Install;
pub use self::report::{Shipped, Skipped};
pub use self::seal::{SealCheck, SealDifference};
use crate::entry::{Basis, Code, Skip, Status};
use crate::format::shelf::Item;
use crate::format::shipping::{AS_IS, Refusal, Rules, Shipping};
use crate::format::{
    CacheFile, Claim, Claimed, Context, Depth, Exam, Examined, Format, Shape, recognise_as,
};
use crate::fs::{Dir, Meta};
use crate::manifest::{FileRecord, ManifestEntry};
use crate::producer;

/// A format whose entries can be shipped.
#[derive(Clone, Copy)]
struct Producer {
    format: &'static dyn Format,
    shipping: &'static dyn Shipping,
}

impl Producer {
    fn named(name: &str) -> Option<Self> {
        let format = producer::of_files(name)?;
        Some(Self { format, shipping: format.shipping()? })
    }

    fn name(self) -> &'static str {
        self.format.about().name
    }

    fn rules(self) -> Rules {
        self.shipping.rules()
    }

    /// Why an entry is only shipped as it is, if it is.
    fn as_is_refusal(self, record: &ManifestEntry) -> Option<Refusal> {
        let why = self.rules().programs.map(|it| it.why_as_is).or(record.fact(AS_IS))?;
        Some(Refusal::new(Skip::NeedsAsIs, why))
    }

    /// Recognises a path from the cache's directory, when there is no disk to look at.
    fn claim(self, name: &[u8]) -> Option<Claim> {
        if self.rules().has_any_names {
            return self.format.claim(name);
        }
        let path = [b"/cache/", name].concat();
        recognise_as(self.format, &path).filter(|it| it.name == name).map(|it| it.claim)
    }

    /// A record's files as a listing would have them, with the owner and times of `like`.
    fn files_of(self, record: &ManifestEntry, like: &Meta) -> Vec<CacheFile> {
        let listed = |FileRecord { name, bytes, .. }: &FileRecord| {
            let tag = Claimed::new(name, self.claim(name)?, 0, 0);
            let meta =
                Meta { bytes: *bytes, disk_bytes: *bytes, links: 1, ..Meta::regular_like(like) };
            Some(CacheFile { name: (**name).into(), meta, tag })
        };
        let mut files: Vec<_> = record.files.iter().filter_map(listed).collect();
        files.sort_unstable_by(|a, b| (a.role(), &a.name).cmp(&(b.role(), &b.name)));
        files
    }

    /// Examines the copy of an entry in `dir`. That is not its place, so only its contents count.
    fn examine_copy(self, record: &ManifestEntry, dir: &Dir, context: &Context) -> Examined {
        let files = self.files_of(record, &dir.place.meta);
        let item = Item::of_files(&files, self.format.shape(&files), dir.place.device);
        let mut entry = Examined::from(item.to_entry(self.name(), &dir.place.path));
        if item.shape == Shape::Whole {
            Exam::run(self.format, (dir, &files), item, (Depth::Everything, context), &mut entry);
        } else {
            let cause = "its files make no whole entry";
            entry.report((Status::Broken, Code::BadArchive), cause, &dir.place.path);
        }
        entry.findings.retain(|finding| finding.code.basis() != Basis::Place);
        entry.findings.iter_mut().for_each(|finding| finding.remedy = None);
        entry.conclude(Status::Ok);
        entry
    }
}

fn tied_to_one_left_out(name: &str) -> Refusal {
    Refusal::new(Skip::Tied, format!("it is tied to {name}, which is left out"))
}
