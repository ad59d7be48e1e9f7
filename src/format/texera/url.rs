//! A `postgres://` URL and libpq's variables. No error here quotes the URL: one that cannot be
//! parsed may have its password anywhere.
//!
//! tokio-postgres's own parser knows no `verify-full`, no `sslrootcert` and no variables.

use std::collections::BTreeMap;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;

use super::tls::Tls;

/// Each parameter, and the variable that stands in for it.
const PARAMETERS: [(&str, &str); 11] = [
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("host", "PGHOST"),
    ("options", "PGOPTIONS"),
    ("password", "PGPASSWORD"),
    ("port", "PGPORT"),
    ("schema", ""),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("user", "PGUSER"),
];

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Settings {
    pub config: Config,
    pub tls: Tls,
    pub schema: Option<String>,
    pub timeout: Duration,
    /// The server and database, the same however the URL was typed, with no user or password.
    pub place: String,
}

impl Settings {
    pub fn parse(url: &str) -> Result<Self, String> {
        let given = parameters(url)?;
        let get = |name: &str| {
            let variable = || {
                std::env::var(PARAMETERS.iter().find(|p| p.0 == name && !p.1.is_empty())?.1).ok()
            };
            given.get(name).cloned().or_else(variable).filter(|value| !value.is_empty())
        };
        let number = |name| {
            get(name).map(|text| text.parse::<u16>().map_err(|_| format!("its {name} is no number; write a '/', '?' or '#' in a password as %2F, %3F or %23"))).transpose()
        };
        let (host, port) = (
            get("host").unwrap_or_else(|| "/var/run/postgresql".into()),
            number("port")?.unwrap_or(5432),
        );
        let tls = Tls::new(get("sslmode").as_deref(), get("sslrootcert"))?;
        let mut config = Config::new();
        config
            .host(&host)
            .port(port)
            .ssl_mode(tls.mode)
            .application_name(get("application_name").unwrap_or_else(|| "cachectl".into()));
        get("user").map(|user| config.user(user));
        get("password").map(|password| config.password(password));
        get("options").map(|options| config.options(options));
        let database = get("dbname")
            .inspect(|name| _ = config.dbname(name))
            .or_else(|| get("user"))
            .unwrap_or_default();
        let place = match host.chars().next() {
            Some('/') => format!("postgres:///{database}?host={host}&port={port}"),
            _ if host.contains(':') => format!("postgres://[{host}]:{port}/{database}"),
            _ => format!("postgres://{host}:{port}/{database}"),
        };
        let timeout = number("connect_timeout")?
            .filter(|&seconds| seconds > 0)
            .map_or(DEFAULT_TIMEOUT, |s| Duration::from_secs(s.into()));
        Ok(Self { config, tls, schema: get("schema"), timeout, place })
    }
}

fn parameters(url: &str) -> Result<BTreeMap<&'static str, String>, String> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    // The last `@`, since people do not escape one in a password.
    let (credentials, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (server, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (host, port) =
        server.rsplit_once(':').filter(|(_, port)| !port.contains(']')).unwrap_or((server, ""));
    let parts = [
        ("user", user),
        ("password", password),
        ("host", host.trim_matches(['[', ']'])),
        ("port", port),
        ("dbname", database),
    ];
    let pairs = query
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let decode = |(name, value): (&str, &str)| {
        let Some((name, _)) = PARAMETERS.iter().find(|known| known.0 == name) else {
            return Err(format!(
                "it has a parameter other than {}",
                PARAMETERS.map(|known| known.0).join(", ")
            ));
        };
        Ok((
            *name,
            percent_decode_str(value)
                .decode_utf8()
                .map_err(|_| format!("its {name} is not UTF-8"))?
                .into_owned(),
        ))
    };
    parts.into_iter().filter(|(_, value)| !value.is_empty()).chain(pairs).map(decode).collect()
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
        ] {
            let settings = Settings::parse(url).unwrap();
            assert_eq!(
                (settings.config.get_password().unwrap(), &*settings.place),
                (password.as_bytes(), "postgres://[::1]:6/db")
            );
        }
        assert!(!Settings::parse("postgres://me:sec?ret@host/db").err().unwrap().contains("ret@"));
    }
}
