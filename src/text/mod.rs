//! Keeps text from files and file names inert when it is shown.

mod encoding;
mod shell;

use std::borrow::Cow;
use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub use self::encoding::decode;
pub(crate) use self::encoding::how_marked;
pub use self::shell::{quote, quote_path};

/// Escapes whatever could steer a terminal: control characters, line breaks and the marks that
/// reorder text.
///
/// ```
/// assert_eq!(cachectl::text::printable("a\x1b[2Jb\n"), r"a\x1b[2Jb\n");
/// ```
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(steers_terminal) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        let _ = match c {
            '\n' | '\r' | '\t' => write!(shown, "{}", c.escape_default()),
            c if c.is_ascii_control() => write!(shown, "\\x{:02x}", c as u32),
            c if steers_terminal(c) => write!(shown, "{}", c.escape_unicode()),
            c => shown.write_char(c),
        };
    }
    Cow::Owned(shown)
}

fn steers_terminal(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A path as text, with each byte that is not UTF-8 written as `\xNN`. A URL or a connection
/// string that was given in a path's place loses its password.
///
/// ```
/// use std::{ffi::OsStr, os::unix::ffi::OsStrExt};
/// assert_eq!(cachectl::text::path(OsStr::from_bytes(b"caf\xe9").as_ref()), r"caf\xe9");
/// assert_eq!(cachectl::text::path("postgres://me:p@ss@db/x?password=y".as_ref()), "postgres://me@db/x");
/// ```
pub fn path(path: &Path) -> Cow<'_, str> {
    let text = bytes(path.as_os_str().as_bytes());
    let is_url_before = |at: &usize| text[..*at].contains("://") || text.starts_with("jdbc:");
    if let Some(at) = password_setting(&text).filter(|at| !is_url_before(at)) {
        return format!("{}password=…", &text[..at]).into();
    }
    // Any scheme, since a mistyped one ends up in an error message.
    let scheme = text.find("://").map(|at| at + 3).or(text.starts_with("jdbc:").then_some(5));
    match scheme.map(|end| text.split_at(end)) {
        Some((scheme, rest)) if !scheme.trim_end_matches('/').contains('/') => {
            format!("{scheme}{}", without_password(rest)).into()
        }
        _ => text,
    }
}

/// Where the password starts in text like `host=db password=…`. All after it may be a part of it.
fn password_setting(text: &str) -> Option<usize> {
    if text.starts_with('/') || !text.contains('=') {
        return None;
    }
    let lower = text.to_ascii_lowercase();
    let is_set =
        |&(at, name): &(usize, &str)| lower[at + name.len()..].trim_start().starts_with('=');
    lower.match_indices("password").find(is_set).map(|(at, _)| at)
}

/// Whether text has a word or a URL that comes with a password.
pub(crate) fn may_hold_a_secret(text: &str) -> bool {
    const WORDS: [&str; 9] = [
        "passw",
        "passphrase",
        "pwd",
        "secret",
        "token",
        "credential",
        "apikey",
        "accesskey",
        "privatekey",
    ];
    let letters = text.to_ascii_lowercase().replace(['_', '-'], "");
    let mut hosts = text.split("://").skip(1).filter_map(|url| url.split([' ', '"']).next());
    WORDS.iter().any(|word| letters.contains(word)) || hosts.any(|host| host.contains('@'))
}

fn without_password(url: &str) -> String {
    // A parameter's name may be percent-encoded.
    let is_secret = |pair: &&str| {
        let name = pair.split('=').next().unwrap_or_default().to_ascii_lowercase();
        ["password", "secret", "_key", "%"].iter().any(|part| name.contains(part))
    };
    let url = match url.split_once('?') {
        Some((address, query)) if query.contains('=') => {
            let (pairs, hidden): (Vec<_>, Vec<_>) = query.split('&').partition(|it| !is_secret(it));
            // The `?` may be in a password, whose `@` must then not be lost.
            let at = if hidden.iter().any(|it| it.contains('@')) && is_cut_in_password(address) {
                "@"
            } else {
                ""
            };
            format!("{address}{at}?{}", pairs.join("&"))
        }
        _ => url.into(),
    };
    let url = url.trim_end_matches(['?', '&']);
    match url
        .rsplit_once('@')
        .and_then(|(credentials, rest)| Some((credentials.split_once(':')?.0, rest)))
    {
        Some((user, rest)) => format!("{user}@{rest}"),
        None => url.into(),
    }
}

fn is_cut_in_password(address: &str) -> bool {
    !address.contains(['@', '/']) && address.contains(':')
}

/// Unlike a lossy conversion, this keeps different names apart.
pub(crate) fn bytes(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Cow::Borrowed(text);
    }
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    Cow::Owned(text)
}

/// The start of a text that may be of any length, for quoting in a message.
pub(crate) fn excerpt(text: &str) -> Cow<'_, str> {
    match text.char_indices().nth(100) {
        Some((at, _)) => Cow::Owned(format!("{}…", &text[..at])),
        None => Cow::Borrowed(text),
    }
}

/// At most `width` characters of `text`, from shortly before it first differs from `other`.
///
/// ```
/// let [a, b] = ["+avx2", "-avx2"].map(|it| format!("{}{it}{}", "+sse,".repeat(9), ",+x".repeat(9)));
/// assert_eq!(cachectl::text::where_it_differs(&a, &b, 16), "…sse,+avx2,+x,+…");
/// ```
pub fn where_it_differs(text: &str, other: &str, width: usize) -> String {
    let (length, width) = (text.chars().count(), width.max(4));
    if length <= width {
        return text.into();
    }
    let same = text.chars().zip(other.chars()).take_while(|(a, b)| a == b).count();
    let start =
        if text == other { 0 } else { same.saturating_sub(width / 4).min(length + 1 - width) };
    let room = width - usize::from(start > 0);
    let shown = if start + room < length { room - 1 } else { room };
    let dots = |is_cut| if is_cut { "…" } else { "" };
    let middle: String = text.chars().skip(start).take(shown).collect();
    format!("{}{middle}{}", dots(start > 0), dots(start + shown < length))
}

/// Whether `text` is exactly `len` lower-case hex digits.
pub(crate) fn is_hex(text: &[u8], len: usize) -> bool {
    text.len() == len && text.iter().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
}

/// The major and minor number of a version.
pub(crate) fn release(version: &str) -> Option<(u32, u32)> {
    let mut numbers = version.split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eight_bit_controls_and_bidi_marks_are_escaped() {
        assert_eq!(printable("a\u{9b}b\u{202e}c\x7f"), r"a\u{9b}b\u{202e}c\x7f");
        assert_eq!(printable("größe 日本"), "größe 日本");
    }
}
