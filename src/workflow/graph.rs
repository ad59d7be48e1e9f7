//! A plan's structure, by position. Nothing here recurses, so a chain may be as long as the limit.

use std::collections::BTreeSet;
use std::ops::Range;

use super::operator::{Endpoint, Link, Operator, Output, label};
use crate::error::ErrorKind;

/// A payload holds all that is upstream of its port, so the work grows with the square of these.
const MAX_OPERATORS: usize = 10_000;
const MAX_LINKS_AND_PORTS: usize = 100_000;

type Flaw = (ErrorKind, String);

#[derive(Debug, Clone)]
pub(super) struct Graph {
    /// Sorted by physical id, as payloads list them.
    pub nodes: Vec<Node>,
    /// Sorted as payloads list them.
    pub edges: Vec<Edge>,
    /// All output ports, in the order of `order`.
    pub ports: Vec<Port>,
    /// The nodes, each after those that feed it.
    pub order: Vec<usize>,
}

#[derive(Debug, Clone)]
pub(super) struct Node {
    /// With its outputs sorted.
    pub operator: Operator,
    pub physical_id: String,
    /// The edges that end here, by input port.
    pub inputs: Vec<usize>,
    pub ports: Range<usize>,
    /// A bit for itself, and for each node upstream.
    lineage: Vec<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edge {
    pub from: usize,
    /// A position among the operator's outputs.
    pub output: usize,
    pub to: usize,
    pub to_port: u32,
    pub to_internal: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Port {
    pub node: usize,
    pub output: usize,
    /// It is visible, or feeds nothing.
    pub is_wanted: bool,
}

fn physical_id(id: &str, layer: &str) -> String {
    format!("PhysicalOpIdentity(OperatorIdentity({id}),{layer})")
}

fn invalid<T>(cause: String) -> Result<T, Flaw> {
    Err((ErrorKind::Invalid, cause))
}

impl Node {
    fn new(mut operator: Operator) -> Result<Self, Flaw> {
        operator.outputs.sort_by_key(|output| (output.port, output.internal));
        if let Some([same, _]) = operator
            .outputs
            .array_windows()
            .find(|[a, b]| (a.port, a.internal) == (b.port, b.internal))
        {
            return invalid(format!(
                "the operator '{}' has the output port {} twice",
                operator.label(),
                same.port
            ));
        }
        let physical_id = physical_id(&operator.id, &operator.layer);
        Ok(Self { operator, physical_id, inputs: Vec::new(), ports: 0..0, lineage: Vec::new() })
    }

    /// Whether `other` is this node, or upstream of it.
    pub fn descends_from(&self, other: usize) -> bool {
        self.lineage[other / 64] >> (other % 64) & 1 == 1
    }
}

impl Graph {
    pub fn new(operators: Vec<Operator>, links: &[Link]) -> Result<Self, Flaw> {
        let ports = operators.iter().map(|operator| operator.outputs.len()).sum();
        let counts = [
            (operators.len(), MAX_OPERATORS, "operators"),
            (links.len(), MAX_LINKS_AND_PORTS, "links"),
            (ports, MAX_LINKS_AND_PORTS, "output ports"),
        ];
        if let Some((count, limit, what)) =
            counts.into_iter().find(|(count, limit, _)| count > limit)
        {
            return Err((
                ErrorKind::Limit,
                format!("it has {count} {what}, more than the limit of {limit}"),
            ));
        }
        let mut nodes = operators.into_iter().map(Node::new).collect::<Result<Vec<_>, _>>()?;
        nodes.sort_by(|a, b| a.physical_id.cmp(&b.physical_id));
        if let Some([same, _]) = nodes.array_windows().find(|[a, b]| a.physical_id == b.physical_id)
        {
            return invalid(format!("two operators have the id '{}'", same.operator.label()));
        }
        let mut graph = Self { nodes, edges: Vec::new(), ports: Vec::new(), order: Vec::new() };
        graph.edges = links.iter().map(|link| graph.edge(link)).collect::<Result<_, _>>()?;
        graph.edges.sort_unstable();
        graph.edges.dedup();
        let mut by_input: Vec<_> = graph.edges.iter().enumerate().collect();
        by_input.sort_by_key(|(_, edge)| (edge.to_port, edge.to_internal));
        by_input.into_iter().for_each(|(at, edge)| graph.nodes[edge.to].inputs.push(at));
        graph.order = graph.sort()?;
        graph.number_ports_and_trace_lineage();
        Ok(graph)
    }

    pub fn find(&self, physical_id: &str) -> Option<usize> {
        self.nodes.binary_search_by(|node| node.physical_id.as_str().cmp(physical_id)).ok()
    }

    fn edge(&self, Link { from, to }: &Link) -> Result<Edge, Flaw> {
        let name = |end: &Endpoint| label(&end.id, &end.layer);
        let find = |end: &Endpoint| {
            let dangling = || {
                invalid(format!(
                    "the link from '{}' to '{}' dangles: there is no operator '{}'",
                    name(from),
                    name(to),
                    name(end)
                ))
            };
            self.find(&physical_id(&end.id, &end.layer)).map_or_else(dangling, Ok)
        };
        let (source, target) = (find(from)?, find(to)?);
        match self.nodes[source]
            .operator
            .outputs
            .binary_search_by_key(&(from.port, from.internal), |output| {
                (output.port, output.internal)
            }) {
            Ok(output) => Ok(Edge {
                from: source,
                output,
                to: target,
                to_port: to.port,
                to_internal: to.internal,
            }),
            Err(_) => invalid(format!(
                "the link to '{}' dangles: the operator '{}' has no output port {}",
                name(to),
                name(from),
                from.port
            )),
        }
    }

    pub fn edges_from(&self, node: usize) -> &[Edge] {
        &self.edges[self.edges.partition_point(|edge| edge.from < node)
            ..self.edges.partition_point(|edge| edge.from <= node)]
    }

    fn sort(&self) -> Result<Vec<usize>, Flaw> {
        let mut waiting: Vec<_> = self.nodes.iter().map(|node| node.inputs.len()).collect();
        let mut ready: BTreeSet<_> =
            (0..waiting.len()).filter(|&node| waiting[node] == 0).collect();
        let mut order = Vec::with_capacity(waiting.len());
        while let Some(node) = ready.pop_first() {
            order.push(node);
            for edge in self.edges_from(node) {
                waiting[edge.to] -= 1;
                ready.extend(Some(edge.to).filter(|&next| waiting[next] == 0));
            }
        }
        let Some(mut stuck) = waiting.iter().position(|&inputs| inputs > 0) else {
            return Ok(order);
        };
        // That node may only be downstream of a cycle. Walking upstream must end on one.
        let mut seen = vec![false; waiting.len()];
        while !std::mem::replace(&mut seen[stuck], true) {
            stuck = self
                .inputs(stuck)
                .map(|edge| edge.from)
                .find(|&from| waiting[from] > 0)
                .unwrap_or(stuck);
        }
        invalid(format!("the operator '{}' is part of a cycle", self.nodes[stuck].operator.label()))
    }

    fn number_ports_and_trace_lineage(&mut self) {
        for &node in &self.order {
            let mut lineage = vec![0; self.nodes.len().div_ceil(64)];
            lineage[node / 64] = 1 << (node % 64);
            for edge in self.inputs(node) {
                lineage
                    .iter_mut()
                    .zip(&self.nodes[edge.from].lineage)
                    .for_each(|(own, upstream)| *own |= upstream);
            }
            let (first, feeding) = (self.ports.len(), self.edges_from(node));
            let port = |(output, Output { visible, .. }): (usize, &Output)| Port {
                node,
                output,
                is_wanted: *visible
                    || feeding.binary_search_by_key(&output, |edge| edge.output).is_err(),
            };
            let ports: Vec<_> =
                self.nodes[node].operator.outputs.iter().enumerate().map(port).collect();
            self.ports.extend(ports);
            (self.nodes[node].ports, self.nodes[node].lineage) = (first..self.ports.len(), lineage);
        }
    }

    pub fn inputs(&self, node: usize) -> impl Iterator<Item = &Edge> {
        self.nodes[node].inputs.iter().map(|&edge| &self.edges[edge])
    }

    /// The position in `ports` of the port that an edge starts at.
    pub fn source(&self, edge: &Edge) -> usize {
        self.nodes[edge.from].ports.start + edge.output
    }

    pub fn output(&self, port: usize) -> (&Node, &Output) {
        let Port { node, output, .. } = self.ports[port];
        (&self.nodes[node], &self.nodes[node].operator.outputs[output])
    }

    /// The port's name in Texera's table.
    pub fn port_name(&self, port: usize) -> String {
        let (Node { operator: Operator { id, layer, .. }, .. }, Output { port, internal, .. }) =
            self.output(port);
        format!(
            "(logicalOpId={id},layerName={layer},portId={port},isInternal={internal},isInput=false)"
        )
    }
}
