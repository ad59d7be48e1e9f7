//! Which model an entry is for. vLLM records only a hash of its name, but the traced graph quotes
//! the file that implements it, such as `vllm/model_executor/models/llama.py`.

use std::collections::BTreeMap;

use memchr::memmem;

use crate::format::Exam;
use crate::fs::last_name;

const IMPLEMENTATIONS: &[u8] = b"model_executor/models/";

/// A graph starts with its list of weights, which for a large model takes some hundred kilobytes.
const BYTES_SEARCHED: usize = 1 << 20;

pub fn describe(exam: &mut Exam) {
    let is_graph = |name| matches!(last_name(name), b"computation_graph.py" | b"model");
    let graph = exam.files.iter().find(|file| file.meta.is_regular() && is_graph(&file.name));
    let start = graph.and_then(|file| exam.dir.read_start(&file.name, BYTES_SEARCHED).ok());
    if let Some(model) = start.as_deref().and_then(most_quoted) {
        exam.entry.attr("model", model);
    }
}

/// The same directory holds helpers, such as `utils.py`, which are quoted less often.
fn most_quoted(graph: &[u8]) -> Option<&str> {
    let mut counts = BTreeMap::<&str, usize>::new();
    for at in memmem::find_iter(graph, IMPLEMENTATIONS) {
        let rest = &graph[at + IMPLEMENTATIONS.len()..];
        let is_of_name = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_';
        let name = &rest[..rest.iter().take(64).take_while(is_of_name).count()];
        if let Ok(name) = str::from_utf8(name)
            && !name.is_empty()
        {
            *counts.entry(name).or_default() += 1;
        }
    }
    counts.into_iter().max_by_key(|(_, count)| *count).map(|(name, _)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_helper_is_not_taken_for_the_model() {
        let quote =
            |file| format!("# File: /v/vllm/model_executor/models/{file}.py:7 in forward\n");
        let graph = ["utils", "qwen2", "qwen2"].map(quote).concat();
        assert_eq!(most_quoted(graph.as_bytes()), Some("qwen2"));
        assert_eq!(most_quoted(b"# File: /app/mine.py:7 model_executor/models/"), None);
    }
}
