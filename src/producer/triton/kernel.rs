//! A kernel's two JSON files.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::parse::{Fault, damaged, json};

/// A cache may have been written on Windows.
const SEPARATORS: [char; 2] = ['/', '\\'];

/// `__grp__<function>.json`: the files of a kernel, and where Triton opens them.
#[derive(Debug)]
pub struct Group<'a> {
    pub names: Vec<Cow<'a, str>>,
    pub home: Home,
}

#[derive(Debug, PartialEq)]
pub enum Home {
    /// The entry's directory, as the writer spelled it.
    At(String),
    /// Up to 2.3 a group has bare names, and Triton opens the files beside it.
    Beside,
    /// The paths are not those of the listed files in one directory.
    Garbled,
}

#[derive(Deserialize)]
struct Listing<T> {
    child_paths: T,
}

impl<'a> Group<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Fault> {
        let with_paths = || {
            let Listing::<BTreeMap<Cow<str>, Cow<str>>> { child_paths } =
                serde_json::from_slice(bytes).ok()?;
            let mut homes = child_paths
                .iter()
                .map(|(name, path)| path.strip_suffix(&**name)?.strip_suffix(SEPARATORS));
            let home =
                homes.next().flatten().filter(|&first| homes.all(|home| home == Some(first)));
            let home = home.map_or(Home::Garbled, |home| Home::At(home.into()));
            Some(Self { names: child_paths.into_keys().collect(), home })
        };
        let with_names = || {
            let Listing { child_paths } = serde_json::from_slice(bytes).ok()?;
            Some(Self { names: child_paths, home: Home::Beside })
        };
        let is_object = bytes.trim_ascii_start().starts_with(b"{");
        match is_object.then(|| with_paths().or_else(with_names)).flatten() {
            Some(group) => Ok(group),
            None => json::object(bytes).and(Err(Fault::Unknown("a list of files"))),
        }
    }

    /// Whether it says that it is the group of the directory `key`, for the function `function`.
    pub fn is_for(&self, key: &[u8], function: &[u8]) -> bool {
        match &self.home {
            Home::At(home) => home.rsplit(SEPARATORS).next().map(str::as_bytes) == Some(key),
            Home::Beside => {
                self.names.iter().any(|name| name.as_bytes() == [function, b".json"].concat())
            }
            Home::Garbled => false,
        }
    }
}

/// `<function>.json`: the target, the options, and from 3.0 on the key's hash.
#[derive(Debug)]
pub struct Metadata(pub Map<String, Value>);

impl Metadata {
    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let fields = json::object(bytes)?;
        // Some releases before 3.0 record the options alone.
        let is_old = fields.contains_key("num_warps") && !fields.contains_key("hash");
        if !is_old && !fields.contains_key("target") {
            return damaged("it has no target");
        }
        Ok(Self(fields))
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.as_str()
    }

    pub fn target(&self, key: &str) -> Option<String> {
        let target = self.0.get("target")?;
        // Up to 2.3 it is a list.
        target.get(key).or_else(|| target.get(usize::from(key == "arch"))).map(json::plain)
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
