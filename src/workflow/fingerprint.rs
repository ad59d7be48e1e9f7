//! A port's fingerprint: the SHA-256 of JSON that describes all that is upstream of it.
//!
//! Each node and edge is written as JSON once, and a payload is those pieces end to end, so it can
//! be hashed without being built.

use std::fmt;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::Plan;
use super::graph::{Edge, Graph, Node};
use crate::error::{Error, ErrorKind, Result};
use crate::text;
use crate::units::format_size;

/// About ten seconds of hashing on two cores.
const MAX_PAYLOAD_BYTES: u64 = 32 << 30;

/// The identity of an output port's result. It changes with any edit at or upstream of the port.
///
/// ```
/// let plan = cachectl::workflow::Plan::from_file("samples/workflow.json")?;
/// let scan = &plan.fingerprints()?[0];
/// assert_eq!((scan.operator.as_str(), scan.number, scan.hash.len()), ("scan", 0, 64));
/// assert!(scan.payload().starts_with(r#"{"targetPort":"GlobalPortIdentity("#));
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct Fingerprint<'a> {
    /// The port's name, as Texera's table has it.
    pub port: String,
    /// Its operator's label.
    pub operator: String,
    /// Its number at that operator.
    pub number: u32,
    /// The SHA-256 of the payload, in hex.
    pub hash: String,
    pieces: Arc<Pieces<'a>>,
    position: usize,
}

impl Fingerprint<'_> {
    /// The JSON that was hashed. It is built anew on each call.
    pub fn payload(&self) -> String {
        let mut payload = String::new();
        self.pieces.write(self.position, &self.pieces.nodes, |piece| payload.push_str(piece));
        payload
    }

    /// The same for a log, with `(hidden)` for each `exec` that may hold a password.
    pub fn payload_without_secrets(&self) -> String {
        let Pieces { graph, nodes_without_secrets, .. } = &*self.pieces;
        let nodes = nodes_without_secrets.get_or_init(|| {
            List::new(graph.nodes.iter().map(|node| {
                let exec = &node.operator.exec;
                node_json(node, if text::may_hold_a_secret(exec) { "(hidden)" } else { exec })
            }))
        });
        let mut payload = String::new();
        self.pieces.write(self.position, nodes, |piece| payload.push_str(piece));
        payload
    }
}

impl fmt::Debug for Fingerprint<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.port, self.hash)
    }
}

impl Plan {
    /// The fingerprint of each output port, upstream first. See [`Fingerprint`] for an example.
    pub fn fingerprints(&self) -> Result<Vec<Fingerprint<'_>>> {
        let graph = &self.graph;
        let pieces = Arc::new(Pieces::new(graph));
        if pieces.total_bytes() > MAX_PAYLOAD_BYTES {
            let cause = format!(
                "its ports' payloads add up to more than the limit of {}",
                format_size(MAX_PAYLOAD_BYTES)
            );
            return Err(Error::new(ErrorKind::Limit, "fingerprint", "the plan", cause));
        }
        let fingerprint = |position| {
            let (mut hash, (node, output)) = (Sha256::new(), graph.output(position));
            pieces.write(position, &pieces.nodes, |piece| hash.update(piece));
            let (port, operator, hash) =
                (graph.port_name(position), node.operator.label(), hex::encode(hash.finalize()));
            Fingerprint {
                port,
                operator,
                number: output.port,
                hash,
                pieces: pieces.clone(),
                position,
            }
        };
        Ok((0..graph.ports.len()).into_par_iter().with_max_len(4).map(fingerprint).collect())
    }
}

struct Pieces<'a> {
    graph: &'a Graph,
    nodes: List,
    nodes_without_secrets: OnceLock<List>,
    edges: List,
}

/// JSON values with a comma after each, in one string, so that a run of neighbours is one slice.
struct List {
    text: String,
    /// Where each value starts, and where the last one ends.
    starts: Vec<usize>,
}

impl List {
    fn new(values: impl Iterator<Item = String>) -> Self {
        let mut list = Self { text: String::new(), starts: vec![0] };
        for value in values {
            list.text.extend([&value, ","]);
            list.starts.push(list.text.len());
        }
        list
    }

    fn length(&self, at: usize) -> u64 {
        (self.starts[at + 1] - self.starts[at]) as u64
    }

    fn write(&self, is_in: impl Fn(usize) -> bool, emit: &mut impl FnMut(&str)) {
        let mut run = 0..0;
        for at in (0..self.starts.len() - 1).filter(|&at| is_in(at)) {
            if run.end != self.starts[at] {
                emit(&self.text[run]);
                run = self.starts[at]..0;
            }
            run.end = self.starts[at + 1];
        }
        emit(self.text[run].strip_suffix(',').unwrap_or_default());
    }
}

/// As Jackson writes a string: like serde, but with upper-case digits in `\u001B`.
fn quoted(text: &str) -> String {
    let (mut json, mut at) = (Value::from(text).to_string(), 0);
    while let Some(escape) = json[at..].find('\\') {
        at += escape + 2;
        if json[..at].ends_with('u') {
            json[at..at + 4].make_ascii_uppercase();
        }
    }
    json
}

impl<'a> Pieces<'a> {
    fn new(graph: &'a Graph) -> Self {
        let edges = graph.edges.iter().map(|edge| edge_json(graph, edge));
        let nodes = List::new(graph.nodes.iter().map(|node| node_json(node, &node.operator.exec)));
        Self { graph, nodes, nodes_without_secrets: OnceLock::new(), edges: List::new(edges) }
    }

    fn total_bytes(&self) -> u64 {
        let nodes = &self.graph.nodes;
        let own = |(at, node): (usize, &Node)| {
            self.nodes.length(at)
                + node.inputs.iter().map(|&edge| self.edges.length(edge)).sum::<u64>()
        };
        let own: Vec<_> = nodes.iter().enumerate().map(own).collect();
        let upstream = |node: &Node| {
            (0..nodes.len())
                .filter(|&other| node.descends_from(other))
                .map(|other| own[other])
                .sum::<u64>()
        };
        nodes
            .iter()
            .map(|node| upstream(node).saturating_mul(node.ports.len() as u64))
            .fold(0, u64::saturating_add)
    }

    fn write(&self, port: usize, nodes: &List, mut emit: impl FnMut(&str)) {
        let (node, output) = self.graph.output(port);
        let target = format!(
            "GlobalPortIdentity({},PortIdentity({},{}),false)",
            node.physical_id, output.port, output.internal
        );
        emit(&format!(r#"{{"targetPort":{},"nodes":["#, quoted(&target)));
        nodes.write(|other| node.descends_from(other), &mut emit);
        emit(r#"],"edges":["#);
        self.edges.write(|edge| node.descends_from(self.graph.edges[edge].to), &mut emit);
        emit("]}");
    }
}

fn node_json(Node { operator, physical_id, .. }: &Node, exec: &str) -> String {
    let schemas = operator.outputs.iter().map(|output| {
        let schema = output
            .schema
            .as_deref()
            .map_or("false".into(), |schema| format!(r#"true,"schemaString":{}"#, quoted(schema)));
        format!(
            r#"{{"portId":{},"internal":{},"available":{schema}}}"#,
            output.port, output.internal
        )
    });
    format!(
        r#"{{"physicalOpId":{},"logicalOpId":{},"opExec":{{"protoString":{}}},"outputSchemas":[{}]}}"#,
        quoted(physical_id),
        quoted(&format!("OperatorIdentity({})", operator.id)),
        quoted(exec),
        schemas.collect::<Vec<_>>().join(","),
    )
}

fn edge_json(graph: &Graph, edge: &Edge) -> String {
    let (from, output) = graph.output(graph.source(edge));
    format!(
        r#"{{"fromOpId":{},"fromPortId":{},"fromInternal":{},"toOpId":{},"toPortId":{},"toInternal":{}}}"#,
        quoted(&from.physical_id),
        output.port,
        output.internal,
        quoted(&graph.nodes[edge.to].physical_id),
        edge.to_port,
        edge.to_internal,
    )
}
