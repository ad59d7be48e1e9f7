//! The service files and the password file.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::parameters::{Values, known};
use crate::error::describe;
use crate::fs::{check_size, in_home, path_from_env};
use crate::text;

const MAX_BYTES: u64 = 16 << 20;

/// Where Debian, Red Hat and others build libpq to look.
const SYSTEM_DIRS: [&str; 3] = ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/etc"];

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let read = path.metadata().and_then(|meta| {
        if !meta.is_file() && path != Path::new("/dev/null") {
            return Err(std::io::Error::other("it is no regular file"));
        }
        check_size(meta.len(), MAX_BYTES).and_then(|()| std::fs::read(path))
    });
    read.map_err(|cause| format!("cannot read {}: {}", text::path(path), describe(&cause)))
}

/// libpq takes a mark for a part of the first line, which then matches nothing.
fn encoding_hint(path: &Path, bytes: &[u8]) -> String {
    let Some(how) = text::how_marked(bytes) else { return String::new() };
    format!("; {} was saved {how}, which libpq does not read", text::path(path))
}

/// The settings of the first file that has the service.
pub fn service(name: &str) -> Result<Values, String> {
    let own = std::env::var_os("PGSERVICEFILE").map(PathBuf::from);
    let own = own.or_else(|| in_home(".pg_service.conf").filter(|path| path.exists()));
    let dirs =
        path_from_env("PGSYSCONFDIR").map_or(SYSTEM_DIRS.map(Into::into).into(), |it| vec![it]);
    let system = dirs.iter().map(|dir| dir.join("pg_service.conf")).find(|path| path.exists());
    let mut hints = String::new();
    for path in own.into_iter().chain(system) {
        let bytes = read(&path).map_err(|cause| format!("it names a service, but {cause}"))?;
        let section = section(&bytes, name).map_err(|(line, cause)| {
            format!("line {line} of the service file {} {cause}", text::path(&path))
        })?;
        if let Some(values) = section {
            return Ok(values);
        }
        hints += &encoding_hint(&path, &bytes);
    }
    Err(format!("no service file defines its service (PGSERVICE) '{}'{hints}", text::excerpt(name)))
}

fn section(file: &[u8], name: &str) -> Result<Option<Values>, (usize, &'static str)> {
    let header = format!("[{name}]");
    let mut lines = (1..).zip(file.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii));
    if !lines.any(|(_, line)| line.starts_with(header.as_bytes())) {
        return Ok(None);
    }
    let mut values = Values::new();
    for (number, line) in lines.take_while(|(_, line)| !line.starts_with(b"[")) {
        if line.is_empty() || line.starts_with(b"#") {
            continue;
        }
        let line = str::from_utf8(line).map_err(|_| (number, "is not UTF-8"))?;
        if line.starts_with("ldap") {
            return Err((number, "asks LDAP, which cachectl cannot"));
        }
        let setting = line.split_once('=').and_then(|(key, value)| Some((known(key)?, value)));
        match setting {
            Some(("service", _)) => return Err((number, "names another service")),
            Some((key, value)) => drop(values.entry(key).or_insert_with(|| value.into())),
            None => return Err((number, "is not PARAMETER=VALUE, with no spaces around the '='")),
        }
    }
    Ok(Some(values))
}

/// The password for a host, port, database and user, or what to do about there being none.
pub fn password(file: Option<&str>, wanted: [&str; 4]) -> Result<Vec<u8>, String> {
    const ADVICE: &str = "set PGPASSWORD, or add a line to the password file";
    let path = file.map(PathBuf::from).or_else(|| in_home(".pgpass")).ok_or(ADVICE)?;
    if path.metadata().map_err(|_| ADVICE)?.mode() & 0o077 != 0 {
        return Err(format!(
            "others may read {}, so it is not used; chmod it to 600",
            text::path(&path)
        ));
    }
    let bytes = read(&path)?;
    let lines = bytes.split(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"#"));
    let found = lines.into_iter().find_map(|line| password_in(line, wanted));
    found
        .filter(|it| !it.is_empty())
        .ok_or_else(|| format!("{ADVICE}{}", encoding_hint(&path, &bytes)))
}

fn password_in(line: &[u8], wanted: [&str; 4]) -> Option<Vec<u8>> {
    let mut rest = line.strip_suffix(b"\r").unwrap_or(line);
    for wanted in wanted {
        let (value, tail) = field(rest);
        if !rest.starts_with(b"*:") && value != wanted.as_bytes() {
            return None;
        }
        rest = tail?;
    }
    Some(field(rest).0)
}

/// What comes before the first colon without a backslash, and what comes after it.
fn field(mut rest: &[u8]) -> (Vec<u8>, Option<&[u8]>) {
    let mut value = Vec::new();
    loop {
        match rest {
            [] => return (value, None),
            [b':', tail @ ..] => return (value, Some(tail)),
            [b'\\', byte, tail @ ..] | [byte, tail @ ..] => {
                value.push(*byte);
                rest = tail;
            }
        }
    }
}
