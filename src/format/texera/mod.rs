//! Apache Texera's cache of operator ports: the table `operator_port_cache` in PostgreSQL.

mod connection;
mod row;
mod table;
mod tls;
mod url;

pub(crate) use self::row::Row;
pub(crate) use self::table::{NewRow, Table};
