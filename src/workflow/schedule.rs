//! Which operators to skip.
//!
//! Going downstream, each port gets the cost of obtaining it: the lesser of reading it, and running
//! its operator on inputs obtained likewise. Going upstream from the wanted ports, an operator runs
//! if a required port of it is missing or dearer to read. This is a heuristic: it counts work that
//! two branches share twice, so it errs towards reading.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::Serialize;

use super::graph::Graph;
use super::{Fingerprint, Hit, Plan, PortCache};
use crate::error::Result;

/// Schedules and runs plans against one workflow's entries in a cache.
/// See the [module](super) for an example.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Reuse<'a> {
    pub(super) cache: Option<&'a dyn PortCache>,
    pub(super) workflow: i32,
    /// Recorded with each result that a run stores.
    pub execution: Option<i64>,
    /// The time to read an entry, apart from its bytes. 50 µs by default.
    pub read_latency: Duration,
    /// How fast entries are read and verified. 1 GB a second by default.
    pub read_bytes_per_second: u64,
}

/// What to skip and what to execute. Operators are named by their labels, upstream first.
///
/// ```
/// use cachectl::workflow::{Plan, Reuse};
///
/// let plan = Plan::from_file("samples/workflow.json")?;
/// let schedule = Reuse::without_cache().schedule(&plan)?;
/// assert!(schedule.skip.is_empty() && !schedule.regions[0].skipped);
/// assert!(plan.to_mermaid(Some(&schedule)).contains("subgraph"));
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Schedule {
    /// The operators that need not run.
    pub skip: Vec<String>,
    /// The operators that must.
    pub execute: Vec<String>,
    /// Connected operators of one kind.
    pub regions: Vec<Region>,
    /// What the cache has, for each of [`Plan::fingerprints`].
    #[serde(skip)]
    pub hits: Vec<Option<Hit>>,
    /// Whether the result is read from the cache, for each of them.
    #[serde(skip)]
    pub reused: Vec<bool>,
    /// The known costs of the skipped operators, less the time to read.
    #[serde(rename = "saved_seconds", serialize_with = "seconds")]
    pub saved: Duration,
    /// How many skipped operators have no known cost, and so add nothing to that.
    pub unknown_costs: usize,
    /// By node.
    #[serde(skip)]
    pub(super) runs: Vec<bool>,
}

/// Operators that are all skipped or all executed. See [`Schedule`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Region {
    /// Which of the two.
    pub skipped: bool,
    /// Their labels, upstream first.
    pub operators: Vec<String>,
    #[serde(skip)]
    pub(super) nodes: Vec<usize>,
}

fn seconds<S: serde::Serializer>(time: &Duration, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_f64(time.as_secs_f64())
}

impl<'a> Reuse<'a> {
    /// Uses and adds to the entries of `workflow` in `cache`.
    pub fn new(cache: &'a dyn PortCache, workflow: i32) -> Self {
        Self { cache: Some(cache), workflow, ..Self::without_cache() }
    }

    /// Executes every operator, and keeps nothing.
    pub fn without_cache() -> Self {
        Self {
            cache: None,
            workflow: 0,
            execution: None,
            read_latency: Duration::from_micros(50),
            read_bytes_per_second: 1_000_000_000,
        }
    }

    /// Looks every port up, and checks the results that would be read. Nothing is changed.
    pub fn schedule(&self, plan: &Plan) -> Result<Schedule> {
        let Some(cache) = self.cache else {
            return Ok(self.decide(&plan.graph, vec![None; plan.graph.ports.len()]));
        };
        let ports = plan.fingerprints()?;
        self.settle(&plan.graph, &ports, |port| cache.is_intact(self.workflow, &ports[port]))
    }

    /// Decides again for as long as `obtain` finds a result that was counted on to be gone.
    pub(super) fn settle(
        &self,
        graph: &Graph,
        ports: &[Fingerprint],
        mut obtain: impl FnMut(usize) -> Result<bool>,
    ) -> Result<Schedule> {
        let mut hits =
            self.cache.map_or(Ok(Vec::new()), |cache| cache.look_up(self.workflow, ports))?;
        hits.resize(graph.ports.len(), None);
        let mut obtained = vec![false; hits.len()];
        loop {
            let mut schedule = self.decide(graph, hits);
            let mut is_settled = true;
            for (port, obtained) in obtained
                .iter_mut()
                .enumerate()
                .filter(|(port, obtained)| schedule.reused[*port] && !**obtained)
            {
                *obtained = obtain(port)?;
                is_settled &= *obtained;
                schedule.hits[port].take_if(|_| !*obtained);
            }
            if is_settled {
                return Ok(schedule);
            }
            hits = schedule.hits;
        }
    }

    pub(super) fn read_time(&self, bytes: u64) -> Duration {
        let transfer =
            Duration::try_from_secs_f64(bytes as f64 / self.read_bytes_per_second as f64);
        self.read_latency.saturating_add(transfer.unwrap_or(Duration::MAX))
    }

    fn decide(&self, graph: &Graph, hits: Vec<Option<Hit>>) -> Schedule {
        let read =
            |port: usize| hits[port].as_ref().map(|hit| self.read_time(hit.bytes.unwrap_or(0)));
        let cost = |node: usize| {
            let measured =
                || graph.nodes[node].ports.clone().find_map(|port| hits[port].as_ref()?.cost);
            graph.nodes[node].operator.cost.or_else(measured)
        };
        // An unknown cost counts as endless, so that a hit behind it is always read.
        let (mut obtain, mut readable) = (vec![Duration::MAX; hits.len()], vec![false; hits.len()]);
        for &node in &graph.order {
            let recompute =
                recompute_time(graph, node, cost(node).unwrap_or(Duration::MAX), &obtain);
            for port in graph.nodes[node].ports.clone() {
                let read = read(port).filter(|read| *read <= recompute);
                (obtain[port], readable[port]) = (read.unwrap_or(recompute), read.is_some());
            }
        }
        let mut required: Vec<_> = graph.ports.iter().map(|port| port.is_wanted).collect();
        let mut runs = vec![false; graph.nodes.len()];
        for &node in graph.order.iter().rev() {
            let mut ports = graph.nodes[node].ports.clone();
            runs[node] = ports.is_empty() || ports.any(|port| required[port] && !readable[port]);
            graph.inputs(node).for_each(|edge| required[graph.source(edge)] |= runs[node]);
        }
        let reused: Vec<_> = graph
            .ports
            .iter()
            .zip(required)
            .map(|(port, required)| required && !runs[port.node])
            .collect();
        let of_kind = |run: bool| {
            graph.order.iter().copied().filter(|&node| runs[node] == run).collect::<Vec<_>>()
        };
        let (skipped, total) = (of_kind(false), |sum: Duration, time| sum.saturating_add(time));
        let reading = (0..reused.len())
            .filter(|&port| reused[port])
            .filter_map(read)
            .fold(Duration::ZERO, total);
        Schedule {
            saved: skipped
                .iter()
                .filter_map(|&node| cost(node))
                .fold(Duration::ZERO, total)
                .saturating_sub(reading),
            unknown_costs: skipped.iter().filter(|&&node| cost(node).is_none()).count(),
            skip: labels(graph, &skipped),
            execute: labels(graph, &of_kind(true)),
            regions: regions(graph, &runs),
            hits,
            reused,
            runs,
        }
    }
}

/// The operator's own time, and that of obtaining each of its inputs.
pub(super) fn recompute_time(
    graph: &Graph,
    node: usize,
    own: Duration,
    obtain: &[Duration],
) -> Duration {
    let inputs: BTreeSet<_> = graph.inputs(node).map(|edge| graph.source(edge)).collect();
    inputs.into_iter().fold(own, |sum, port| sum.saturating_add(obtain[port]))
}

fn labels(graph: &Graph, nodes: &[usize]) -> Vec<String> {
    nodes.iter().map(|&node| graph.nodes[node].operator.label()).collect()
}

fn regions(graph: &Graph, runs: &[bool]) -> Vec<Region> {
    let (mut region_of, mut members) = (vec![None; runs.len()], Vec::<Vec<usize>>::new());
    for &node in &graph.order {
        let region = region_of[node].unwrap_or_else(|| {
            let mut reached = vec![node];
            while let Some(next) = reached.pop() {
                if runs[next] == runs[node] && region_of[next].replace(members.len()).is_none() {
                    reached.extend(
                        graph
                            .inputs(next)
                            .map(|edge| edge.from)
                            .chain(graph.edges_from(next).iter().map(|edge| edge.to)),
                    );
                }
            }
            members.push(Vec::new());
            members.len() - 1
        });
        members[region].push(node);
    }
    members
        .into_iter()
        .map(|nodes| Region { skipped: !runs[nodes[0]], operators: labels(graph, &nodes), nodes })
        .collect()
}

impl std::fmt::Debug for Reuse<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reuse").field("workflow", &self.workflow).finish_non_exhaustive()
    }
}
