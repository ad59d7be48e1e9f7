//! Which ports an edit changed, and which edit it was.

use std::collections::BTreeSet;

use serde::Serialize;

use super::Plan;
use super::graph::Graph;

/// With more, the list would grow with the square of the plan and help nobody.
const MAX_CAUSES: usize = 20;

/// A port whose fingerprint is new.
///
/// ```
/// use cachectl::workflow::Plan;
///
/// let old = std::fs::read_to_string("samples/workflow.json")?;
/// let changes = Plan::from_json(&old.replace("> 10", "> 20"))?.changes_since(&Plan::from_json(&old)?);
/// assert_eq!(changes.len(), 2);
/// assert_eq!((&*changes[1].operator, &*changes[1].causes[0].operator), ("totals", "filter"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// The port's name.
    pub port: String,
    /// Its operator's label.
    pub operator: String,
    /// Its number at that operator.
    pub number: u32,
    /// The edits at and upstream of its operator, upstream first; at most 20.
    pub causes: Vec<Edit>,
}

/// What was done to one operator. See [`Change`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Edit {
    /// The operator's label.
    pub operator: String,
    /// In words, such as "its exec changed".
    pub edit: String,
}

impl Plan {
    /// The ports that `old` lacks or fingerprints otherwise, upstream first.
    pub fn changes_since(&self, old: &Plan) -> Vec<Change> {
        let graph = &self.graph;
        let edits: Vec<_> = graph
            .order
            .iter()
            .flat_map(|&node| {
                edits(graph, node, &old.graph).into_iter().map(move |edit| (node, edit))
            })
            .collect();
        let change = |port| {
            let (node, output) = graph.output(port);
            let upstream =
                edits.iter().filter(|(edited, _)| node.descends_from(*edited)).take(MAX_CAUSES);
            let causes = upstream.map(|(edited, edit)| Edit {
                operator: graph.nodes[*edited].operator.label(),
                edit: edit.clone(),
            });
            Change {
                port: graph.port_name(port),
                operator: node.operator.label(),
                number: output.port,
                causes: causes.collect(),
            }
        };
        (0..graph.ports.len()).map(change).filter(|change| !change.causes.is_empty()).collect()
    }
}

/// Compares exactly what a payload holds of a node: its exec, its outputs and its inputs.
fn edits(graph: &Graph, node: usize, old_graph: &Graph) -> Vec<String> {
    let Some(old_node) = old_graph.find(&graph.nodes[node].physical_id) else {
        return vec!["it was added".into()];
    };
    let (new, old) = (&graph.nodes[node].operator, &old_graph.nodes[old_node].operator);
    let mut edits = Vec::new();
    if new.exec != old.exec {
        edits.push(
            changed_properties(&new.exec, &old.exec).unwrap_or_else(|| "its exec changed".into()),
        );
    }
    let [new_outputs, old_outputs] =
        [new, old].map(|operator| operator.outputs.iter().map(|o| (o.port, o.internal, &o.schema)));
    if new_outputs.ne(old_outputs) {
        edits.push("its output ports or schemas changed".into());
    }
    let (now, before) = (links_into(graph, node), links_into(old_graph, old_node));
    for (links, others, change) in [(&now, &before, "added"), (&before, &now, "removed")] {
        let describe = |(_, label, from, to): &Incoming| {
            format!("the link from {label}:{} to its input {} was {change}", from.0, to.0)
        };
        edits.extend(links.difference(others).map(describe));
    }
    edits
}

/// The source's physical id and label, and both ports.
type Incoming<'a> = (&'a str, String, (u32, bool), (u32, bool));

fn links_into(graph: &Graph, node: usize) -> BTreeSet<Incoming<'_>> {
    let link = |edge| {
        let (from, output) = graph.output(graph.source(edge));
        (
            &*from.physical_id,
            from.operator.label(),
            (output.port, output.internal),
            (edge.to_port, edge.to_internal),
        )
    };
    graph.inputs(node).map(link).collect()
}

/// An exported operator's exec is JSON, so its edit can be named more closely.
fn changed_properties(new: &str, old: &str) -> Option<String> {
    let [new, old] =
        [new, old].map(|exec| serde_json::from_str::<serde_json::Value>(exec).unwrap_or_default());
    if new["operatorProperties"] == old["operatorProperties"]
        && new["inputPorts"] != old["inputPorts"]
    {
        return Some("an input port's partitioning or dependencies changed".into());
    }
    let [new, old] = [&new, &old].map(|exec| exec.get("operatorProperties")?.as_object());
    let (new, old) = (new?, old?);
    let changed: BTreeSet<_> = new
        .keys()
        .chain(old.keys())
        .filter(|name| new.get(*name) != old.get(*name))
        .map(String::as_str)
        .collect();
    let noun = if changed.len() == 1 { "property" } else { "properties" };
    (!changed.is_empty())
        .then(|| format!("its {noun} {} changed", Vec::from_iter(changed).join(", ")))
}
