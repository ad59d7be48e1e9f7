//! Connects to PostgreSQL as libpq would.

mod connection;
mod libpq;
mod reach;

pub(crate) use self::connection::Connection;
pub(crate) use self::libpq::Settings;
