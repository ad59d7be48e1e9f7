//! A workflow as Texera's editor exports it. Only what can change a result is read.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Endpoint, Link, Operator, Output};

#[derive(Deserialize)]
pub(super) struct Export {
    operators: Vec<Step>,
    links: Vec<Arrow>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Step {
    #[serde(rename = "operatorID")]
    id: String,
    operator_type: String,
    #[serde(default)]
    operator_version: Value,
    operator_properties: Value,
    #[serde(default)]
    input_ports: Vec<Port>,
    #[serde(default)]
    output_ports: Vec<Port>,
    is_disabled: Option<bool>,
    view_result: Option<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Port {
    #[serde(rename = "portID")]
    id: String,
    #[serde(default)]
    partition_requirement: Value,
    dependencies: Option<Vec<Value>>,
}

impl Port {
    /// How an input's tuples are partitioned, and which inputs come before it. Defaults are left
    /// out, so that they count as absent.
    fn demands(&self) -> Map<String, Value> {
        let (partitions, mut demands) = (&self.partition_requirement, Map::new());
        if !partitions.is_null() && partitions["type"] != "none" {
            demands.insert("partitionRequirement".into(), partitions.clone());
        }
        if let Some(ports) = self.dependencies.clone().filter(|ports| !ports.is_empty()) {
            demands.insert("dependencies".into(), ports.into());
        }
        demands
    }
}

#[derive(Deserialize)]
struct Arrow {
    source: End,
    target: End,
}

#[derive(Deserialize)]
struct End {
    #[serde(rename = "operatorID")]
    operator: String,
    #[serde(rename = "portID")]
    port: String,
}

impl Export {
    pub fn into_physical(self) -> Result<(Vec<Operator>, Vec<Link>), String> {
        let mut by_id = HashMap::new();
        if let Some(repeated) =
            self.operators.iter().find_map(|operator| by_id.insert(&operator.id, operator))
        {
            return Err(format!("two operators have the id '{}'", repeated.id));
        }
        let mut links = Vec::new();
        for Arrow { source, target } in &self.links {
            let dangling = |cause| {
                format!(
                    "the link from '{}' to '{}' dangles: {cause}",
                    source.operator, target.operator
                )
            };
            let find = |end: &End| {
                by_id
                    .get(&end.operator)
                    .ok_or_else(|| dangling(format!("there is no operator '{}'", end.operator)))
            };
            // A port's number is its place in the list, whatever its name says.
            let endpoint =
                |end: &End, ports: &[Port]| match ports.iter().position(|port| port.id == end.port)
                {
                    Some(number) => Ok(Endpoint::new(&end.operator, number as u32)),
                    None => Err(dangling(format!(
                        "the operator '{}' has no port '{}'",
                        end.operator, end.port
                    ))),
                };
            let (from, to) = (find(source)?, find(target)?);
            if from.is_enabled() && to.is_enabled() {
                links.push(Link::new(
                    endpoint(source, &from.output_ports)?,
                    endpoint(target, &to.input_ports)?,
                ));
            }
        }
        Ok((
            self.operators.into_iter().filter(Step::is_enabled).map(Step::into_operator).collect(),
            links,
        ))
    }
}

impl Step {
    fn is_enabled(&self) -> bool {
        self.is_disabled != Some(true)
    }

    fn into_operator(self) -> Operator {
        let mut exec = json!({
            "operatorProperties": self.operator_properties,
            "operatorType": self.operator_type,
            "operatorVersion": self.operator_version,
        });
        let inputs = self.input_ports.iter().map(Port::demands).enumerate();
        for (number, demands) in inputs.filter(|(_, demands)| !demands.is_empty()) {
            exec["inputPorts"][number.to_string()] = demands.into();
        }
        exec.sort_all_objects();
        let output = |port| Output { visible: self.view_result == Some(true), ..Output::new(port) };
        Operator {
            outputs: (0..self.output_ports.len() as u32).map(output).collect(),
            ..Operator::new(self.id, exec.to_string())
        }
    }
}
