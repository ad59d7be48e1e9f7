//! The query seed: a physical plan written out depth first.

use std::collections::HashMap;
use std::fmt::{Display, Write};
use std::path::Path;

use serde::Deserialize;

use crate::error::{Error, Result};
use crate::parse::users_json;
use crate::text;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Plan {
    sql: String,
    mode: i64,
    buffer: u64,
    roots: Vec<String>,
    operators: Vec<Operator>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Operator {
    id: String,
    op: String,
    source: Option<Source>,
    sink: Option<Sink>,
    in_schema: Option<String>,
    out_schema: Option<String>,
    in_layout: Option<i64>,
    out_layout: Option<i64>,
    loc: i64,
    #[serde(default)]
    children: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Source {
    r#type: Option<String>,
    name: Option<String>,
    schema: Option<String>,
    parser_type: Option<String>,
    tuple_delimiter: Option<String>,
    field_delimiter: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Sink {
    r#type: Option<String>,
    schema: Option<String>,
    format: Option<String>,
}

/// The seed of a plan in JSON, whose fields `docs/keys.md` lists.
///
/// ```
/// let plan = r#"{"sql": "é", "mode": 1, "buffer": 4096, "roots": ["a", "a"],
///                "operators": [{"id": "a", "op": "Scan", "loc": 0}]}"#;
/// let seed = cachectl::key::nes::seed_from_json(plan)?;
/// assert!(seed.starts_with("physical-plan-sql-canonical|sqlLen=2|") && seed.ends_with("{ref=w0}]"));
/// # Ok::<(), cachectl::Error>(())
/// ```
pub fn seed_from_json(plan: &str) -> Result<String> {
    seed(plan, "the plan")
}

/// Like [`seed_from_json`], for a file in UTF-8 or UTF-16.
///
/// ```
/// assert!(cachectl::key::nes::seed_from_file("samples/nes-plan.json")?.contains("sinkType=File"));
/// # Ok::<(), cachectl::Error>(())
/// ```
pub fn seed_from_file(path: impl AsRef<Path>) -> Result<String> {
    seed(&users_json::read_text(path.as_ref())?, &text::path(path.as_ref()))
}

fn seed(plan: &str, subject: &str) -> Result<String> {
    users_json::parse::<Plan>(plan, subject)?
        .seed()
        .map_err(|cause| Error::invalid("use", subject, cause))
}

enum Step<'a> {
    Enter(&'a str),
    Leave(usize),
}

impl Plan {
    fn seed(&self) -> Result<String, String> {
        let Self { sql, mode, buffer, roots, operators } = self;
        let mut by_id = HashMap::new();
        for operator in operators {
            if by_id.insert(&*operator.id, (operator, None)).is_some() {
                return Err(format!("two operators have the id '{}'", operator.id));
            }
        }
        let (length, count) = (sql.len(), roots.len());
        let mut seed = format!(
            "physical-plan-sql-canonical|sqlLen={length}|sql={sql}|mode={mode}|buffer={buffer}|rootCount={count}|roots=["
        );
        // A stack of our own, since a plan may be deeper than the thread's.
        let mut steps: Vec<_> = roots.iter().rev().map(|id| Step::Enter(id)).collect();
        let mut is_open = Vec::new();
        while let Some(step) = steps.pop() {
            match step {
                Step::Leave(number) => {
                    is_open[number] = false;
                    seed.push_str("]}");
                }
                Step::Enter(id) => match by_id.get_mut(id) {
                    None => return Err(format!("no operator has the id '{id}'")),
                    Some((_, Some(number))) if is_open[*number] => {
                        return Err(format!("the operator '{id}' is its own descendant"));
                    }
                    Some((_, Some(number))) => _ = write!(seed, "{{ref=w{number}}}"),
                    Some((operator, unseen)) => {
                        let number = *unseen.insert(is_open.len());
                        is_open.push(true);
                        operator.open(number, &mut seed);
                        steps.push(Step::Leave(number));
                        steps.extend(operator.children.iter().rev().map(|id| Step::Enter(id)));
                    }
                },
            }
        }
        // A forgotten child would otherwise give a plausible key that never hits.
        match operators.iter().find(|operator| by_id[&*operator.id].1.is_none()) {
            Some(operator) => Err(format!("no root leads to the operator '{}'", operator.id)),
            None => Ok(seed + "]"),
        }
    }
}

impl Operator {
    /// Writes all that precedes the children.
    fn open(&self, number: usize, seed: &mut String) {
        fn field(seed: &mut String, name: &str, value: &Option<impl Display>) {
            let _ = match value {
                Some(value) => write!(seed, ",{name}={value}"),
                None => write!(seed, ",{name}=<none>"),
            };
        }
        let _ = write!(seed, "{{w={number},op={}", self.op);
        if let Some(source) = &self.source {
            field(seed, "sourceType", &source.r#type);
            field(seed, "sourceName", &source.name);
            field(seed, "sourceSchema", &source.schema);
            field(seed, "parserType", &source.parser_type);
            field(seed, "tupleDelimiter", &source.tuple_delimiter);
            field(seed, "fieldDelimiter", &source.field_delimiter);
        }
        if let Some(sink) = &self.sink {
            field(seed, "sinkType", &sink.r#type);
            field(seed, "sinkSchema", &sink.schema);
            field(seed, "sinkFormat", &sink.format);
        }
        field(seed, "inSchema", &self.in_schema);
        field(seed, "outSchema", &self.out_schema);
        field(seed, "inLayout", &self.in_layout);
        field(seed, "outLayout", &self.out_layout);
        let _ = write!(seed, ",loc={},children=[", self.loc);
    }
}
