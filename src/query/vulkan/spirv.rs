//! Translates a kernel from WGSL to SPIR-V.

use naga::back::spv;
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::Result;

// From the SPIR-V specification.
const HEADER_WORDS: usize = 5;
const OP_CAPABILITY: u32 = 17;
const OP_TYPE_IMAGE: u32 = 25;
const OP_DECORATE: u32 = 71;
const OP_FLOAT_ARITHMETIC: [u32; 3] = [129, 131, 133];
const NO_CONTRACTION: u32 = 42;
const DIM_BUFFER: u32 = 5;
const CAPABILITY_IMAGE_1D: u32 = 44;
const CAPABILITY_IMAGE_BUFFER: u32 = 47;

pub fn translate(source: &str) -> Result<Vec<u32>> {
    let failed = |cause: String| format!("its kernel could not be translated ({cause})");
    let module =
        naga::front::wgsl::parse_str(source).map_err(|it| failed(it.emit_to_string(source)))?;
    let info = Validator::new(ValidationFlags::all(), Capabilities::all()).validate(&module);
    let info = info.map_err(|it| failed(it.emit_to_string(source)))?;
    // Every loop ends and every index is in range by construction, and the checks cost a lot.
    let options = spv::Options {
        lang_version: (1, 3),
        flags: spv::WriterFlags::empty(),
        force_loop_bounding: false,
        ..Default::default()
    };
    let words = spv::write_vec(&module, &info, &options, None);
    words.map(add_what_wgsl_lacks).map_err(|cause| failed(cause.to_string()))
}

/// Turns each one-dimensional texture into a texel buffer, and forbids the driver to fuse or regroup
/// float arithmetic, which would round differently from the CPU.
fn add_what_wgsl_lacks(mut words: Vec<u32>) -> Vec<u32> {
    let (mut at, mut first_decoration, mut decorations) = (HEADER_WORDS, None, Vec::new());
    while let Some(&first_word) = words.get(at) {
        let (length, opcode) = (first_word >> 16, first_word & 0xffff);
        if opcode == OP_CAPABILITY && words[at + 1] == CAPABILITY_IMAGE_1D {
            words[at + 1] = CAPABILITY_IMAGE_BUFFER;
        } else if opcode == OP_TYPE_IMAGE {
            words[at + 3] = DIM_BUFFER;
        } else if opcode == OP_DECORATE {
            first_decoration.get_or_insert(at);
        } else if OP_FLOAT_ARITHMETIC.contains(&opcode) {
            decorations.extend([3 << 16 | OP_DECORATE, words[at + 2], NO_CONTRACTION]);
        }
        at += length as usize;
    }
    // A kernel's bindings are decorations, so there always is one.
    if let Some(at) = first_decoration {
        words.splice(at..at, decorations);
    }
    words
}
