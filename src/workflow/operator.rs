//! The parts of a plan: operators, their output ports, and the links between them.

use std::time::Duration;

use serde::{Deserialize, Deserializer};

const MAIN_LAYER: &str = "main";

/// One step of a plan. See [`Plan`](super::Plan) for an example.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Operator {
    /// With the layer, unique in its plan.
    pub id: String,
    /// `main`, unless a logical operator has several physical ones.
    #[serde(default = "main_layer")]
    pub layer: String,
    /// All that decides its results, besides its inputs.
    pub exec: String,
    /// By default, port 0. An operator with none is run for its effects, and is never skipped.
    #[serde(default = "one_output")]
    pub outputs: Vec<Output>,
    /// How long it takes, if that is known. This is no part of any fingerprint.
    #[serde(default, deserialize_with = "cost")]
    pub cost: Option<Duration>,
}

/// An output port. See [`Plan`](super::Plan) for an example.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Output {
    /// Its number.
    pub port: u32,
    /// Whether it joins two layers of one logical operator.
    pub internal: bool,
    /// Its schema as text, if that is known.
    pub schema: Option<String>,
    /// Whether the user wants its result. An output that feeds nothing is always wanted.
    pub visible: bool,
}

/// A link from an output port to an input port. See [`Plan`](super::Plan) for an example.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Link {
    /// The output.
    pub from: Endpoint,
    /// The input.
    pub to: Endpoint,
}

/// One end of a [`Link`]. See [`Plan`](super::Plan) for an example.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Endpoint {
    /// The operator's id.
    pub id: String,
    /// The operator's layer.
    #[serde(default = "main_layer")]
    pub layer: String,
    /// The port's number.
    #[serde(default)]
    pub port: u32,
    /// Whether the port is an internal one.
    #[serde(default)]
    pub internal: bool,
}

impl Operator {
    /// An operator of the main layer, with one output.
    pub fn new(id: impl Into<String>, exec: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            layer: main_layer(),
            exec: exec.into(),
            outputs: one_output(),
            cost: None,
        }
    }

    /// How reports name it: its id, and after a `/` any layer but `main`.
    pub fn label(&self) -> String {
        label(&self.id, &self.layer)
    }
}

pub(super) fn label(id: &str, layer: &str) -> String {
    if layer == MAIN_LAYER { id.into() } else { format!("{id}/{layer}") }
}

impl Output {
    /// A port that is neither internal nor visible, and has no schema.
    pub fn new(port: u32) -> Self {
        Self { port, ..Self::default() }
    }
}

impl Link {
    /// A link between these ports.
    pub fn new(from: Endpoint, to: Endpoint) -> Self {
        Self { from, to }
    }
}

impl Endpoint {
    /// A port of an operator of the main layer.
    pub fn new(id: impl Into<String>, port: u32) -> Self {
        Self { id: id.into(), layer: main_layer(), port, internal: false }
    }
}

fn main_layer() -> String {
    MAIN_LAYER.into()
}

fn one_output() -> Vec<Output> {
    vec![Output::default()]
}

fn cost<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Duration>, D::Error> {
    let text = Option::<String>::deserialize(from)?;
    text.map(|text| crate::units::parse_duration(&text).map_err(serde::de::Error::custom))
        .transpose()
}
