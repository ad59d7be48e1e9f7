//! Data files (`.nbc`): one compiled overload, or one `guf-` wrapper.

use super::bitcode;
use super::index::{MAX_TEXT, misshapen, refuse_programs, too_much_text};
use super::listing::Listing;
use super::signature::Signature;
use crate::parse::elf;
use crate::parse::pickle::{Pickle, Value};
use crate::parse::{Fault, damaged};

/// What a wrapper's symbol has before its kernel's mangled name.
const WRAPPER_SYMBOL: &str = "__gufunc__.";

#[derive(Debug)]
pub struct Function<'a> {
    pub qualname: &'a str,
    pub mangled_name: &'a str,
    pub signature: Signature<'a>,
    /// Code in object mode takes any arguments, so its signature proves nothing.
    pub object_mode: bool,
    pub listing: Option<Listing<'a>>,
    /// Damage to the machine code or bitcode, which leaves the rest readable.
    pub code: Result<(), Fault>,
}

impl<'a> Function<'a> {
    pub fn parse(bytes: &'a [u8], version: &str) -> Result<Self, Fault> {
        let (pickle, _) = Pickle::parse(bytes)?;
        refuse_programs(&pickle)?;
        let function = Self::read(pickle.root());
        let function = function.ok_or_else(|| misshapen(version, "a compiled function"))?;
        if function.signature.weight() > MAX_TEXT {
            return Err(too_much_text());
        }
        Ok(function)
    }

    fn read(root: Value<'_, 'a>) -> Option<Self> {
        // The descriptor has slots, so its state is `(None, {slot: value})`.
        let descriptor = root.item(1)?.state()?.item(1)?;
        let mangled_name = descriptor.field("mangled_name")?.text()?;
        let code = check_library(root.item(0)?)?.and_then(|symbols| match symbols {
            Some(symbols) if !symbols.iter().any(|symbol| symbol == mangled_name) => {
                damaged("its machine code does not define the function")
            }
            _ => Ok(()),
        });
        Some(Self {
            qualname: descriptor.field("qualname")?.text()?,
            mangled_name,
            signature: Signature::read(root.item(3)?),
            object_mode: root.item(4)?.is_true(),
            listing: root.item(6)?.raw_text().and_then(Listing::parse),
            code,
        })
    }
}

/// The mangled name of the kernel that a wrapper calls; `None` where the code is not ELF.
pub fn wrapped_kernel(bytes: &[u8], version: &str) -> Result<Option<String>, Fault> {
    let (pickle, _) = Pickle::parse(bytes)?;
    refuse_programs(&pickle)?;
    let library = check_library(pickle.root()).ok_or_else(|| misshapen(version, "a wrapper"))?;
    let Some(symbols) = library? else { return Ok(None) };
    match symbols.iter().find_map(|symbol| symbol.strip_prefix(WRAPPER_SYMBOL)) {
        Some(kernel) => Ok(Some(kernel.to_owned())),
        None => damaged("its machine code defines no wrapper"),
    }
}

type DefinedFunctions = Option<Vec<String>>;

/// Checks `(name, "object", (machine code, bitcode))`; `None` if the value has another shape.
fn check_library(library: Value) -> Option<Result<DefinedFunctions, Fault>> {
    let [_, kind, payload] = library.unpack()?;
    let [code, shared] = payload.unpack().filter(|_| kind.text() == Some("object"))?;
    let (code, shared) = (code.bytes()?, shared.bytes()?);
    Some(elf::check(&code).and_then(|symbols| bitcode::check(&shared).map(|()| symbols)))
}
