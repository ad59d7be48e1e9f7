//! The one error type: what was tried, on what, and why it failed.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;
use std::sync::Arc;

use serde::Serialize;

use crate::text;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, told as an action, the path or value it was tried on, and a cause.
///
/// ```
/// let error = cachectl::Survey::new(["/no/such/cache"]).list().unwrap_err();
/// assert_eq!(error.kind(), cachectl::ErrorKind::Io);
/// assert!(error.to_string().starts_with("cannot open /no/such/cache: "));
///
/// let source = std::error::Error::source(&error).and_then(|it| it.downcast_ref());
/// assert_eq!(source.map(std::io::Error::kind), Some(std::io::ErrorKind::NotFound));
/// ```
#[derive(Debug, Clone, Serialize)]
pub struct Error {
    #[serde(skip)]
    kind: ErrorKind,
    action: &'static str,
    #[serde(rename = "path")]
    subject: String,
    cause: String,
    #[serde(skip)]
    source: Option<Arc<io::Error>>,
}

/// The broad class of an [`Error`], for callers that treat some failures differently.
/// See there for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system, a server or a device refused or failed.
    Io,
    /// The input is malformed, or the request makes no sense.
    Invalid,
    /// The input is past a documented limit.
    Limit,
    /// The input is well formed, but this release cannot handle it.
    Unsupported,
    /// The caller asked for the work to stop.
    Interrupted,
}

impl Error {
    /// An error that reads "cannot `action` `subject`: `cause`".
    ///
    /// ```
    /// use cachectl::{Error, ErrorKind};
    ///
    /// let error = Error::new(ErrorKind::Invalid, "load", "the plan", "it is empty");
    /// assert_eq!(error, Error::invalid("load", "the plan", error.cause()));
    /// assert_eq!(Error::io("read", "a.csv", std::io::ErrorKind::NotFound).kind(), ErrorKind::Io);
    /// ```
    pub fn new(
        kind: ErrorKind,
        action: &'static str,
        subject: impl Display,
        cause: impl Display,
    ) -> Self {
        Self { kind, action, subject: subject.to_string(), cause: cause.to_string(), source: None }
    }

    /// An [`ErrorKind::Io`] error about a path, which keeps `cause` as its source.
    pub fn io(action: &'static str, path: impl AsRef<Path>, cause: impl Into<io::Error>) -> Self {
        let cause = cause.into();
        let error = Self::new(ErrorKind::Io, action, text::path(path.as_ref()), describe(&cause));
        Self { source: Some(cause.into()), ..error }
    }

    /// An [`ErrorKind::Invalid`] error.
    pub fn invalid(action: &'static str, subject: impl Display, cause: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, action, subject, cause)
    }

    /// The broad class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Why the action failed, without the action and its subject.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {} {}: {}", self.action, text::printable(&self.subject), self.cause)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.source.as_deref()?)
    }
}

/// Errors that read the same are equal.
impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, self.action, &self.subject, &self.cause)
            == (other.kind, other.action, &other.subject, &other.cause)
    }
}

impl Eq for Error {}

/// The system's message without the "(os error 13)" that tells users nothing.
pub(crate) fn describe(error: &io::Error) -> String {
    let mut message = error.to_string();
    if let Some(at) = message.find(" (os error ") {
        message.truncate(at);
    }
    message
}
