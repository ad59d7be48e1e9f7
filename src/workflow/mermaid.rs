//! A plan as a Mermaid flowchart.

use std::fmt::Write;

use super::{Plan, Schedule};

impl Plan {
    /// Draws the plan, in regions if there is a schedule of it. A dotted arrow is a result that is
    /// not computed, but read from the cache or not needed. See [`Schedule`] for an example.
    pub fn to_mermaid(&self, schedule: Option<&Schedule>) -> String {
        let (graph, mut chart) = (&self.graph, String::from("flowchart LR\n"));
        let schedule = schedule.filter(|schedule| schedule.runs.len() == graph.nodes.len());
        let boxes = |nodes: &[usize], indent: &str| -> String {
            nodes
                .iter()
                .map(|&node| {
                    format!(
                        "{indent}n{node}[\"{}\"]\n",
                        escape(&graph.nodes[node].operator.label())
                    )
                })
                .collect()
        };
        if schedule.is_none() {
            chart += &boxes(&graph.order, "  ");
        }
        for (number, region) in (1..).zip(schedule.iter().flat_map(|schedule| &schedule.regions)) {
            let (kind, colour) =
                if region.skipped { ("skip", "#d8f3dc") } else { ("execute", "#ffe8cc") };
            let _ = write!(
                chart,
                "  subgraph r{number}[\"{number}: {kind}\"]\n{}  end\n",
                boxes(&region.nodes, "    ")
            );
            let _ = writeln!(chart, "  style r{number} fill:{colour},color:#000");
        }
        for edge in &graph.edges {
            let arrow = if schedule.is_none_or(|schedule| schedule.runs[edge.from]) {
                "-->"
            } else {
                "-.->"
            };
            let _ = writeln!(chart, "  n{} {arrow} n{}", edge.from, edge.to);
        }
        chart
    }
}

/// A label may be Markdown or HTML to Mermaid, so all but plain characters become entities.
fn escape(label: &str) -> String {
    let label = crate::text::printable(label);
    label
        .chars()
        .map(|c| {
            if c.is_alphanumeric() || " -./".contains(c) {
                c.into()
            } else {
                format!("#{};", c as u32)
            }
        })
        .collect()
}
