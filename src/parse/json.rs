//! JSON as Python writes and reads it.

use serde_json::{Map, Value};

use super::{Fault, damaged};
use crate::text;

/// Far more than any producer writes, and a parsed value takes some 30 times its text.
pub const MAX_BYTES: u64 = 16 << 20;

pub type Object = Map<String, Value>;

pub fn object(bytes: &[u8]) -> Result<Object, Fault> {
    match serde_json::from_slice(bytes).or_else(|_| serde_json::from_slice(&standard(bytes))) {
        Ok(Value::Object(fields)) => Ok(fields),
        Ok(_) => damaged("it is JSON, but no object"),
        Err(_) if bytes.is_empty() => damaged("it is empty"),
        Err(_) if let Some(how) = text::how_marked(bytes) => damaged(format!("it was saved {how}")),
        Err(cause) if cause.is_eof() => damaged("it is cut short"),
        Err(cause) if cause.to_string().starts_with("recursion") => {
            Err(Fault::Limit("it nests deeper than the limit of 128 levels".into()))
        }
        Err(cause) => damaged(format!("it is not valid JSON: {cause}")),
    }
}

/// Without what only Python accepts: `Infinity`, as a failed trial's time is, `NaN` and lone
/// surrogates. It changes strings too, so it is tried only after a strict parse has failed.
fn standard(bytes: &[u8]) -> Vec<u8> {
    let Ok(text) = str::from_utf8(bytes) else { return bytes.into() };
    text.replace("Infinity", "1e308").replace("NaN", "null").replace("\\ud", "\\u0").into()
}

/// A value for people: a string without its quotes.
pub fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), Into::into)
}
