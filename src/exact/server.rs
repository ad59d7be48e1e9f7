//! Reads and writes the store for one Python process, so that the format stays in one language.
//!
//! A message in either direction is the length of a JSON header, in eight bytes with the lowest
//! first, that header, and as many more bytes as its field `bytes` says.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Write};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{INPUTS, default_store};
use crate::error::Result;
use crate::producer::native::{EXACT_PRODUCER, PRODUCER};
use crate::store::{Store, Stored};

#[derive(Deserialize)]
struct Request {
    key: String,
    bytes: u64,
    #[serde(flatten)]
    action: Action,
}

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
enum Action {
    Get,
    Put(Description),
}

#[derive(Deserialize)]
struct Description {
    seconds: f64,
    attributes: BTreeMap<String, String>,
    inputs: String,
}

/// No bytes mean a miss.
#[derive(Default, Serialize)]
struct Reply {
    bytes: usize,
    seconds: f64,
    error: Option<String>,
}

pub fn serve(requests: impl Read, mut replies: impl Write) -> io::Result<()> {
    let (mut requests, mut store) = (BufReader::new(requests), None);
    loop {
        let mut length = [0; 8];
        requests.read_exact(&mut length)?;
        let header = read_exactly(&mut requests, u64::from_le_bytes(length))?;
        let Request { key, bytes, action } = serde_json::from_slice(&header)?;
        let blob = read_exactly(&mut requests, bytes)?;
        let found = match action {
            Action::Get => get(&mut store, &key),
            Action::Put(description) => put(&mut store, &key, &blob, description).map(|()| None),
        };
        let (found, error) = match found {
            Ok(found) => (found, None),
            Err(error) => (None, Some(error.to_string())),
        };
        let blob = found.as_ref().map_or(&[][..], Stored::blob);
        let seconds = found.as_ref().and_then(Stored::cost).unwrap_or_default().as_secs_f64();
        let header = serde_json::to_vec(&Reply { bytes: blob.len(), seconds, error })?;
        replies.write_all(&[&(header.len() as u64).to_le_bytes(), &header[..], blob].concat())?;
    }
}

/// A process that is killed leaves half a message, which must not become an entry.
fn read_exactly(input: impl Read, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match input.take(length).read_to_end(&mut bytes)? as u64 == length {
        true => Ok(bytes),
        false => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

fn get(store: &mut Option<Store>, key: &str) -> Result<Option<Stored>> {
    if store.is_none() {
        *store = Store::open_existing(default_store()?)?;
    }
    store.as_ref().map_or(Ok(None), |store| store.get(key))
}

/// Opens the store anew, since a cleaner may have deleted it during a long run.
fn put(store: &mut Option<Store>, key: &str, blob: &[u8], description: Description) -> Result<()> {
    let Description { seconds, mut attributes, inputs } = description;
    let store = &*store.insert(Store::open(default_store()?)?);
    let mut draft = store.draft(key)?;
    draft.write_all(blob).map_err(|cause| store.write_error(cause))?;
    draft.sidecar(INPUTS)?.write_all(inputs.as_bytes()).map_err(|it| store.write_error(it))?;
    if let Some(version) = attributes.remove("version") {
        draft.producers_version(version);
    }
    for (name, value) in attributes {
        draft.attr(&name, value)?;
    }
    draft.attr(PRODUCER, EXACT_PRODUCER)?;
    draft.cost(Duration::try_from_secs_f64(seconds).unwrap_or_default());
    draft.commit().map(drop)
}
