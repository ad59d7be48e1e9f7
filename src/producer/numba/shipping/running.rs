//! The running programs that have Numba loaded, as far as `/proc` shows them.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::format::Context;
use crate::format::shipping::Placement;
use crate::fs::spelled_canonically;

struct Program {
    id: u32,
    /// Its `NUMBA_CACHE_DIR`.
    cache_root: Option<PathBuf>,
    working_dir: PathBuf,
    /// Paths near which it imports: its arguments, its `PYTHONPATH`, and its own Numba.
    paths: Vec<PathBuf>,
}

/// What it compiled beside our entries would be of another build.
pub fn user_of(placement: &Placement, context: &Context) -> Option<u32> {
    #[derive(Default)]
    struct Running(OnceLock<Vec<Program>>);
    let read = || {
        let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
        processes
            .filter_map(|it| Program::read(&it.path(), it.file_name().to_str()?.parse().ok()?))
            .collect()
    };
    let running = context.memo::<Running>();
    running.0.get_or_init(read).iter().find(|it| it.may_use(placement)).map(|it| it.id)
}

impl Program {
    fn read(process: &Path, id: u32) -> Option<Self> {
        let maps = fs::read(process.join("maps")).ok()?;
        let end = memchr::memmem::find(&maps, b"/numba/_helperlib")?;
        let line = &maps[memchr::memrchr(b'\n', &maps[..end]).unwrap_or(0)..end];
        let site_packages = &line[memchr::memchr(b'/', line)?..];

        let working_dir = fs::read_link(process.join("cwd")).ok()?;
        let path =
            |spelled: &[u8]| spelled_canonically(&working_dir.join(OsStr::from_bytes(spelled)));
        let (variables, words) =
            (fs::read(process.join("environ")).ok()?, fs::read(process.join("cmdline")).ok()?);
        let variable = |start: &str| {
            let mut all = variables.split(|&byte| byte == 0);
            all.find_map(|it| it.strip_prefix(start.as_bytes())).filter(|value| !value.is_empty())
        };
        let python_path = variable("PYTHONPATH=").unwrap_or_default().split(|&byte| byte == b':');
        let paths =
            words.split(|&byte| byte == 0).skip(1).chain(python_path).chain([site_packages]);
        Some(Self {
            id,
            cache_root: variable("NUMBA_CACHE_DIR=").map(path),
            paths: paths.filter(|it| !it.is_empty()).map(path).collect(),
            working_dir,
        })
    }

    /// Whether it may be compiling for the directory that an entry goes into.
    fn may_use(&self, placement: &Placement) -> bool {
        if let Some(root) = &self.cache_root {
            return placement.cache().parent() == Some(root);
        }
        let Some(sources) = &placement.sources else { return false };
        let root = spelled_canonically(sources.package.root.as_path());
        root.starts_with(&self.working_dir) || self.paths.iter().any(|path| path.starts_with(&root))
    }
}
