//! Runs a plan through a cache, one operator at a time.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::schedule::recompute_time;
use super::{Operator, Plan, Reuse, Schedule, Upsert};
use crate::error::{Error, ErrorKind};

/// What arrives at one of an operator's inputs. See [`Run`] for an example.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Input<'a> {
    /// The input port. Several links may end at one.
    pub port: u32,
    /// The upstream port's result.
    pub data: &'a [u8],
}

/// What an operator made for one of its outputs. See [`Run`] for an example.
#[derive(Debug, Clone)]
pub struct Produced {
    data: Vec<u8>,
    tuples: u64,
}

impl Produced {
    /// A result with this many tuples.
    pub fn new(data: Vec<u8>, tuples: u64) -> Self {
        Self { data, tuples }
    }
}

/// The results of a run, and what it took.
///
/// ```
/// use cachectl::workflow::{Plan, Produced, Reuse};
///
/// let run = Reuse::without_cache().run(&Plan::from_file("samples/workflow.json")?, |operator, inputs| {
///     let upstream = inputs.first().map_or(&[][..], |input| input.data);
///     Ok::<_, cachectl::Error>(vec![Produced::new([upstream, b"/", operator.id.as_bytes()].concat(), 1)])
/// })?;
/// assert_eq!(run.result("totals", 0).unwrap(), b"/scan/filter/totals");
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Run {
    /// The result of each port that is visible or feeds nothing, by label, number and whether it
    /// is internal.
    pub results: BTreeMap<(String, u32, bool), Vec<u8>>,
    /// What was skipped.
    pub schedule: Schedule,
    /// How many results were stored. Those that are cheaper to recompute than to read are not.
    pub stored: usize,
    /// Their size, without their payloads.
    pub stored_bytes: u64,
    /// The time to derive all fingerprints.
    pub fingerprint_time: Duration,
    /// The time to look all ports up, decide, and read the results that were reused.
    pub lookup_time: Duration,
}

impl Run {
    /// The result of an operator's port that is not internal.
    pub fn result(&self, operator: &str, port: u32) -> Option<&[u8]> {
        self.results.get(&(operator.into(), port, false)).map(Vec::as_slice)
    }
}

impl Reuse<'_> {
    /// Calls `execute` for each operator that cannot be skipped, with its inputs in the order of
    /// their ports. It must return a result for each of the operator's outputs, in their order, and
    /// must depend on nothing but `exec` and those inputs.
    pub fn run<E: From<Error>>(
        &self,
        plan: &Plan,
        mut execute: impl FnMut(&Operator, &[Input]) -> Result<Vec<Produced>, E>,
    ) -> Result<Run, E> {
        let (graph, start) = (&plan.graph, Instant::now());
        let ports = self.cache.map_or(Ok(Vec::new()), |_| plan.fingerprints())?;
        let fingerprint_time = start.elapsed();
        let (mut data, mut obtain) =
            (vec![None; graph.ports.len()], vec![Duration::ZERO; graph.ports.len()]);
        let schedule = self.settle(graph, &ports, |port| {
            data[port] =
                self.cache.map_or(Ok(None), |cache| cache.fetch(self.workflow, &ports[port]))?;
            Ok(data[port]
                .as_ref()
                .inspect(|result| obtain[port] = self.read_time(result.len() as u64))
                .is_some())
        })?;
        let lookup_time = start.elapsed() - fingerprint_time;

        let mut readers = vec![0; data.len()];
        graph
            .edges
            .iter()
            .filter(|edge| schedule.runs[edge.to])
            .for_each(|edge| readers[graph.source(edge)] += 1);
        let (mut stored, mut stored_bytes) = (0, 0);
        for &node in graph.order.iter().filter(|&&node| schedule.runs[node]) {
            let (operator, outputs) =
                (&graph.nodes[node].operator, graph.nodes[node].ports.clone());
            let inputs = graph.inputs(node).map(|edge| Input {
                port: edge.to_port,
                data: data[graph.source(edge)].as_deref().unwrap_or_default(),
            });
            let start = Instant::now();
            let produced = execute(operator, &inputs.collect::<Vec<_>>())?;
            let cost = start.elapsed();
            if produced.len() != outputs.len() {
                let cause = format!(
                    "it has {} outputs, but gave {} results",
                    outputs.len(),
                    produced.len()
                );
                return Err(Error::invalid("run the operator", operator.label(), cause).into());
            }
            let recompute = recompute_time(graph, node, operator.cost.unwrap_or(cost), &obtain);
            for (port, Produced { data: result, tuples }) in outputs.zip(produced) {
                let read = self.read_time(result.len() as u64);
                obtain[port] = read.min(recompute);
                if let Some(cache) =
                    self.cache.filter(|_| read < recompute && schedule.hits[port].is_none())
                {
                    let entry = Upsert {
                        result: &result,
                        tuples: Some(tuples),
                        execution: self.execution,
                        cost: Some(cost),
                    };
                    match cache.upsert(self.workflow, &ports[port], &entry) {
                        Ok(()) => {
                            (stored, stored_bytes) =
                                (stored + 1, stored_bytes + result.len() as u64)
                        }
                        // A result that is over the cache's budget is only not kept.
                        Err(error) if error.kind() == ErrorKind::Limit => {}
                        Err(error) => return Err(error.into()),
                    }
                }
                data[port] = Some(result);
            }
            for port in graph.inputs(node).map(|edge| graph.source(edge)) {
                readers[port] -= 1;
                data[port].take_if(|_| readers[port] == 0 && !graph.ports[port].is_wanted);
            }
        }
        let wanted = data
            .into_iter()
            .enumerate()
            .filter(|(port, _)| graph.ports[*port].is_wanted)
            .map(|(port, result)| {
                let (node, output) = graph.output(port);
                ((node.operator.label(), output.port, output.internal), result.unwrap_or_default())
            });
        Ok(Run {
            results: wanted.collect(),
            schedule,
            stored,
            stored_bytes,
            fingerprint_time,
            lookup_time,
        })
    }
}
