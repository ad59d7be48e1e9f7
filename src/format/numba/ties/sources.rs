//! What ties need to know of a source. Each is read once, and its text is not kept.

use std::io;
use std::path::Path;
use std::sync::Arc;

use foldhash::HashSet;

use crate::format::ByPath;
use crate::format::numba::namesakes::{self, Namesake};
use crate::format::numba::source::Source;
use crate::walk::Meta;

pub struct SourceSummary {
    pub meta: Meta,
    pub sha256: [u8; 32],
    pub uncached_namesakes: Vec<Namesake>,
    pub overloads: HashSet<String>,
}

#[derive(Default)]
pub struct SourceSummaries(ByPath<Result<Arc<SourceSummary>, io::ErrorKind>>);

impl SourceSummaries {
    pub fn get(&self, path: &Path) -> Result<Arc<SourceSummary>, io::ErrorKind> {
        self.0.get(path, || {
            let source = Source::read(path).map_err(|cause| cause.kind())?;
            Ok(Arc::new(SourceSummary {
                meta: source.meta,
                sha256: source.sha256,
                uncached_namesakes: namesakes::uncached(source.outline()),
                overloads: namesakes::overload_functions(source.outline()),
            }))
        })
    }
}
