//! Judges a `guf-` wrapper against its kernel.

use std::path::Path;

use foldhash::{HashMap, HashMapExt};

use super::{BAD_DATA, FunctionExam, differ, owned};
use crate::entry::Code;
use crate::format::Exam;
use crate::producer::numba::data::wrapped_kernel;
use crate::producer::numba::index::{Index, Stamp};
use crate::producer::numba::names::WRAPPER_DATA;
use crate::text;
use crate::units::Nanos;

/// What a wrapper has to agree with.
pub struct Kernel {
    pub arguments: Option<Vec<String>>,
    pub written: Option<Nanos>,
}

impl FunctionExam<'_, '_> {
    pub fn examine_wrapper(&mut self, base: &[u8], wrapper: &Index, kernel: Option<&Index>) {
        let is_stamped_now = |stamp: &Stamp, path: &Path| {
            self.sources.get(path).is_ok_and(|source| source.fingerprint.has_stamp(stamp))
        };
        // A wrapper of another age is a clean miss, unless it is the kernel that is out of date.
        let mut matters = true;
        if let Some(kernel) =
            kernel.filter(|k| (k.version, &k.stamp) != (wrapper.version, &wrapper.stamp))
        {
            matters = self.source_path.as_ref().is_some_and(|path| {
                is_stamped_now(&wrapper.stamp, path) && !is_stamped_now(&kernel.stamp, path)
            });
            self.kernels = matters.then(HashMap::new);
        }
        if kernel.is_none() {
            self.kernels = None;
        }
        if !matters {
            let file = text::bytes(base);
            let message = format!(
                "{file}.nbi has another stamp or Numba version than its kernel; Numba will build it again"
            );
            self.exam.report(Code::OutdatedWrapper, message);
        }
        self.each_data_file(base, wrapper, WRAPPER_DATA, |this, key, file, bytes| {
            let shown = text::bytes(file);
            this.exam.entry.parts.push(format!("{shown}: wrapper of {}", key.signature));
            let called = this.exam.parsed(file, BAD_DATA, wrapped_kernel(bytes, wrapper.version));
            let (Some(Some(called)), Some(kernels)) = (called, &this.kernels) else { return };
            let kernel = kernels.get(&(owned(key.target), called));
            if kernel.is_none_or(|kernel| differ(&kernel.arguments, &key.signature.comparable())) {
                let cause = format!(
                    "{shown} wraps a kernel that is not the one cached for {}. The program can \
                     segfault on every start",
                    key.signature
                );
                this.exam.report(Code::WrapperMismatch, cause);
            } else if let Some(own) = written(this.exam, file)
                && [
                    kernel.and_then(|kernel| kernel.written),
                    written(this.exam, &[base, b".nbi"].concat()),
                ]
                .iter()
                .all(|other| other.is_some_and(|other| other.since(own).as_secs() > 0))
            {
                // A wrapper has the kernel's code inlined and no listing. Its age is the only
                // trace, and copying a cache can change that, so this is no proof.
                let message = format!(
                    "{shown} is older than its index and its kernel, so it may hold old code"
                );
                this.exam.report(Code::OldWrapper, message);
            }
        });
    }
}

pub fn written(exam: &Exam, name: &[u8]) -> Option<Nanos> {
    // Only a kernel with a wrapper needs this, and those have few files.
    let mut files = exam.files.iter().take_while(|_| exam.files[0].role() == WRAPPER_DATA);
    files.find(|file| &*file.name == name).map(|file| file.meta.modified)
}
