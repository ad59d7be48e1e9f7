//! libpq's parameters, from the URL, else a service file, else the environment.

use std::collections::BTreeMap;

use super::files;

/// Each parameter that is honoured, and the variable that stands in for it.
const HONOURED: &[(&str, &str)] = &[
    ("application_name", "PGAPPNAME"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("fallback_application_name", ""),
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("keepalives", ""),
    ("keepalives_count", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("options", "PGOPTIONS"),
    ("passfile", "PGPASSFILE"),
    ("password", "PGPASSWORD"),
    ("port", "PGPORT"),
    ("service", "PGSERVICE"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslsni", "PGSSLSNI"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("tcp_user_timeout", ""),
    ("user", "PGUSER"),
    // These tune what is never used here: another encoding than UTF-8, GSSAPI, TLS compression.
    ("client_encoding", ""),
    ("gssdelegation", ""),
    ("gsslib", ""),
    ("krbsrvname", ""),
    ("sslcompression", ""),
];

/// Each parameter that is refused, its variable, and the values that ask for nothing.
const REFUSED: &[(&str, &str, &[&str])] = &[
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS", &["disable"]),
    ("max_protocol_version", "PGMAXPROTOCOLVERSION", &["3.0", "3.2", "latest"]),
    ("min_protocol_version", "PGMINPROTOCOLVERSION", &["3.0"]),
    ("oauth_client_id", "", &[]),
    ("oauth_client_secret", "", &[]),
    ("oauth_issuer", "", &[]),
    ("oauth_scope", "", &[]),
    ("replication", "", &["0", "false", "no", "off"]),
    ("require_auth", "PGREQUIREAUTH", &[""]),
    ("requirepeer", "PGREQUIREPEER", &[""]),
    ("scram_client_key", "", &[]),
    ("scram_server_key", "", &[]),
    ("sslcertmode", "PGSSLCERTMODE", &["allow"]),
    ("sslcrl", "PGSSLCRL", &[""]),
    ("sslcrldir", "PGSSLCRLDIR", &[""]),
    ("sslkeylogfile", "", &[""]),
    ("sslnegotiation", "PGSSLNEGOTIATION", &["postgres"]),
    ("sslpassword", "", &[""]),
];

pub type Values = BTreeMap<&'static str, String>;

pub struct Parameters(Values);

fn with_variables() -> impl Iterator<Item = (&'static str, &'static str)> {
    HONOURED.iter().copied().chain(REFUSED.iter().map(|&(name, variable, _)| (name, variable)))
}

pub fn known(name: &str) -> Option<&'static str> {
    with_variables().map(|(known, _)| known).find(|&known| known == name)
}

/// The parameter with its variable, as a message names it.
fn named(name: &str) -> String {
    match with_variables().find(|&(known, variable)| known == name && !variable.is_empty()) {
        Some((_, variable)) => format!("{name} ({variable})"),
        None => name.into(),
    }
}

fn from_environment(variable: &str) -> Result<Option<String>, String> {
    let value = std::env::var_os(variable).filter(|_| !variable.is_empty());
    value.map(|it| it.into_string().map_err(|_| format!("{variable} is not UTF-8"))).transpose()
}

impl Parameters {
    pub fn completed(mut values: Values) -> Result<Self, String> {
        if let Some(service) = values.get("service").cloned().or(from_environment("PGSERVICE")?) {
            for (name, value) in files::service(&service)? {
                values.entry(name).or_insert(value);
            }
        }
        for (name, variable) in with_variables() {
            if !values.contains_key(name) {
                values.extend(from_environment(variable)?.map(|value| (name, value)));
            }
        }
        if from_environment("PGREQUIRESSL")?.is_some_and(|value| value.starts_with('1')) {
            values.entry("sslmode").or_insert_with(|| "require".into());
        }
        for (name, _, harmless) in REFUSED {
            if values.get(name).is_some_and(|value| !harmless.contains(&value.as_str())) {
                return Err(format!("{} is set, and cachectl cannot honour it", named(name)));
            }
        }
        Ok(Self(values))
    }

    /// An empty value stands for the default.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn integer(&self, name: &str) -> Result<Option<i32>, String> {
        let number = self.0.get(name).map(|text| text.trim().parse()).transpose();
        number.map_err(|_| format!("its {} is no number", named(name)))
    }

    /// For numbers where 0 or less asks for the default.
    pub fn positive(&self, name: &str) -> Result<Option<u32>, String> {
        Ok(self.integer(name)?.filter(|&number| number > 0).map(i32::unsigned_abs))
    }

    /// The first of the choices is the default.
    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<T, String> {
        let value = self.0.get(name).map_or(choices[0].0, String::as_str);
        choices.iter().find(|(word, _)| *word == value).map(|(_, it)| *it).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
            let variable = &named(name)[name.len()..];
            format!("its {name} must be one of {}{variable}", words.join(", "))
        })
    }
}
