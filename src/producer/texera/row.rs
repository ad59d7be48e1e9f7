//! One row of the table, judged as it streams past so that its payload need not be kept.

use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::entry::{Code, Entry, Status};
use crate::units::Nanos;

#[derive(Debug)]
pub(crate) struct Row {
    /// `<workflow>/<operator>:<port>/<hash>`.
    pub name: String,
    pub workflow: i64,
    pub port: String,
    pub hash: String,
    pub uri: String,
    pub payload_bytes: u64,
    pub updated: Nanos,
    /// The transaction that wrote it, which any rewrite changes.
    pub xmin: String,
    tuples: Option<i64>,
    execution: Option<i64>,
    version: String,
    /// The payload's real hash, if that is not the row's.
    mismatch: Option<String>,
}

#[derive(Deserialize)]
struct Versioned {
    version: serde_json::Value,
}

impl Row {
    /// Takes the columns in the order in which [`super::Table::rows`] selects them.
    pub(super) fn read(row: &tokio_postgres::Row) -> Result<Self, tokio_postgres::Error> {
        let text = |at| row.try_get::<_, Option<&str>>(at).map(Option::unwrap_or_default);
        let (workflow, port, hash, payload, uri) =
            (row.try_get(0)?, text(1)?, text(2)?, text(3)?, text(4)?);
        let digest = |text| hex::encode(Sha256::digest(text));
        // A fork keeps saved versions as rows whose hash is that of the URI.
        let is_saved_version =
            field(port, "layerName") == Some("saved-version") && digest(uri) == hash;
        let version = serde_json::from_str(payload)
            .map(|Versioned { version }| version.as_str().map_or(version.to_string(), Into::into));
        let short = field(port, "logicalOpId")
            .zip(field(port, "portId"))
            .map(|(operator, number)| format!("{operator}:{number}"));
        Ok(Self {
            name: format!("{workflow}/{}/{hash}", short.as_deref().unwrap_or(port)),
            workflow,
            port: port.into(),
            hash: hash.into(),
            uri: uri.into(),
            payload_bytes: payload.len() as u64,
            tuples: row.try_get(5)?,
            execution: row.try_get(6)?,
            updated: Nanos(row.try_get::<_, Option<i64>>(7)?.unwrap_or(0).saturating_mul(1000)),
            xmin: row.try_get(8)?,
            version: version.unwrap_or_else(|_| "1".into()),
            mismatch: Some(digest(payload)).filter(|actual| actual != hash && !is_saved_version),
        })
    }

    pub fn describe(&self, entry: &mut Entry) {
        for (key, value) in [
            ("port", &self.port),
            ("hash", &self.hash),
            ("uri", &self.uri),
            ("version", &self.version),
        ] {
            entry.attr(key, value);
        }
        for (key, number) in [
            ("workflow", Some(self.workflow)),
            ("tuples", self.tuples),
            ("execution", self.execution),
        ] {
            if let Some(number) = number {
                entry.attr(key, number.to_string());
            }
        }
        if let Some(operator) = field(&self.port, "logicalOpId") {
            entry.attr("operator", operator);
        }
        if let Some(actual) = &self.mismatch {
            let message = format!(
                "the row has the hash {}, but its JSON hashes to {actual}, so its result may be \
                 another plan's",
                self.hash
            );
            // The URL that was given may hold a password, and no other is sure to work.
            // The real one may hold a password.
            let finding =
                entry.report((Status::Broken, Code::HashMismatch), message, "URL".as_ref());
            finding.advise("URL is the one that you gave");
        }
    }
}

/// A field of a port's name, `(logicalOpId=…,layerName=…,portId=…,…)`.
fn field<'a>(port: &'a str, name: &str) -> Option<&'a str> {
    port.trim_matches(['(', ')'])
        .split(',')
        .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}
