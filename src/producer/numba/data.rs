//! Data files (`.nbc`): one compiled overload, or one `guf-` wrapper.

use std::borrow::Cow;

use super::index::{MAX_TEXT, misshapen, refuse_programs, too_much_text};
use super::listing::Listing;
use super::signature::Signature;
use super::symbol::Needs;
use super::{bitcode, closures};
use crate::parse::elf::{self, Binding};
use crate::parse::pickle::{MAX_NAME, Pickle, Value};
use crate::parse::{Fault, damaged};

/// What a wrapper's symbol has before its kernel's mangled name.
const WRAPPER_SYMBOL: &[u8] = b"__gufunc__.";

#[derive(Debug)]
pub struct Function<'a> {
    pub qualname: &'a str,
    pub mangled_name: &'a str,
    pub signature: Signature<'a>,
    /// Code in object mode takes any arguments, so its signature proves nothing.
    pub object_mode: bool,
    pub listing: Option<Listing<'a>>,
    /// The module that it was compiled in.
    pub module: Option<&'a str>,
    /// That and the modules of all that was linked into it. Loading imports each.
    pub modules: Vec<&'a str>,
    /// The module and name of each class or function that loading looks up.
    pub imports: Vec<(&'a str, &'a str)>,
    /// Whether loading it starts Numba's threads.
    pub starts_threads: bool,
    pub needs: Needs,
    pub is_generator: bool,
    /// Whether it embeds a closure whose symbol another entry may have too.
    pub embeds_closure: bool,
    /// Whether it was compiled from globals that have no `__name__`.
    pub lacks_module: bool,
    pub machine_code: Cow<'a, [u8]>,
    /// Damage to the machine code or bitcode, which leaves the rest readable.
    pub code: Result<(), Fault>,
}

impl<'a> Function<'a> {
    pub fn parse(bytes: &'a [u8], version: &str) -> Result<Self, Fault> {
        Self::parse_as_far_as(bytes, version, true)
    }

    /// Leaves the code unread, so `needs` and `code` say nothing.
    pub fn skim(bytes: &'a [u8]) -> Option<Self> {
        Self::parse_as_far_as(bytes, "", false).ok()
    }

    fn parse_as_far_as(bytes: &'a [u8], version: &str, code: bool) -> Result<Self, Fault> {
        let (pickle, _) = Pickle::parse(bytes)?;
        refuse_programs(&pickle)?;
        let function = Self::read(&pickle, code);
        let function = function.ok_or_else(|| misshapen(version, "a compiled function"))?;
        if function.signature.weight() > MAX_TEXT {
            return Err(too_much_text());
        }
        Ok(function)
    }

    fn read(pickle: &Pickle<'a>, check_code: bool) -> Option<Self> {
        let root = pickle.root();
        // The descriptor has slots, so its state is `(None, {slot: value})`.
        let descriptor = root.item(1)?.state()?.item(1)?;
        let mangled_name = descriptor.field("mangled_name")?.text()?;
        let library = Library::read(root.item(0)?)?;
        let (mut needs, mut is_defined, mut code) = (Needs::default(), false, Ok(()));
        let (mut is_generator, mut embeds_closure) = (false, false);
        if check_code {
            let is_elf = library.check(|name, binding| {
                needs.add(name, binding);
                match binding {
                    Binding::Function => is_generator |= is_generator_step(name),
                    Binding::WeakFunction if !embeds_closure => {
                        embeds_closure = closures::can_collide(name)
                    }
                    _ => {}
                }
                is_defined |= name == mangled_name.as_bytes() && binding != Binding::Undefined;
            });
            code = is_elf.and_then(|is_elf| match is_elf && !is_defined {
                true => damaged("its machine code does not define the function"),
                false => Ok(()),
            });
        }
        let module_of = |value: Value<'_, 'a>| match value.call()? {
            ((_, "_rebuild_env"), arguments) => {
                arguments.item(0)?.text().filter(|name| name.len() <= MAX_NAME)
            }
            _ => None,
        };
        let environments = root.item(8).and_then(Value::tuple).into_iter().flatten();
        let mut modules: Vec<_> = environments.chain(root.item(2)).filter_map(module_of).collect();
        modules.sort_unstable();
        modules.dedup();
        Some(Self {
            qualname: descriptor.field("qualname")?.text()?,
            mangled_name,
            signature: Signature::read(root.item(3)?),
            object_mode: root.item(4)?.is_true(),
            listing: root.item(6)?.raw_text().and_then(Listing::parse),
            module: root.item(2).and_then(module_of),
            modules,
            imports: pickle.imports().collect(),
            starts_threads: root
                .item(7)
                .and_then(Value::list)
                .is_none_or(|mut all| all.next().is_some()),
            needs,
            is_generator,
            embeds_closure,
            lacks_module: root
                .item(2)
                .and_then(|it| it.call()?.1.item(0))
                .is_some_and(Value::is_none),
            machine_code: library.code,
            code,
        })
    }
}

/// A generator's code has a second function, `next`, whose argument is the generator.
fn is_generator_step(name: &[u8]) -> bool {
    let after = memchr::memmem::find(name, b"4nextE").map(|at| &name[at..]);
    after.is_some_and(|arguments| memchr::memmem::find(arguments, b"_20generator_28").is_some())
}

/// The name of a `numba.cuda` kernel, whose code we cannot check.
pub fn cuda_kernel<'a>(bytes: &'a [u8], version: &str) -> Result<&'a str, Fault> {
    let (pickle, _) = Pickle::parse(bytes)?;
    refuse_programs(&pickle)?;
    let root = pickle.root();
    let name = root.field("codelibrary").and(root.field("name")).and_then(Value::text);
    name.ok_or_else(|| misshapen(version, "a CUDA kernel"))
}

/// The mangled name of the kernel that a wrapper calls; `None` where the code is not ELF.
pub fn wrapped_kernel(bytes: &[u8], version: &str) -> Result<Option<String>, Fault> {
    let (pickle, _) = Pickle::parse(bytes)?;
    refuse_programs(&pickle)?;
    let library = Library::read(pickle.root()).ok_or_else(|| misshapen(version, "a wrapper"))?;
    let mut kernel = None;
    let is_elf = library.check(|name, binding| {
        let wrapped = name.strip_prefix(WRAPPER_SYMBOL).filter(|_| binding != Binding::Undefined);
        // The loops of a parallel callee have wrappers too.
        if let Some(name) =
            wrapped.filter(|name| memchr::memmem::find(name, b"__numba_parfor_").is_none())
        {
            kernel.get_or_insert_with(|| String::from_utf8_lossy(name).into_owned());
        }
    })?;
    if is_elf && kernel.is_none() {
        return damaged("its machine code defines no wrapper");
    }
    Ok(kernel)
}

/// `(name, "object", (machine code, bitcode))`.
struct Library<'a> {
    code: Cow<'a, [u8]>,
    bitcode: Cow<'a, [u8]>,
}

impl<'a> Library<'a> {
    fn read(library: Value<'_, 'a>) -> Option<Self> {
        let [_, kind, payload] = library.unpack()?;
        let [code, bitcode] = payload.unpack().filter(|_| kind.text() == Some("object"))?;
        Some(Self { code: code.bytes()?, bitcode: bitcode.bytes()? })
    }

    /// Returns whether the code is ELF.
    fn check(&self, each_symbol: impl FnMut(&[u8], Binding)) -> Result<bool, Fault> {
        let is_elf = elf::check(&self.code, each_symbol)?;
        bitcode::check(&self.bitcode).map(|()| is_elf)
    }
}
