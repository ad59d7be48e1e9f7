//! The file that marks a cache, by the Cache Directory Tagging Specification.

pub(crate) const NAME: &str = "CACHEDIR.TAG";
pub(crate) const SIGNATURE: &str = "Signature: 8a477f597d28d172789f06886806bc55";
