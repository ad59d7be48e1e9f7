//! Shared libraries and GPU binaries: whether all their parts are there, and what they define.

use object::Endianness;
use object::elf::{self, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, Sym};

use super::{Flaw, MAGIC, ensure};
use crate::parse::{Fault, damaged};

/// No more names are worth showing, and names may share their bytes.
const MAX_SYMBOLS: usize = 4096;

#[derive(Debug, Default)]
pub struct Image<'a> {
    pub machine: u16,
    /// The global functions that it defines.
    pub functions: Vec<&'a [u8]>,
    /// The names of the source files that it was built from.
    pub sources: Vec<&'a [u8]>,
}

impl<'a> Image<'a> {
    pub const NVIDIA: u16 = 190;
    pub const AMD: u16 = 224;

    pub fn parse(bytes: &'a [u8]) -> Result<Self, Fault> {
        match bytes {
            [] => damaged("it is empty"),
            [0x7f, b'E', b'L', b'F', 1, ..] | [0xcf, 0xfa, 0xed, 0xfe, ..] => {
                Err(Fault::Unknown("64-bit ELF"))
            }
            _ if !bytes.starts_with(MAGIC) => damaged("it does not start like an ELF file"),
            _ => Self::read(bytes)
                .or_else(|Flaw(cause)| damaged(format!("it is cut short or damaged ({cause})"))),
        }
    }

    /// The compute capability of an NVIDIA binary, from its header alone.
    pub fn gpu_of(start: &[u8]) -> Option<u8> {
        let header = FileHeader64::<Endianness>::parse(start).ok()?;
        let endian = header.endian().ok()?;
        let flags = header.e_flags(endian).0.to_le_bytes();
        let is_nvidia = header.e_machine(endian).0 == Self::NVIDIA;
        is_nvidia.then_some(flags[usize::from(header.e_ident.abi_version >= 8)])
    }

    fn read(bytes: &'a [u8]) -> Result<Self, Flaw> {
        let header = FileHeader64::<Endianness>::parse(bytes)?;
        let endian = header.endian()?;
        let (segments, sections) =
            (header.program_headers(endian, bytes)?, header.sections(endian, bytes)?);
        ensure(!segments.is_empty() || !sections.is_empty(), "its header is blank")?;
        ensure(
            segments.iter().all(|it| it.data(endian, bytes).is_ok()),
            "a segment ends past the file",
        )?;
        let machine = header.e_machine(endian);
        let is_nvidia = machine.0 == Self::NVIDIA;
        for section in sections.iter().skip(1) {
            ensure(section.sh_type(endian) != elf::SHT_NULL, "a section header is blank")?;
            // NVIDIA has section types of its own that take no room in the file.
            if !is_nvidia || section.sh_type(endian) == elf::SHT_PROGBITS {
                section.data(endian, bytes)?;
            }
        }
        let mut image = Self { machine: machine.0, ..Self::default() };
        let symbols = sections.symbols(endian, bytes, elf::SHT_SYMTAB)?;
        for symbol in symbols.iter() {
            let is_exported = symbol.st_bind() == elf::STB_GLOBAL && !symbol.is_undefined(endian);
            let names = match symbol.st_type() {
                elf::STT_FILE => &mut image.sources,
                elf::STT_FUNC if is_exported => &mut image.functions,
                _ => continue,
            };
            if names.len() < MAX_SYMBOLS {
                names.extend(
                    Some(symbols.symbol_name(endian, symbol)?).filter(|name| name.len() <= 1024),
                );
            }
        }
        Ok(image)
    }
}
