//! Judges an entry against its source.

use std::io;
use std::path::Path;
use std::time::Duration;

use super::FunctionExam;
use crate::entry::{Action, Code, Hold};
use crate::error::describe;
use crate::format::with_role;
use crate::fs::{Meta, normalised};
use crate::producer::numba::data::Function;
use crate::producer::numba::index::{Index, Stamp};
use crate::producer::numba::locator;
use crate::producer::numba::names::KERNEL_INDEX;
use crate::producer::numba::source::{self, Source};
use crate::text;
use crate::units::Nanos;

/// An entry that was read within this time may belong to a weekly job.
const STILL_READ_WITHIN: Duration = Duration::from_secs(8 * 24 * 3600);

impl FunctionExam<'_, '_> {
    /// Numba writes the index first, so a writer that dies in between leaves old code under a new stamp.
    pub fn check_listing(&mut self, index: &Index, file: &str, function: &Function) {
        let Some(listing) = &function.listing else { return };
        if self.source_path.is_none() {
            let (module, recorded) = (self.names().0, listing.source());
            self.source_path = locator::source_of(&self.exam.dir.place, module, Some(&recorded));
            self.loads.recorded_source = Some(normalised(&recorded));
        }
        let Some(path) = self.source_path.as_ref().filter(|_| index.stamp.is_of_file()) else {
            return;
        };
        if !listing.starts_at(self.base.line_number()) {
            let message = format!(
                "{file} quotes a function that this one wraps, so it was not checked for old code"
            );
            self.exam.report(Code::CodeUnchecked, message);
            return;
        }
        let Ok(source) = self.sources.get(path) else { return };
        let difference = listing.first_difference(&source.text);
        self.quotes_other_lines |= difference.is_some();
        if let Some(line) = difference.filter(|_| source.fingerprint.has_stamp(&index.stamp)) {
            let cause = format!(
                "{file} was compiled before line {line} of {} changed, but its index is up to \
                 date. Numba silently runs the old code",
                text::path(path)
            );
            self.exam.report(Code::OldCode, cause);
        }
    }

    pub fn check_source(&mut self, file: &str, index: &Index) {
        if matches!(index.stamp, Stamp::Cell(_)) && self.base.line.len() == 10 {
            return self.exam.entry.attr("locator", "ipython");
        }
        if self.base.is_pytensors() {
            return;
        }
        if self.source_path.is_none() {
            self.source_path = locator::source_of(&self.exam.dir.place, self.names().0, None);
        }
        let Some(path) = self.source_path.clone().filter(|_| index.stamp.is_of_file()) else {
            let message =
                format!("{file} could not be traced to a source, so edits were not checked");
            self.exam.report(Code::SourceUnknown, message);
            return;
        };
        let shown = text::path(&path);
        self.exam.entry.attr("source", shown.clone());
        match self.sources.get(&path) {
            Ok(source) => self.compare_stamps(file, &index.stamp, &shown, &source),
            Err(cause)
                if matches!(
                    cause.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                ) =>
            {
                self.report_missing_source(file, &path);
            }
            Err(cause) => {
                let message = format!("cannot read the source {shown}: {}", describe(&cause));
                self.exam.report(Code::Unreadable, message);
            }
        }
    }

    fn index_meta(&self) -> Meta {
        with_role(self.exam.files, KERNEL_INDEX).next().map(|index| index.meta).unwrap_or_default()
    }

    fn report_missing_source(&mut self, file: &str, path: &Path) {
        let (index, dir) = (self.index_meta(), self.exam.dir);
        let was_read_lately = index.accessed > index.modified
            && Nanos::now().since(index.accessed) < STILL_READ_WITHIN;
        let shown = text::path(path);
        if source::was_deleted(path, &dir.place, &index) || !(was_read_lately || dir.is_noatime()) {
            self.exam
                .report(Code::SourceMissing, format!("{shown}, the source of {file}, is gone"));
            return;
        }
        let cause = format!(
            "{shown}, the source of {file}, is not here. A program in another container or on \
             another host may still be reading the entry"
        );
        self.exam.report(Code::SourceMissing, cause).act(Action::RemoveWithoutSource);
        self.exam.entry.lasting_hold = Some(Hold::StillRead);
    }

    fn compare_stamps(&mut self, file: &str, stamp: &Stamp, shown: &str, source: &Source) {
        if source.zipped {
            self.exam.entry.attr("locator", "zip");
        }
        let source = &source.fingerprint;
        let Some(now) = source.stamp_like(stamp).filter(|now| now != stamp) else { return };
        if self.quotes_other_lines || source.has_changed_since(stamp, &self.index_meta()) {
            let cause = format!(
                "{shown} has changed since the function was compiled, so Numba compiles it again. \
                 {file} has {stamp}, and the source has {now}"
            );
            self.exam.report(Code::SourceChanged, cause);
        } else {
            let message = format!(
                "{file} has {stamp}, which does not fit {shown}, though nothing else shows an edit. \
                 The program may stamp its sources in its own way, so edits were not checked"
            );
            self.exam.report(Code::StampUnknown, message);
        }
    }
}
