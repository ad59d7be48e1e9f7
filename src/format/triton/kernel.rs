//! A kernel's two JSON files.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::parse::{Fault, damaged, json};

/// `__grp__<function>.json`: each file's name, and the path at which Triton opens it.
#[derive(Debug, Deserialize)]
pub struct Group<'a> {
    #[serde(borrow)]
    pub child_paths: BTreeMap<Cow<'a, str>, Cow<'a, str>>,
}

impl<'a> Group<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Fault> {
        let parsed =
            bytes.trim_ascii_start().starts_with(b"{").then(|| serde_json::from_slice(bytes).ok());
        parsed
            .flatten()
            .map(Ok)
            .unwrap_or_else(|| json::object(bytes).and(Err(Fault::Unknown("a list of files"))))
    }

    /// The entry's directory, as the writer spelled it.
    pub fn home(&self) -> Option<&str> {
        let mut homes = self
            .child_paths
            .iter()
            .map(|(name, path)| path.strip_suffix(&**name)?.strip_suffix('/'));
        let first = homes.next()??;
        homes.all(|home| home == Some(first)).then_some(first)
    }
}

/// `<function>.json`: the key's hash, the target and the options.
#[derive(Debug)]
pub struct Metadata(pub Map<String, Value>);

impl Metadata {
    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let fields = json::object(bytes)?;
        if !fields.get("hash").is_some_and(Value::is_string) || !fields.contains_key("target") {
            return damaged("it has no hash or no target");
        }
        Ok(Self(fields))
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.as_str()
    }

    pub fn target(&self, key: &str) -> Option<String> {
        self.0.get("target")?.get(key).map(json::plain)
    }

    /// What the caller chose, without what the compiler worked out.
    pub fn options(&self) -> impl Iterator<Item = (&str, String)> {
        const OTHERS: [&str; 15] = [
            "arch",
            "backend_name",
            "base_arch",
            "extern_libs",
            "global_scratch_align",
            "global_scratch_size",
            "hash",
            "name",
            "profile_scratch_align",
            "profile_scratch_size",
            "shared",
            "target",
            "tensordesc_meta",
            "tmem_size",
            "triton_version",
        ];
        let options = self.0.iter().filter(|(key, _)| !OTHERS.contains(&key.as_str()));
        options.map(|(key, value)| (key.as_str(), json::plain(value)))
    }
}
