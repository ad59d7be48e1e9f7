//! Apache Texera's cache of operator ports: the table `operator_port_cache` in PostgreSQL.

#[cfg(feature = "postgres")]
mod row;
#[cfg(feature = "postgres")]
mod shelf;
#[cfg(feature = "postgres")]
mod table;

use std::path::Path;

#[cfg(feature = "postgres")]
pub(crate) use self::table::{NewRow, Table};
use crate::error::Result;
use crate::format::{self, About, Depth, LastUse};

pub(crate) const ABOUT: About = About {
    name: "texera",
    attributes: &["execution", "hash", "operator", "port", "tuples", "uri", "version", "workflow"],
    requires_expected_keys: true,
    last_use: LastUse::Modified,
    // Few enough that one statement ends well within its time limit.
    removal_batch: 10_000,
    named_at: Depth::Attributes,
    ..About::DEFAULT
};

pub(crate) fn is_database_url(path: &Path) -> bool {
    ["postgres://", "postgresql://", "jdbc:postgresql:"]
        .iter()
        .any(|scheme| path.as_os_str().as_encoded_bytes().starts_with(scheme.as_bytes()))
}

#[cfg(feature = "postgres")]
pub(crate) fn list(url: &Path) -> Result<Box<dyn format::shelf::Table>> {
    Ok(Box::new(shelf::TableShelf::list(&url.to_string_lossy())?))
}

#[cfg(not(feature = "postgres"))]
pub(crate) fn list(url: &Path) -> Result<Box<dyn format::shelf::Table>> {
    Err(no_postgres(url))
}

#[cfg(not(feature = "postgres"))]
pub(crate) fn no_postgres(url: &Path) -> crate::error::Error {
    let cause = "this cachectl was built without the postgres feature";
    crate::error::Error::new(
        crate::error::ErrorKind::Unsupported,
        "open",
        crate::text::path(url),
        cause,
    )
}
