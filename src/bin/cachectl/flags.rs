//! Kinds of values that several commands take.

use cachectl::{Policy, text};

/// Adapts a parser for clap, which names the flag and the value itself and needs only the cause.
pub fn parser<T>(
    parse: fn(&str) -> cachectl::Result<T>,
) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |value| parse(value).map_err(|error| text::printable(error.cause()).into_owned())
}

/// Splits `NAME=VALUE` at the first `=`.
pub fn pair<N: std::str::FromStr, V: for<'a> From<&'a str>>(
    text: &str,
) -> Result<(N, V), &'static str> {
    let (name, value) = text.split_once('=').ok_or("it has no '='")?;
    Ok((name.parse().map_err(|_| "what precedes '=' must be a number")?, value.into()))
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum PolicyName {
    /// The least recently used
    Lru,
    /// The oldest written
    Fifo,
    /// The least recompute time per byte, aged by last use
    Cost,
}

impl From<PolicyName> for Policy {
    fn from(name: PolicyName) -> Self {
        match name {
            PolicyName::Lru => Self::Lru,
            PolicyName::Fifo => Self::Fifo,
            PolicyName::Cost => Self::Cost,
        }
    }
}
