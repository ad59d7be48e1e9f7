//! A file that the user asked for. It appears whole or not at all.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use cachectl::{Error, Result};
use tempfile::TempPath;

pub struct OutputFile {
    path: PathBuf,
    file: BufWriter<File>,
    /// `None` for a pipe or a device, which is written as it is.
    temporary: Option<TempPath>,
}

impl OutputFile {
    /// Fails now, before any work is done, if the file could not be written.
    pub fn create(path: &Path) -> Result<Self> {
        let open = || {
            let exists_as_no_file = path.symlink_metadata().is_ok_and(|it| !it.is_file());
            if exists_as_no_file {
                return Ok((File::create(path)?, None));
            }
            let dir = path.parent().filter(|it| *it != "").unwrap_or(Path::new("."));
            dir.metadata()?;
            let mut builder = tempfile::Builder::new();
            builder.prefix(".cachectl-output.").permissions(Permissions::from_mode(0o666));
            let (file, temporary) = builder.tempfile_in(dir).map_err(|it| it.kind())?.into_parts();
            io::Result::Ok((file, Some(temporary)))
        };
        let (file, temporary) = open().map_err(|cause| Error::io("write", path, cause))?;
        Ok(Self { path: path.into(), file: BufWriter::new(file), temporary })
    }

    /// The directory that it is in, unless it is a pipe or a device.
    pub fn dir(&self) -> Option<&Path> {
        self.temporary.as_ref()?.parent()
    }

    pub fn failed(&self, cause: io::Error) -> Error {
        Error::io("write", &self.path, cause)
    }

    pub fn finish(mut self) -> Result<()> {
        self.file.flush().map_err(|cause| self.failed(cause))?;
        let renamed = self.temporary.take().map_or(Ok(()), |it| it.persist(&self.path));
        renamed.map_err(|refusal| self.failed(refusal.error))
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
