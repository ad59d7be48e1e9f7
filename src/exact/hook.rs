//! A temporary directory with the Python package, and with the log to which that appends.

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::error::{Error, Result};

macro_rules! sources {
    ($($name:literal)*) => {
        &[$((concat!($name, ".py"), include_str!(concat!("cachectl_exact/", $name, ".py")))),*]
    };
}

const SOURCES: &[(&str, &str)] = sources! {
    "__init__" "bytecode" "entry" "extensions" "graph" "labels" "loader" "lookup" "machine"
    "node" "numba_objects" "pins" "python_objects" "replay" "report" "seams" "signals"
    "startup/sitecustomize" "store" "subroutines" "trust" "values"
};

const PACKAGE: &str = "python/cachectl_exact";

#[derive(Debug)]
pub struct Hook {
    dir: TempDir,
    log: PathBuf,
}

impl Hook {
    /// A container's temporary directory may be full or read-only while its memory is not.
    pub fn write() -> Result<Self> {
        let temporary = std::env::temp_dir();
        let in_memory = |cause| Self::write_in("/dev/shm".as_ref()).map_err(|_| cause);
        let written = Self::write_in(&temporary).or_else(in_memory);
        written.map_err(|cause| Error::io("write the exact cache's hook to", temporary, cause))
    }

    /// A process that has dropped its rights can still import the package, and append to the log.
    /// No other user can learn the log's name.
    fn write_in(parent: &Path) -> io::Result<Self> {
        let parent = std::path::absolute(parent)?;
        std::env::join_paths([&parent]).map_err(io::Error::other)?;
        let dir = tempfile::Builder::new().prefix("cachectl-exact-").tempdir_in(parent)?;
        let allow = |path: &Path, mode| fs::set_permissions(path, Permissions::from_mode(mode));
        let package = dir.path().join(PACKAGE);
        fs::create_dir_all(package.join("startup"))?;
        for (name, source) in SOURCES {
            fs::write(package.join(name), source)?;
            allow(&package.join(name), 0o644)?;
        }
        package.join("startup").ancestors().take(3).try_for_each(|dir| allow(dir, 0o755))?;
        let log = tempfile::Builder::new().prefix("log-").rand_bytes(24).tempfile_in(&dir)?;
        let log = log.keep()?.1;
        allow(&log, 0o622)?;
        allow(dir.path(), 0o711)?;
        Ok(Self { dir, log })
    }

    /// The user's own directories follow ours.
    pub fn python_path(&self) -> OsString {
        let mut path = self.dir.path().join(PACKAGE).join("startup").into_os_string();
        if let Some(own) = std::env::var_os("PYTHONPATH").filter(|it| !it.is_empty()) {
            path.extend([":".into(), own]);
        }
        path
    }

    pub fn log(&self) -> &Path {
        &self.log
    }

    /// Fails on a full disk, where a process may have been unable to append.
    pub fn read_log(&self) -> io::Result<Vec<u8>> {
        let lines = fs::read(&self.log)?;
        fs::File::options().append(true).open(&self.log)?.write_all(&[b'\n'; 4096])?;
        Ok(lines)
    }
}

#[test]
fn every_file_of_the_package_is_embedded() {
    let package = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/exact/cachectl_exact");
    for file in package.read_dir().unwrap().map(|file| file.unwrap().file_name()) {
        let name = file.to_str().unwrap();
        assert!(!name.ends_with(".py") || SOURCES.iter().any(|it| it.0 == name), "{name}");
    }
}
