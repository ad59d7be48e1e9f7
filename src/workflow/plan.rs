//! A physical plan.

use super::graph::Graph;
use super::operator::{Link, Operator};
use crate::error::{Error, Result};

/// A checked, acyclic plan. Nothing ever modifies one.
///
/// ```
/// use cachectl::workflow::{Endpoint, Link, Operator, Plan};
///
/// let mut scan = Operator::new("scan", "csv sales.csv");
/// scan.outputs[0].schema = Some("Schema[amount]".into());
/// let link = Link::new(Endpoint::new("scan", 0), Endpoint::new("filter", 0));
/// let plan = Plan::new(vec![scan, Operator::new("filter", "amount > 5")], vec![link])?;
/// assert_eq!(plan.operators().map(Operator::label).collect::<Vec<_>>(), ["scan", "filter"]);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Plan {
    pub(super) graph: Graph,
    pub(super) workflow: Option<i32>,
    pub(super) is_export: bool,
}

impl Plan {
    /// Fails, naming the operator, on a cycle, a dangling link or a repeated id. The order of the
    /// operators and links changes nothing.
    pub fn new(operators: Vec<Operator>, links: Vec<Link>) -> Result<Self> {
        Self::checked(operators, links, "the plan")
    }

    pub(super) fn checked(
        operators: Vec<Operator>,
        links: Vec<Link>,
        subject: &str,
    ) -> Result<Self> {
        let graph = Graph::new(operators, &links)
            .map_err(|(kind, cause)| Error::new(kind, "use", subject, cause))?;
        Ok(Self { graph, workflow: None, is_export: false })
    }

    /// The operators, each after those that feed it.
    pub fn operators(&self) -> impl ExactSizeIterator<Item = &Operator> {
        self.graph.order.iter().map(|&node| &self.graph.nodes[node].operator)
    }

    /// The workflow's id, if the plan came from an export that has one.
    pub fn workflow(&self) -> Option<i32> {
        self.workflow
    }

    /// Whether it came from Texera's editor. Then it has no compiled schemas, so its fingerprints
    /// are never those that Texera writes.
    pub fn is_export(&self) -> bool {
        self.is_export
    }
}
