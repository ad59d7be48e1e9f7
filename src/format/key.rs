//! What an entry records of the inputs of its key, in its producer's own terms.

use std::collections::BTreeMap;

use crate::entry::Entry;

/// One key. An entry has several where it holds several compilations.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Key {
    pub inputs: BTreeMap<String, Input>,
    /// The file that holds this compilation, unless the entry has only one.
    pub file: Option<Vec<u8>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Input {
    pub value: String,
    /// The producer's hash of it, where the text may differ for equal inputs, or the reverse.
    pub digest: Option<String>,
}

impl Key {
    pub fn of(inputs: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>) -> Self {
        let input = |value| Input { value, digest: None };
        Self {
            inputs: inputs
                .into_iter()
                .map(|(name, value)| (name.into(), input(value.into())))
                .collect(),
            file: None,
        }
    }

    pub fn of_attributes(entry: &Entry) -> Self {
        Self::of(entry.attrs.iter().map(|(name, values)| (name, values.join("; "))))
    }
}

impl Input {
    pub fn identity(&self) -> &str {
        self.digest.as_ref().unwrap_or(&self.value)
    }
}
