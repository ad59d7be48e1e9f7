//! What Inductor remembers of its benchmarks.

use std::time::Duration;

use super::{label, proof};
use crate::entry::Code;
use crate::format::Exam;
use crate::fs::last_name;
use crate::parse::{Fault, damaged, json};

pub fn examine_result(exam: &mut Exam) {
    let name = &exam.files[0].name;
    label(exam, "tuning", None, stem(name));
    let Ok(bytes) = exam.read(name, json::MAX_BYTES) else { return };
    let effect = match name.starts_with(b"cache/") {
        true => "Inductor raises JSONDecodeError when it looks there",
        false => "Inductor warns and tunes again, and older releases raise an error",
    };
    let is_known = |fields| match proof::has_tuning_fields(&bytes) {
        true => Ok(fields),
        false => Err(Fault::Unknown("a result of tuning")),
    };
    let result =
        exam.parsed(name, (Code::BadJson, effect), json::object(&bytes).and_then(is_known));
    let millis = result.and_then(|fields| fields.get("time_taken_ms")?.as_f64());
    exam.entry.cost = millis.and_then(|millis| Duration::try_from_secs_f64(millis / 1e3).ok());
}

pub fn examine_measurement(exam: &mut Exam) {
    let name = &exam.files[0].name;
    label(exam, "tuning", None, stem(name));
    let Ok(bytes) = exam.read(name, json::MAX_BYTES) else { return };
    let checked = if bytes.trim_ascii().is_empty() || bytes.contains(&0) {
        damaged("it is empty or zeroed")
    } else if is_numbers(&bytes) {
        Ok(())
    } else {
        Err(Fault::Unknown("a list of numbers"))
    };
    exam.parsed(name, (Code::BadNumber, "Inductor raises ValueError when it looks there"), checked);
}

pub fn is_numbers(bytes: &[u8]) -> bool {
    let is_number = |word: &str| word.parse::<f64>().is_ok();
    str::from_utf8(bytes).is_ok_and(|text| text.split_whitespace().all(is_number))
}

fn stem(path: &[u8]) -> &[u8] {
    last_name(path).split(|&byte| byte == b'.').next().unwrap_or_default()
}
