//! Chooses between Linux's own calls and the portable ones.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(linux_calls)");
    println!("cargo::rerun-if-env-changed=CACHECTL_PORTABLE");
    let is_linux = std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux");
    // The variable lets Linux build and test what other systems would run.
    if is_linux && std::env::var_os("CACHECTL_PORTABLE").is_none() {
        println!("cargo::rustc-cfg=linux_calls");
    }
}
