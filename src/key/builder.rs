//! SHA-256 keys from named, typed parts.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use sha2::{Digest, Sha256};

use crate::digest::sha256_of;
use crate::error::{Error, Result};
use crate::fs::open_path;

/// The lines of `/proc/cpuinfo` that say what code can run, on x86, ARM, POWER and RISC-V.
const CPU_FIELDS: &[&str] = &[
    "vendor_id",
    "cpu family",
    "model",
    "model name",
    "flags",
    "Features",
    "CPU implementer",
    "CPU part",
    "cpu",
    "isa",
];

/// Builds a key from a list of parts. No two different lists have the same encoding: each part is
/// its type, name and value, each with its length. The encoding is the same in every release.
///
/// ```
/// use cachectl::key::KeyBuilder;
///
/// let key = KeyBuilder::new()
///     .file_content("source", "Cargo.toml")?
///     .text("flags", "-O2")
///     .int("abi", 3)
///     .host_cpu()?
///     .finish();
/// assert_eq!(key.len(), 64);
/// assert_ne!(KeyBuilder::new().text("n", "3").finish(), KeyBuilder::new().int("n", 3).finish());
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct KeyBuilder(Sha256);

impl KeyBuilder {
    /// An empty list of parts.
    pub fn new() -> Self {
        Self::default()
    }

    fn part(mut self, kind: &str, name: &str, value: &[u8]) -> Self {
        for field in [kind.as_bytes(), name.as_bytes(), value] {
            self.0.update((field.len() as u64).to_le_bytes());
            self.0.update(field);
        }
        self
    }

    /// Adds text.
    pub fn text(self, name: &str, value: &str) -> Self {
        self.part("text", name, value.as_bytes())
    }

    /// Adds bytes.
    ///
    /// ```
    /// let key = cachectl::key::KeyBuilder::new().bytes("salt", b"\xff").float("rate", 0.5);
    /// assert_ne!(key.clone().flag("debug", true).finish(), key.flag("debug", false).finish());
    /// ```
    pub fn bytes(self, name: &str, value: &[u8]) -> Self {
        self.part("bytes", name, value)
    }

    /// Adds an integer. Its width does not matter.
    pub fn int(self, name: &str, value: impl Into<i128>) -> Self {
        self.part("int", name, &value.into().to_le_bytes())
    }

    /// Adds a float by its bits, so `0.0` and `-0.0` differ.
    pub fn float(self, name: &str, value: f64) -> Self {
        self.part("float", name, &value.to_le_bytes())
    }

    /// Adds a truth value.
    pub fn flag(self, name: &str, value: bool) -> Self {
        self.part("flag", name, &[value.into()])
    }

    /// Adds a file's contents, whatever its name and time.
    pub fn file_content(self, name: &str, path: impl AsRef<Path>) -> Result<Self> {
        Ok(self.part("content", name, &content_digest(path.as_ref())?))
    }

    /// Adds a file's name without its directory, its size and its modification time in nanoseconds.
    pub fn file_stamp(self, name: &str, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let (_, meta) = open_path(path).map_err(|cause| Error::io("read", path, cause))?;
        let file_name = path.file_name().unwrap_or_default().as_bytes();
        Ok(self.part(
            "stamp",
            name,
            &[&meta.bytes.to_le_bytes(), &meta.modified.0.to_le_bytes(), file_name].concat(),
        ))
    }

    /// Adds the contents of the running executable. That reads all of it, so clone the builder
    /// rather than calling this for each key.
    ///
    /// ```
    /// let tool = cachectl::key::KeyBuilder::new().running_binary()?;
    /// for input in ["Cargo.toml", "README.md"] {
    ///     println!("{}", tool.clone().file_stamp("input", input)?.finish());
    /// }
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn running_binary(self) -> Result<Self> {
        // This link leads to what is running, even after an upgrade has replaced the file.
        let path =
            if cfg!(linux_calls) { Ok("/proc/self/exe".into()) } else { std::env::current_exe() };
        let path = path.map_err(|cause| Error::io("find", "the running executable", cause))?;
        Ok(self.part("binary", "", &content_digest(&path)?))
    }

    /// Adds the architecture, and the CPU's model and features as Linux reports them.
    pub fn host_cpu(self) -> Result<Self> {
        let path = "/proc/cpuinfo";
        let info = std::fs::read_to_string(path).map_err(|cause| Error::io("read", path, cause))?;
        let mut lines: Vec<_> = info.lines().collect();
        lines.retain(|line| {
            line.split_once(':').is_some_and(|(field, _)| CPU_FIELDS.contains(&field.trim()))
        });
        // Each kind of core counts once, however many the machine has.
        lines.sort_unstable();
        lines.dedup();
        Ok(self.part("cpu", std::env::consts::ARCH, lines.join("\n").as_bytes()))
    }

    /// The key, as 64 hex digits.
    pub fn finish(self) -> String {
        hex::encode(self.0.finalize())
    }
}

fn content_digest(path: &Path) -> Result<[u8; 32]> {
    open_path(path)
        .and_then(|(file, _)| sha256_of(file))
        .map_err(|cause| Error::io("read", path, cause))
}
