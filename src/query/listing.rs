//! `SHOW TABLES` and `DESCRIBE`, which answer from the engine's own knowledge.

use std::sync::Arc;

use super::expr::{Expr, Kind, text_column};
use super::plan::{Plan, Term};
use super::rows::Rows;
use super::sql::Shape;
use crate::query::scan::Table;

pub(super) enum Listing {
    Tables,
    Columns(String),
}

impl Listing {
    pub fn of(shape: &Shape) -> Option<Self> {
        let (verb, rest) = shape.text.split_once(' ').filter(|(verb, _)| *verb != "SELECT")?;
        let quoted = rest
            .strip_prefix('"')
            .and_then(|it| it.strip_suffix('"'))
            .map(|it| it.replace("\"\"", "\""));
        let name = quoted.or_else(|| (!rest.contains(' ')).then(|| rest.into()))?;
        match &*verb.to_uppercase() {
            "SHOW" if rest.eq_ignore_ascii_case("TABLES") => Some(Self::Tables),
            "DESCRIBE" | "DESC" | "SHOW" => Some(Self::Columns(name)),
            _ => None,
        }
    }
}

pub(super) fn rows<const N: usize>(titles: [&str; N], rows: &[[String; N]]) -> Rows {
    let column = |at: usize| {
        text_column(&rows.iter().map(|row| Some((&row[at]).into())).collect::<Vec<_>>()).into()
    };
    let output =
        |(at, title): (usize, &str)| (title.into(), Expr::term(Kind::Text, Term::Column(at)));
    let plan =
        Plan { outputs: titles.into_iter().enumerate().map(output).collect(), ..Plan::default() };
    let table = Table { columns: (0..N).map(column).collect(), rows: rows.len() };
    Rows::new(table, Arc::new(plan), None, (0..rows.len() as u32).collect())
}
