//! Quoting for commands that we suggest, so that pasting one does only what it says.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::text;

/// One word that a shell reads back as these very bytes.
///
/// ```
/// assert_eq!(cachectl::text::quote("a b".as_ref()), "'a b'");
/// ```
pub fn quote(word: &OsStr) -> String {
    let bytes = word.as_bytes();
    if !bytes.is_empty()
        && bytes.iter().all(|b| b.is_ascii_alphanumeric() || b"_-+./:,@=".contains(b))
        && bytes[0] != b'='
    {
        return word.to_string_lossy().into_owned();
    }
    match word.to_str().filter(|word| text::printable(word) == *word) {
        Some(word) => format!("'{}'", word.replace('\'', r"'\''")),
        // Plain quotes would have to show the byte itself. bash and zsh both read this form.
        None => format!("$'{}'", bytes.escape_ascii()),
    }
}

/// Like [`quote`], and keeps a path from being taken for a flag, and drops a URL's password.
///
/// ```
/// assert_eq!(cachectl::text::quote_path("-rf".as_ref()), "./-rf");
/// ```
pub fn quote_path(path: &Path) -> String {
    let shown = text::path(path);
    if path.as_os_str().as_bytes().starts_with(b"-") {
        return quote(Path::new(".").join(path).as_os_str());
    }
    quote(if path.to_str().is_some() { OsStr::new(&*shown) } else { path.as_os_str() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_back_the_same_bytes() {
        for word in [&b"plain/a.b"[..], b"a b", b"$(x)`y`;*", b"it's", b"\x1b\n\xff'\\", b"", b"~"]
        {
            let script = format!("printf %s {}", quote(OsStr::from_bytes(word)));
            let output = std::process::Command::new("bash").args(["-c", &script]).output().unwrap();
            assert_eq!(output.stdout, word, "{script}");
        }
        assert_eq!(quote_path(Path::new("-rf")), "./-rf");
    }
}
