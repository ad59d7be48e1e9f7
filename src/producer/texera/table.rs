//! All SQL on the table. Every value is bound, and the only names put into a statement are our own
//! constants and the table's name as the server itself quotes it.

use std::collections::BTreeSet;

use super::row::Row;
use crate::error::{Error, ErrorKind, Result};
use crate::postgres::{Connection, Settings};

const TABLE: &str = "operator_port_cache";

/// Its column `result_uri` refers to the same results.
const EXECUTIONS: &str = "operator_port_executions";

/// The columns for the hash, the payload and the URI: upstream's, the interim and the prototype's.
const SPELLINGS: [[&str; 3]; 3] = [
    ["cache_key_hash", "cache_key_json", "storage_uri"],
    ["cache_key", "cache_key_json", "result_uri"],
    ["subdag_hash", "fingerprint_json", "result_uri"],
];

pub(crate) struct Table {
    connection: Connection,
    name: String,
    columns: [&'static str; 3],
}

pub(crate) struct NewRow<'a> {
    pub workflow: i32,
    pub port: &'a str,
    pub hash: &'a str,
    pub payload: &'a str,
    pub uri: &'a str,
    pub tuples: Option<i64>,
    pub execution: Option<i64>,
}

impl Table {
    pub fn open(url: &str) -> Result<Self> {
        let settings = Settings::parse(url)
            .map_err(|cause| Error::invalid("use", "the postgres:// URL", cause))?;
        let mut connection = Connection::open(&settings)?;
        let mut found = find(&mut connection, TABLE, &settings.schemas)?;
        found.truncate(if settings.schemas.is_empty() { usize::MAX } else { 1 });
        let refuse = |kind, cause: String| Err(Error::new(kind, "read", &connection.place, cause));
        let (name, columns) = match &found[..] {
            [only] => only.clone(),
            [] => {
                return refuse(
                    ErrorKind::Invalid,
                    format!(
                        "it has no table {TABLE}; check the database's name, and any schema parameter"
                    ),
                );
            }
            _ => {
                let names: Vec<_> = found.iter().map(|(name, _)| name.as_str()).collect();
                return refuse(
                    ErrorKind::Invalid,
                    format!("it has {}; choose one with ?schema=NAME", names.join(" and ")),
                );
            }
        };
        match SPELLINGS.into_iter().find(|spelling| {
            spelling.iter().all(|wanted| columns.iter().any(|column| column == wanted))
        }) {
            Some(columns) => Ok(Self { connection, name, columns }),
            None => refuse(
                ErrorKind::Unsupported,
                format!("{name} has none of the three known sets of columns"),
            ),
        }
    }

    pub fn place(&self) -> &str {
        &self.connection.place
    }

    /// The table's name with its schema.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn rows(&mut self) -> Result<Vec<Row>> {
        let (table, [hash, payload, uri], mut rows) = (&self.name, self.columns, Vec::new());
        let sql = format!(
            "SELECT workflow_id::int8, global_port_id::text, {hash}::text, {payload}::text, {uri}::text, \
                tuple_count::int8, source_execution_id::int8, \
                CASE WHEN isfinite(updated_at) THEN (extract(epoch FROM updated_at) * 1000000)::int8 \
                    WHEN updated_at > now() THEN 9223372036854775807 END, xmin::text \
            FROM {table}"
        );
        self.connection.query("read the rows of", &sql, &[], |row| {
            Row::read(&row).map(|row| rows.push(row))
        })?;
        Ok(rows)
    }

    /// Calls `found(position, URI, tuples, execution)` for each (port, hash) with a sound row.
    pub fn look_up(
        &mut self,
        workflow: i32,
        keys: &[(&str, &str)],
        mut found: impl FnMut(usize, String, Option<i64>, Option<i64>),
    ) -> Result<()> {
        let (table, [hash, payload, uri]) = (&self.name, self.columns);
        let sql = format!(
            "SELECT k.position, t.{uri}::text, t.tuple_count::int8, t.source_execution_id::int8 \
            FROM unnest($2::text[], $3::text[]) WITH ORDINALITY k(port, hash, position) \
            JOIN {table} t ON t.workflow_id = $1::int4 AND t.global_port_id = k.port AND t.{hash} = k.hash::bpchar \
            WHERE encode(sha256(convert_to(t.{payload}::text, 'UTF8')), 'hex') = k.hash"
        );
        let (ports, hashes): (Vec<_>, Vec<_>) = keys.iter().copied().unzip();
        let each = |row: tokio_postgres::Row| {
            found(
                row.try_get::<_, i64>(0)? as usize - 1,
                row.try_get(1)?,
                row.try_get(2)?,
                row.try_get(3)?,
            );
            Ok(())
        };
        self.connection
            .query("look ports up in", &sql, &[&workflow, &ports, &hashes], each)
            .map(drop)
    }

    pub fn upsert(&mut self, row: &NewRow) -> Result<()> {
        let (table, [hash, payload, uri]) = (&self.name, self.columns);
        let sql = format!(
            "INSERT INTO {table} (workflow_id, global_port_id, {hash}, {payload}, {uri}, tuple_count, source_execution_id, updated_at) \
            VALUES ($1::int4, $2::text, $3::text, $4::text, $5::text, $6::int8, $7::int8, now()) \
            ON CONFLICT (workflow_id, global_port_id, {hash}) DO UPDATE SET {payload} = excluded.{payload}, {uri} = excluded.{uri}, \
                tuple_count = excluded.tuple_count, source_execution_id = excluded.source_execution_id, updated_at = now()"
        );
        let NewRow { workflow, port, hash, payload, uri, tuples, execution } = row;
        self.connection
            .execute("write to", &sql, &[workflow, port, hash, payload, uri, tuples, execution])
            .map(drop)
    }

    pub fn delete_workflow(&mut self, workflow: i32) -> Result<u64> {
        self.connection.execute(
            "remove rows from",
            &format!("DELETE FROM {} WHERE workflow_id = $1::int4", self.name),
            &[&workflow],
        )
    }

    pub fn begin(&mut self) -> Result<()> {
        // At a stricter level, a row that is rewritten meanwhile would fail the whole removal.
        self.connection
            .execute("remove rows from", "BEGIN ISOLATION LEVEL READ COMMITTED", &[])
            .map(drop)
    }

    /// Deletes the rows that are still as they were listed. For each: whether we deleted it, and
    /// whether it is still there.
    pub fn delete(&mut self, rows: &[&Row]) -> Result<Vec<(bool, bool)>> {
        let (table, [hash, ..]) = (&self.name, self.columns);
        let keys = "unnest($1::int8[], $2::text[], $3::text[], $4::text[]) WITH ORDINALITY k(workflow, port, hash, writer, position)";
        let same_key = format!(
            "t.workflow_id = k.workflow AND t.global_port_id = k.port AND t.{hash} = k.hash::bpchar"
        );
        let column = |get: fn(&Row) -> &String| rows.iter().map(|row| get(row)).collect::<Vec<_>>();
        let workflows: Vec<_> = rows.iter().map(|row| row.workflow).collect();
        let (ports, hashes, writers) =
            (column(|row| &row.port), column(|row| &row.hash), column(|row| &row.xmin));
        let mut matches = |sql: String| {
            let mut matched = vec![false; rows.len()];
            let mark = |row: tokio_postgres::Row| {
                row.try_get(0).map(|position: i64| matched[position as usize - 1] = true)
            };
            self.connection
                .query("remove rows from", &sql, &[&workflows, &ports, &hashes, &writers], mark)
                .map(|_| matched)
        };
        let deleted = matches(format!(
            "DELETE FROM {table} t USING {keys} WHERE {same_key} AND t.xmin::text = k.writer RETURNING k.position"
        ))?;
        let present =
            matches(format!("SELECT k.position FROM {table} t JOIN {keys} ON {same_key}"))?;
        Ok(deleted.into_iter().zip(present).collect())
    }

    /// Fails as a removal would for want of a right, and removes nothing.
    pub fn rehearse_delete(&mut self) -> Result<()> {
        let delete = format!("DELETE FROM {} WHERE false", self.name);
        ["BEGIN", &delete, "ROLLBACK"]
            .iter()
            .try_for_each(|sql| self.connection.execute("remove rows from", sql, &[]).map(drop))
    }

    /// Keeps those of `uris` that no execution refers to, nor, if `with_own`, a row of this table.
    pub fn keep_unreferenced(&mut self, uris: &mut BTreeSet<&str>, with_own: bool) -> Result<()> {
        let (action, place) = ("read operator_port_executions in", self.connection.place.clone());
        let executions = find(&mut self.connection, EXECUTIONS, &[])?;
        if executions.is_empty() {
            return Err(Error::invalid(action, place, "there is no such table"));
        }
        // A policy that hides rows is then an error.
        self.connection.execute(action, "SET row_security = off", &[])?;
        let own = with_own.then_some((&self.name, self.columns[2]));
        for (table, uri) in executions.iter().map(|(table, _)| (table, "result_uri")).chain(own) {
            let sql = format!(
                "SELECT u FROM unnest($1::text[]) u WHERE u IN (SELECT {uri}::text FROM {table})"
            );
            self.connection.query(
                action,
                &sql,
                &[&Vec::from_iter(uris.iter().copied())],
                |row| row.try_get(0).map(|held: &str| _ = uris.remove(held)),
            )?;
        }
        Ok(())
    }

    pub fn commit(&mut self) -> Result<()> {
        self.connection
            .execute("confirm the removal, which was done whole or not at all, in", "COMMIT", &[])
            .map(drop)
    }
}

/// The tables of a name, with their columns, in the order of `schemas`, or in any if that is empty.
fn find(
    connection: &mut Connection,
    name: &str,
    schemas: &[String],
) -> Result<Vec<(String, Vec<String>)>> {
    let sql = "SELECT format('%I.%I', n.nspname, c.relname), \
            ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped) \
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
        WHERE c.relname::text = $1 AND c.relkind IN ('r', 'p') \
            AND (cardinality($2::text[]) = 0 OR n.nspname::text = ANY($2)) \
        ORDER BY array_position($2, n.nspname::text), 1";
    let mut found = Vec::new();
    connection.query("look for the table in", sql, &[&name, &schemas], |row| {
        row.try_get(0).and_then(|name| Ok((name, row.try_get(1)?))).map(|table| found.push(table))
    })?;
    Ok(found)
}
