//! Goes through a list of servers as libpq does: past one that does not answer or has the wrong
//! role, but never past one that refuses us.

use std::net::IpAddr;
use std::time::Duration;

use tokio::time::timeout;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, Error, NoTls};

use super::libpq::{Role, Server, Settings};

enum Failure {
    Absent(String),
    Refused(String),
    /// TLS could not be set up, so the server had no say.
    NoTls(String),
}

/// The server that decided, or else the last one tried.
pub async fn first_that_fits(settings: &Settings) -> (&Server, Result<Client, String>) {
    let mut last = (&settings.servers[0], String::new());
    for &role in settings.roles {
        for server in &settings.servers {
            let addresses = addresses(server, settings.timeout).await;
            for address in addresses.map_err(|cause| last = (server, cause)).unwrap_or_default() {
                let attempt =
                    async { with_role(connect(settings, server, address).await?, role).await };
                match timeout(settings.timeout, attempt).await {
                    Ok(Ok(client)) => return (server, Ok(client)),
                    Ok(Err(Failure::Absent(cause))) => last = (server, cause),
                    Ok(Err(Failure::Refused(cause) | Failure::NoTls(cause))) => {
                        return (server, Err(cause));
                    }
                    Err(_) => last = (server, timed_out(settings.timeout)),
                }
            }
        }
    }
    let others =
        if settings.servers.len() > 1 { "; no other host in the list will do either" } else { "" };
    (last.0, Err(last.1 + others))
}

/// A socket has one address, which is `None`.
async fn addresses(server: &Server, limit: Duration) -> Result<Vec<Option<IpAddr>>, String> {
    if server.is_socket() || server.address.is_some() {
        return Ok(vec![server.address]);
    }
    let found = timeout(limit, tokio::net::lookup_host((&*server.host, server.port))).await;
    let found = found.map_err(|_| timed_out(limit))?.map_err(|it| crate::error::describe(&it))?;
    Ok(found.map(|address| Some(address.ip())).collect())
}

async fn connect(
    settings: &Settings,
    server: &Server,
    address: Option<IpAddr>,
) -> Result<Client, Failure> {
    let mut config = settings.config.clone();
    config.host(&server.host).port(server.port);
    address.map(|address| config.hostaddr(address));
    server.password.iter().for_each(|password| _ = config.password(password));
    let attempts = if server.is_socket() { &[SslMode::Disable] } else { settings.tls.attempts };
    let mut failure = Failure::NoTls(String::new());
    for &mode in attempts {
        match (attempt(config.ssl_mode(mode), settings, server).await, &failure) {
            (Ok(client), _) => return Ok(client),
            (Err(absent @ Failure::Absent(_)), _) => return Err(absent),
            (Err(Failure::Refused(cause)), Failure::NoTls(why))
                if !why.is_empty() && !why.contains("not support TLS") =>
            {
                failure = Failure::Refused(format!("{cause}; and with TLS, {why}"));
            }
            (Err(other), Failure::NoTls(_)) => failure = other,
            _ => {}
        }
    }
    Err(failure)
}

async fn attempt(config: &Config, settings: &Settings, server: &Server) -> Result<Client, Failure> {
    let connected = if config.get_ssl_mode() == SslMode::Disable {
        config.connect(NoTls).await.map(|(client, io)| (client, drop(tokio::spawn(io))))
    } else {
        let connector = settings.tls.connector.clone().map_err(Failure::NoTls)?;
        config.connect(connector).await.map(|(client, io)| (client, drop(tokio::spawn(io))))
    };
    connected.map(|(client, ())| client).map_err(|error| {
        // The crate tells its kinds of error apart only by their text.
        let (kind, cause) = (error.to_string(), describe(&error));
        match &server.password {
            Err(advice) if cause.ends_with("password missing") => {
                Failure::Refused(format!("the server wants a password; {advice}"))
            }
            _ if kind.starts_with("error connecting")
                || error.code() == Some(&SqlState::CANNOT_CONNECT_NOW) =>
            {
                Failure::Absent(cause)
            }
            _ if kind.contains("TLS handshake") => Failure::NoTls(cause),
            _ if cause.contains("channel binding") => Failure::Refused(format!(
                "{cause}, and channel_binding (PGCHANNELBINDING) requires it"
            )),
            _ => Failure::Refused(cause),
        }
    })
}

async fn with_role(client: Client, role: Role) -> Result<Client, Failure> {
    const IS_READ_ONLY: &str = "SELECT current_setting('transaction_read_only')::bool";
    const IS_STANDBY: &str = "SELECT pg_is_in_recovery()";
    let (question, wanted, otherwise) = match role {
        Role::Any => return Ok(client),
        Role::ReadWrite => (IS_READ_ONLY, false, "read-only"),
        Role::ReadOnly => (IS_READ_ONLY, true, "not read-only"),
        Role::Primary => (IS_STANDBY, false, "a standby"),
        Role::Standby => (IS_STANDBY, true, "no standby"),
    };
    match client.query_one(question, &[]).await.and_then(|row| row.try_get::<_, bool>(0)) {
        Ok(answer) if answer == wanted => Ok(client),
        Ok(_) => Err(Failure::Absent(format!(
            "it is {otherwise}, which target_session_attrs (PGTARGETSESSIONATTRS) rules out"
        ))),
        Err(error) => Err(Failure::Absent(describe(&error))),
    }
}

pub fn timed_out(limit: Duration) -> String {
    format!(
        "timed out: the server gave no answer in {} s; connect_timeout in the URL allows more",
        limit.as_secs()
    )
}

pub fn describe(error: &Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(from_server), _) => from_server.message().into(),
        (_, Some(cause)) => {
            cause.downcast_ref().map_or_else(|| format!("{error}: {cause}"), crate::error::describe)
        }
        _ if error.is_closed() => "the server closed the connection".into(),
        _ => error.to_string(),
    }
}
