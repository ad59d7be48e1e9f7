//! libpq's URLs, and those of the JDBC driver that Texera's settings have.

use percent_encoding::percent_decode_str;

use super::parameters::{Values, known};

/// The parameters, and the schemas in which to look for the table.
pub fn parse(url: &str) -> Result<(Values, Vec<String>), String> {
    let is_jdbc = url.starts_with("jdbc:");
    let (address, query) = url.split_once('?').unwrap_or((url, ""));
    let mut values = match address.split_once("://") {
        Some((_, address)) => of_address(address)?,
        None => of_address(&address.replacen("jdbc:postgresql:", "/", 1))?,
    };
    if is_jdbc {
        // The driver knows no sockets and no variables.
        values.entry("host").or_insert_with(|| "localhost".into());
        values.entry("port").or_insert_with(|| "5432".into());
    }
    let mut schemas = Vec::new();
    // What follows a '?' or '&' that was meant as a part of a password must not be named.
    let mut may_be_password = query.contains('@') && !address.contains('@');
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let pair = if is_jdbc { pair.replace('+', " ") } else { pair.into() };
        let (name, value) = match pair.split_once('=') {
            Some(both) => both,
            None if is_jdbc && pair == "ssl" => ("ssl", "true"),
            None => return Err(
                "one of its parameters has no '='; write a '?' or '&' in a password as %3F or %26"
                    .into(),
            ),
        };
        let name = decode("parameter", name)?;
        let (name, value) = (name.as_str(), decode(known(&name).unwrap_or("parameter"), value)?);
        may_be_password |= name == "password";
        let (name, value) = match (name, value.as_str()) {
            ("schema", "") => continue,
            ("schema", _) => {
                schemas = vec![value];
                continue;
            }
            ("currentSchema", path) => {
                schemas = path.split(',').map(identifier).collect();
                continue;
            }
            // An sslmode counts for more, wherever it stands.
            ("ssl", "true" | "false") if is_jdbc && values.contains_key("sslmode") => continue,
            ("ssl", "false") if is_jdbc => continue,
            ("ssl", "true") if is_jdbc => ("sslmode", "verify-full"),
            ("ssl", "true") => ("sslmode", "require"),
            ("requiressl", on) => {
                ("sslmode", if on.starts_with('1') { "require" } else { "prefer" })
            }
            (name, value) if is_jdbc => of_jdbc(name, value),
            other => other,
        };
        match known(name) {
            Some(name) => drop(values.insert(name, value.into())),
            None if may_be_password => return Err("it has a parameter that cachectl does not know; its name is not shown, as it may be a part of the password".into()),
            None => return Err(format!("its parameter '{}' is not one that cachectl can honour", crate::text::excerpt(name))),
        }
    }
    Ok((values, schemas))
}

fn of_jdbc<'a>(name: &'a str, value: &'a str) -> (&'a str, &'a str) {
    match (name, value) {
        ("ApplicationName", _) => ("application_name", value),
        ("channelBinding", _) => ("channel_binding", value),
        ("connectTimeout", _) => ("connect_timeout", value),
        ("gssEncMode", _) => ("gssencmode", value),
        ("targetServerType", "any") => ("target_session_attrs", value),
        ("targetServerType", "primary" | "master") => ("target_session_attrs", "read-write"),
        ("targetServerType", "secondary" | "slave") => ("target_session_attrs", "read-only"),
        ("tcpKeepAlive", _) => ("keepalives", if value == "true" { "1" } else { "0" }),
        _ => (name, value),
    }
}

/// A name in a search path, as the server reads it.
fn identifier(name: &str) -> String {
    match name.trim().strip_prefix('"').and_then(|name| name.strip_suffix('"')) {
        Some(quoted) => quoted.replace("\"\"", "\""),
        None => name.trim().to_ascii_lowercase(),
    }
}

/// `[user[:password]@][host[:port],…][/database]`
fn of_address(address: &str) -> Result<Values, String> {
    // People do not escape an `@` or a `/` in a password, so the last `@` ends it. One after the
    // last `/` is in the database's name.
    let searched = address.rfind('/').unwrap_or(address.len());
    let (credentials, rest) = address[..searched]
        .rfind('@')
        .map_or(("", address), |at| (&address[..at], &address[at + 1..]));
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (servers, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = servers
        .split(',')
        .map(|server| {
            let split = server.rsplit_once(':').filter(|(_, port)| !port.contains(']'));
            split.map_or((server, ""), |both| both)
        })
        .map(|(host, port)| (host.trim_matches(['[', ']']), port))
        .unzip();
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts.join(",")),
        ("port", &ports.join(",")),
        ("dbname", database),
    ];
    let given = parts.into_iter().filter(|(_, value)| !value.is_empty());
    given.map(|(name, value)| Ok((name, decode(name, value)?))).collect()
}

fn decode(name: &str, value: &str) -> Result<String, String> {
    let is_escape = |after: &str| {
        after.get(..2).is_some_and(|it| it != "00" && it.bytes().all(|b| b.is_ascii_hexdigit()))
    };
    if name != "password" && !value.split('%').skip(1).all(is_escape) {
        return Err(format!("its {name} has a '%' that starts no escape; write it as %25"));
    }
    let decoded = percent_decode_str(value).decode_utf8();
    decoded.map(Into::into).map_err(|_| format!("its {name} is not UTF-8"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_may_hold_anything() {
        for (url, password) in [
            ("postgres://me:a@b/c:d@[::1]:6/db", "a@b/c:d"),
            ("postgresql://me:a%3Fb@[::1]:6/db?sslmode=disable", "a?b"),
            ("postgres://[::1]/db?port=6&password=a@b", "a@b"),
            ("jdbc:postgresql://[::1]:6/db?password=a+b%2B", "a b+"),
        ] {
            let (values, _) = parse(url).unwrap();
            let found = ["password", "host", "port", "dbname"].map(|name| &*values[name]);
            assert_eq!(found, [password, "::1", "6", "db"]);
        }
        for url in [
            "postgres://me:sec?ret@host/db",
            "postgres://me:sec?ret=@host",
            "postgres://?password=sec&ret=",
        ] {
            assert!(!parse(url).unwrap_err().contains("ret"), "{url}");
        }
    }

    #[test]
    fn jdbc_has_a_search_path_and_defaults_of_its_own() {
        let (values, schemas) =
            parse(r#"jdbc:postgresql:db?currentSchema=One,+"T""wo"&ssl"#).unwrap();
        assert_eq!(schemas, ["one", "T\"wo"]);
        let found = ["host", "dbname", "sslmode"].map(|name| &*values[name]);
        assert_eq!(found, ["localhost", "db", "verify-full"]);
    }
}
