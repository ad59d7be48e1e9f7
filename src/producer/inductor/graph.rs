//! The pickles: a compiled graph, or the result of autograd that names one or two.

use std::collections::BTreeSet;
use std::time::Duration;

use memchr::memmem;

use super::label;
use super::names::{KEY_CHARS, hash, is_hash};
use crate::entry::Code;
use crate::format::{Check, Depth, Exam, Input, Key, MAX_FILE_BYTES};
use crate::fs::last_name;
use crate::parse::pickle::{Pickle, Value};
use crate::text;

/// A name stays readable in a table with no more operators than this.
const OPERATORS_NAMED: usize = 4;

/// What is read of a pickle, whose shape changes from release to release.
#[derive(Default)]
pub struct Graph<'a> {
    pub cost: Option<Duration>,
    pub operators: Option<String>,
    pub devices: Vec<&'a str>,
    /// `[<hash>] <field>: <value>`, for each input of the key.
    pub inputs: Vec<&'a str>,
}

impl<'a> Graph<'a> {
    pub fn read(pickle: &Pickle<'a>) -> Option<Self> {
        let state = pickle.root().state()?;
        let nanos = |field| u64::try_from(state.field(field)?.int()?).ok();
        let both = || {
            Some(
                nanos("forward_time_taken_ns")?
                    .saturating_add(nanos("backward_time_taken_ns").unwrap_or(0)),
            )
        };
        let text = |field| state.field(field)?.raw_text();
        let devices = state.field("device_types").and_then(|set| {
            set.list()
                .map(Vec::from_iter)
                .or_else(|| Some(set.call()?.1.item(0)?.list()?.collect()))
        });
        let of_autograd =
            || state.field("compiled_fw")?.state()?.field("fx_graph_cache_info")?.item(1);
        let inputs =
            state.field("_fx_graph_cache_debug_lines").or_else(of_autograd).and_then(Value::list);
        Some(Self {
            cost: nanos("_time_taken_ns").or_else(both).map(Duration::from_nanos),
            operators: ["inductor_post_grad_graph_str", "aot_forward_graph_str", "source_code"]
                .into_iter()
                .find_map(|it| operators(text(it)?)),
            devices: devices
                .into_iter()
                .flatten()
                .filter_map(Value::text)
                .filter(|it| it.len() < 64)
                .take(16)
                .collect(),
            inputs: inputs.into_iter().flatten().take(10_000).filter_map(Value::text).collect(),
        })
    }

    pub fn key(&self) -> Key {
        let input = |line: &&str| {
            let (digest, rest) = line.strip_prefix('[')?.split_once("] ")?;
            let (field, value) = rest.split_once(": ")?;
            let value = value[..value.floor_char_boundary(1 << 16)].into();
            Some((text::excerpt(field).into(), Input { value, digest: Some(digest.into()) }))
        };
        Key { inputs: self.inputs.iter().filter_map(input).collect(), file: None }
    }
}

/// The first few operators of a graph's text, or of the kernels in generated code.
pub fn operators(text: &[u8]) -> Option<String> {
    let word_after = |mark: &'static str| {
        memmem::find_iter(text, mark).map(move |at| {
            let rest = &text[at + mark.len()..];
            &rest[..rest
                .iter()
                .take(60)
                .take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_')
                .count()]
        })
    };
    let unnumbered = |name: &'_ [u8]| {
        memchr::memrchr(b'_', name)
            .filter(|&at| name[at + 1..].iter().all(u8::is_ascii_digit))
            .unwrap_or(name.len())
    };
    let kernels = word_after("_fused_")
        .map(|name| &name[..unnumbered(name)])
        .chain(word_after("extern_kernels."));
    let mut names: Vec<&[u8]> = Vec::new();
    for name in word_after("= torch.ops.aten.").chain(kernels).take(1000) {
        if !name.is_empty() && !names.contains(&name) && names.len() < OPERATORS_NAMED {
            names.push(name);
        }
    }
    (!names.is_empty()).then(|| text::bytes(&names.join(&b'_')).into())
}

/// The operators that come with neither PyTorch nor its compiler, as `namespace::name`.
pub fn custom_operators(bytes: &[u8]) -> BTreeSet<String> {
    const START: &str = "torch.ops.";
    const OF_PYTORCH: &str = "_c10d_functional _c10d_functional_autograd _dtensor _quantized _test aten \
        c10d c10d_functional debugprims fsdp higher_order inductor inductor_prims mkl mkldnn mkldnn_prepacked \
        onednn prim prims profiler quantized quantized_decomposed rngprims streams symm_mem";
    let operator = |at: usize| {
        let rest = &bytes[at + START.len()..];
        let is_in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_.".contains(byte);
        let name = str::from_utf8(&rest[..rest.iter().take(200).take_while(is_in_name).count()]);
        let mut parts = name.ok()?.split('.');
        let namespace = parts
            .next()
            .filter(|&it| it != "aten" && !OF_PYTORCH.split(' ').any(|own| own == it))?;
        Some(format!("{namespace}::{}", parts.next()?))
    };
    memmem::find_iter(bytes, START).filter_map(operator).take(10_000).collect()
}

pub fn examine(exam: &mut Exam) {
    let path = &*exam.files[0].name;
    let name = last_name(path);
    let key = &path[path.len() - name.len() - 1 - KEY_CHARS..][..KEY_CHARS];
    let kind = if key[0] == b'f' { "graph" } else { "autograd" };
    let Ok(bytes) = exam.read(path, MAX_FILE_BYTES) else { return label(exam, kind, None, key) };
    let parsed = Pickle::parse(&bytes).map(|(pickle, _)| Graph::read(&pickle));
    let graph = parsed.as_ref().ok().and_then(Option::as_ref);
    label(exam, kind, graph.and_then(|graph| graph.operators.clone()), key);
    custom_operators(&bytes).into_iter().for_each(|name| exam.entry.attr("operator", name));
    if let Some(graph) = graph {
        exam.entry.cost = graph.cost;
        graph.devices.iter().for_each(|device| exam.entry.attr("device", *device));
        exam.key(|| graph.key());
    }
    let effect = "Inductor warns and compiles again, and the file stays";
    if !is_hash(name) {
        exam.parsed(path, (Code::BadPickle, effect), parsed);
        return;
    }
    exam.checked(path, Check::Hash);
    if exam.depth == Depth::Everything && hash(&bytes).as_bytes() != name {
        let effect = if parsed.is_ok() {
            "Inductor does not check, and can silently give wrong results"
        } else {
            effect
        };
        exam.report(
            Code::HashMismatch,
            format!(
                "the contents of {} do not match the hash in its name. {effect}",
                text::bytes(path)
            ),
        );
    }
}
