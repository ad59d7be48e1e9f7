//! Chooses between Linux's own calls and the portable ones, and compiles the compute shaders from
//! WGSL to SPIR-V, so that users need no shader compiler.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(linux_calls)");
    println!("cargo::rerun-if-env-changed=CACHECTL_PORTABLE");
    let is_linux = std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux");
    // The variable lets Linux build and test what other systems would run.
    if is_linux && std::env::var_os("CACHECTL_PORTABLE").is_none() {
        println!("cargo::rustc-cfg=linux_calls");
    }
    #[cfg(feature = "vulkan")]
    shaders::compile();
}

#[cfg(feature = "vulkan")]
mod shaders {
    use std::path::Path;
    use std::{env, fs};

    use naga::back::spv;
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    const DIR: &str = "src/query/vulkan/shaders";
    const TYPES: &[&str] = &["int", "float", "text"];

    /// Each kernel's own sources, and the column types that it is built for.
    const KERNELS: &[(&[&str], &[&str])] = &[
        (&["filter", "filter_range"], TYPES),
        (&["filter", "filter_list"], TYPES),
        (&["filter", "filter_pair"], &["int", "float"]),
        (&["combine"], &["int"]),
        (&["group_digit"], TYPES),
        (&["group_refine"], TYPES),
        (&["group_number"], &["int"]),
        (&["group_relabel"], &["int"]),
        (&["accumulate", "accumulate_count"], &["int"]),
        (&["accumulate", "accumulate_first"], &["int"]),
        (&["accumulate", "accumulate_extreme"], TYPES),
        (&["accumulate", "accumulate_int_sum"], &["int"]),
        (&["accumulate", "accumulate_float_sum"], &["float"]),
        (&["accumulate_float_sum", "accumulate_together"], &["float"]),
        (&["formula"], &["int", "float"]),
    ];

    /// Writes each module, and `shaders.rs`: a list of kernel, column type and SPIR-V.
    pub fn compile() {
        println!("cargo::rerun-if-changed={DIR}");
        let out = env::var("OUT_DIR").expect("cargo sets OUT_DIR");
        let mut list = String::from("&[\n");
        for (sources, types) in KERNELS {
            let kernel = sources[sources.len() - 1];
            for kind in *types {
                let column = format!("column_{kind}");
                let read = |name: &str| {
                    fs::read_to_string(format!("{DIR}/{name}.wgsl")).expect("a shader's source")
                };
                let source: String = ["common", &column]
                    .into_iter()
                    .chain(sources.iter().copied())
                    .map(read)
                    .collect();
                let path = Path::new(&out).join(format!("{kernel}_{kind}.spv"));
                fs::write(&path, to_spirv(&source)).expect("OUT_DIR is writable");
                list += &format!("({kernel:?}, {kind:?}, include_bytes!({path:?})),\n");
            }
        }
        fs::write(Path::new(&out).join("shaders.rs"), list + "]").expect("OUT_DIR is writable");
    }

    fn to_spirv(source: &str) -> Vec<u8> {
        let module = naga::front::wgsl::parse_str(source)
            .unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
        let info = Validator::new(ValidationFlags::all(), Capabilities::all()).validate(&module);
        let info = info.unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
        // Every loop ends and every index is in range by construction, and the checks cost a lot.
        let options = spv::Options {
            lang_version: (1, 3),
            flags: spv::WriterFlags::empty(),
            force_loop_bounding: false,
            ..Default::default()
        };
        let words =
            spv::write_vec(&module, &info, &options, None).expect("a valid module can be written");
        words.into_iter().flat_map(u32::to_le_bytes).collect()
    }
}
