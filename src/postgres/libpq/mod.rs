//! Where to connect and how, decided as libpq decides it. Each of its settings is honoured or
//! refused by name. No error here quotes a value, since a mistyped URL may have its password anywhere.
//!
//! tokio-postgres's own parser knows no variables, no files and half of the parameters, and no
//! well-kept crate has the rest.

mod files;
mod parameters;
mod tls;
mod url;

use std::net::IpAddr;
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::ChannelBinding;

use self::parameters::Parameters;
pub use self::tls::Tls;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_SOCKET: &str = "/var/run/postgresql";

pub struct Settings {
    /// All that is the same for each server.
    pub config: Config,
    /// In the order in which they are tried.
    pub servers: Vec<Server>,
    pub tls: Tls,
    /// The kinds of server that will do. Each is looked for among all servers before the next.
    pub roles: &'static [Role],
    /// Where to look for the table, in order. Empty for anywhere.
    pub schemas: Vec<String>,
    pub timeout: Duration,
}

pub struct Server {
    /// A name, an address, or a socket's directory.
    pub host: String,
    /// Where to connect instead. The host is then only the name in the certificate.
    pub address: Option<IpAddr>,
    pub port: u16,
    /// Or why there is none.
    pub password: Result<Vec<u8>, String>,
    /// The server and database, the same however the URL was typed, with no user or password.
    pub place: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
}

impl Settings {
    pub fn parse(url: &str) -> Result<Self, String> {
        let (in_url, schemas) = url::parse(url)?;
        let given = Parameters::completed(in_url)?;
        let user = match given.text("user") {
            Some(user) => user.into(),
            None => whoami::username().map_err(|_| "it names no user, and this one has no name")?,
        };
        let database = given.text("dbname").unwrap_or(&user);
        let mut config = Config::new();
        let name = given.text("application_name").or(given.text("fallback_application_name"));
        config.user(&user).dbname(database).application_name(name.unwrap_or("cachectl"));
        given.text("options").map(|options| config.options(options));
        config.channel_binding(given.choice(
            "channel_binding",
            &[
                ("prefer", ChannelBinding::Prefer),
                ("disable", ChannelBinding::Disable),
                ("require", ChannelBinding::Require),
            ],
        )?);
        tune(&mut config, &given)?;
        let roles = given.choice::<&[Role]>(
            "target_session_attrs",
            &[
                ("any", &[Role::Any]),
                ("read-write", &[Role::ReadWrite]),
                ("read-only", &[Role::ReadOnly]),
                ("primary", &[Role::Primary]),
                ("standby", &[Role::Standby]),
                ("prefer-standby", &[Role::Standby, Role::Any]),
            ],
        )?;
        let timeout = given.positive("connect_timeout")?.map(u64::from).map(Duration::from_secs);
        Ok(Self {
            servers: servers(&given, database, &user)?,
            tls: Tls::new(&given)?,
            timeout: timeout.unwrap_or(DEFAULT_TIMEOUT),
            config,
            roles,
            schemas,
        })
    }
}

impl Server {
    pub fn is_socket(&self) -> bool {
        self.address.is_none() && self.host.starts_with('/')
    }
}

fn tune(config: &mut Config, given: &Parameters) -> Result<(), String> {
    let seconds =
        |name| Ok::<_, String>(given.positive(name)?.map(|n| Duration::from_secs(n.into())));
    config.keepalives(given.integer("keepalives")? != Some(0));
    seconds("keepalives_idle")?.map(|time| config.keepalives_idle(time));
    seconds("keepalives_interval")?.map(|time| config.keepalives_interval(time));
    given.positive("keepalives_count")?.map(|count| config.keepalives_retries(count));
    let millis = given.positive("tcp_user_timeout")?;
    millis.map(|millis| config.tcp_user_timeout(Duration::from_millis(millis.into())));
    Ok(())
}

fn servers(given: &Parameters, database: &str, user: &str) -> Result<Vec<Server>, String> {
    let [hosts, addresses, ports] = ["host", "hostaddr", "port"]
        .map(|name| given.text(name).map_or(Vec::new(), |list| list.split(',').collect()));
    let count = hosts.len().max(addresses.len()).max(1);
    if !hosts.is_empty() && !addresses.is_empty() && hosts.len() != addresses.len() {
        return Err("its host and hostaddr are lists of different lengths".into());
    }
    if ports.len() > 1 && ports.len() != count {
        return Err("its port must be one number, or one for each host".into());
    }
    let server = |at: usize| {
        let [host, address] =
            [&hosts, &addresses].map(|list| list.get(at).filter(|it| !it.is_empty()));
        let port = match ports.get(at).or(ports.first()).map_or("", |port| port.trim()) {
            "" => 5432,
            text => text.parse().ok().filter(|&port: &u16| port > 0).ok_or(
                "its port is no number from 1 to 65535; write a '/', '?' or '#' in a password as \
                 %2F, %3F or %23",
            )?,
        };
        if host.is_some_and(|host| host.starts_with('@')) {
            return Err("its host is an abstract socket, which is not supported");
        }
        if host.is_none() && address.is_some() && given.text("sslmode") == Some("verify-full") {
            return Err("sslmode=verify-full needs a host beside the hostaddr");
        }
        let host = *host.or(address).unwrap_or(&DEFAULT_SOCKET);
        let place = match *address.unwrap_or(&host) {
            dir if dir.starts_with('/') => format!("postgres:///{database}?host={dir}&port={port}"),
            host if host.contains(':') => format!("postgres://[{host}]:{port}/{database}"),
            host => format!("postgres://{host}:{port}/{database}"),
        };
        let address = address.map(|it| it.parse()).transpose();
        let address = address.map_err(|_| "its hostaddr is no IP address")?;
        let in_file = || {
            let host = if host == DEFAULT_SOCKET { "localhost" } else { host };
            files::password(given.text("passfile"), [host, &port.to_string(), database, user])
        };
        let password = given.text("password").map_or_else(in_file, |it| Ok(it.into()));
        Ok(Server { host: host.into(), address, port, password, place })
    };
    Ok((0..count).map(server).collect::<Result<_, &str>>()?)
}
