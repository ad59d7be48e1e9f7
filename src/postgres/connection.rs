//! A blocking connection in which every wait has a time limit. The `postgres` crate's own blocking
//! client would wait for ever on a server that has stopped answering.

use std::time::Duration;

use futures_util::StreamExt;
use tokio::runtime::Runtime;
use tokio::time::timeout;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, Row};

use super::libpq::Settings;
use super::reach::{self, describe, timed_out};
use crate::error::{Error, ErrorKind, Result};

/// A statement may take this many times as long as connecting before the server counts as dead.
const STATEMENT_PATIENCE: u32 = 3;

/// A large table takes a few seconds even when nothing is in the way.
const ANNOUNCE_AFTER: Duration = Duration::from_secs(3);

pub type Values<'a> = &'a [&'a (dyn ToSql + Sync)];

pub struct Connection {
    /// Dropped after a timeout, which closes the socket, and the server then rolls back.
    live: Option<(Client, Runtime)>,
    timeout: Duration,
    pub place: String,
}

impl Connection {
    pub fn open(settings: &Settings) -> Result<Self> {
        let failed = |place: &str, cause| Error::new(ErrorKind::Io, "connect to", place, cause);
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|cause| failed(&settings.servers[0].place, cause.to_string()))?;
        match runtime.block_on(reach::first_that_fits(settings)) {
            (server, Ok(client)) => Ok(Self {
                live: Some((client, runtime)),
                timeout: settings.timeout * STATEMENT_PATIENCE,
                place: server.place.clone(),
            }),
            (server, Err(cause)) => {
                // A name lookup that hangs would hold up an ordinary drop.
                runtime.shutdown_background();
                Err(failed(&server.place, cause))
            }
        }
    }

    /// Streams the rows to `each`. After any failure the connection is closed.
    pub fn query(
        &mut self,
        action: &'static str,
        sql: &str,
        values: Values,
        mut each: impl FnMut(Row) -> Result<(), tokio_postgres::Error>,
    ) -> Result<u64> {
        let failed = |cause: String| Error::new(ErrorKind::Io, action, &self.place, cause);
        let Some((client, runtime)) = &self.live else {
            return Err(failed("the connection was closed after an earlier failure".into()));
        };
        let affected = runtime.block_on(async {
            let mut rows = std::pin::pin!(
                within(self.timeout, client.query_raw(sql, values.iter().copied())).await?
            );
            while let Some(row) =
                within(self.timeout, async { rows.next().await.transpose() }).await?
            {
                each(row).map_err(|error| describe(&error))?;
            }
            Ok(rows.rows_affected().unwrap_or(0))
        });
        affected.map_err(failed).inspect_err(|_| self.live = None)
    }

    pub fn execute(&mut self, action: &'static str, sql: &str, values: Values) -> Result<u64> {
        self.query(action, sql, values, |_| Ok(()))
    }
}

async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, String> {
    let mut work = std::pin::pin!(work);
    let mut answer = timeout(ANNOUNCE_AFTER.min(limit), &mut work).await;
    if answer.is_err() && limit > ANNOUNCE_AFTER {
        log::info!(
            "the database has not answered, maybe because another session holds a lock; waiting \
             for up to {} seconds",
            limit.as_secs()
        );
        answer = timeout(limit - ANNOUNCE_AFTER, work).await;
    }
    answer.map_err(|_| timed_out(limit))?.map_err(|error| describe(&error))
}
