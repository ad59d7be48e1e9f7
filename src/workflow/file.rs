//! Plans from JSON: our own physical form, or an export from Texera's editor.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::export::Export;
use super::{Link, Operator, Plan};
use crate::error::Result;
use crate::parse::users_json;
use crate::text;

#[derive(Deserialize)]
struct Physical {
    operators: Vec<Operator>,
    links: Option<Vec<Link>>,
    #[serde(flatten)]
    others: serde_json::Map<String, Value>,
}

impl Plan {
    /// Reads a physical plan or an exported workflow, as `docs/workflows.md` describes them.
    ///
    /// ```
    /// let plan = cachectl::workflow::Plan::from_json(r#"{"operators": [{"id": "a", "exec": "scan"}]}"#)?;
    /// assert_eq!(plan.operators().len(), 1);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn from_json(json: &str) -> Result<Self> {
        parse(json, "the plan")
    }

    /// Like [`Plan::from_json`], for a file in UTF-8 or UTF-16.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        parse(&users_json::read_text(path.as_ref())?, &text::path(path.as_ref()))
    }
}

fn parse(text: &str, subject: &str) -> Result<Plan> {
    let top: Value = users_json::parse(text, subject)?;
    if !top.is_object() {
        return Err(crate::error::Error::invalid(
            "read",
            subject,
            "it is JSON, but no object with 'operators'",
        ));
    }
    let export: Export = match &top["content"] {
        // Texera's database holds the content as text.
        Value::String(content) => users_json::parse(content, subject)?,
        content @ Value::Object(_) => users_json::parse(&content.to_string(), subject)?,
        _ if top["operators"][0].get("operatorID").is_some() => users_json::parse(text, subject)?,
        _ => return physical(users_json::parse(text, subject)?, subject),
    };
    let (operators, links) = export
        .into_physical()
        .map_err(|cause| crate::error::Error::invalid("use", subject, cause))?;
    let workflow = top["wid"].as_i64().and_then(|id| id.try_into().ok());
    Plan::checked(operators, links, subject).map(|plan| Plan { workflow, is_export: true, ..plan })
}

fn physical(Physical { operators, links, others }: Physical, subject: &str) -> Result<Plan> {
    // Other fields are welcome, unless one may be `links` misspelled.
    if let Some((name, _)) = others.iter().find(|(_, value)| links.is_none() && value.is_array()) {
        return Err(crate::error::Error::invalid(
            "use",
            subject,
            format_args!("it has a list '{name}', but no 'links'"),
        ));
    }
    Plan::checked(operators, links.unwrap_or_default(), subject)
}
