//! Looks for damage that shows in the structure of an object file. Producers keep no checksum, and
//! hand these bytes to a loader that dies without a message.

mod digest;
mod image;
pub mod versions;

use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{FileHeader, Rela, SectionHeader, SectionTable, Sym, SymbolTable};
use object::{Endianness, SectionIndex};

pub use self::digest::{Target, digest_weak_functions};
pub use self::image::Image;
use crate::parse::{Fault, damaged};

pub const MAGIC: &[u8] = b"\x7fELF";

/// From the start of the first object file in `bytes`; empty if there is none.
pub fn embedded_in(bytes: &[u8]) -> &[u8] {
    &bytes[memchr::memmem::find(bytes, MAGIC).unwrap_or(bytes.len())..]
}

/// No x86-64 instruction is longer than 15 bytes, and compilers never emit `00 00` as one.
const IMPOSSIBLE_ZEROES: u32 = 16;

/// How an object file has a global symbol.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Binding {
    /// A function of its own.
    Function,
    /// A function that was linked in. Of several with one name, the first to be loaded is used.
    WeakFunction,
    Data,
    Undefined,
}

/// Checks a relocatable object, and calls `each` with its global symbols. Returns whether it is
/// ELF: Mach-O and COFF are let through unread.
pub fn check<'a>(bytes: &'a [u8], each: impl FnMut(&'a [u8], Binding)) -> Result<bool, Fault> {
    read(bytes, true, each)
}

/// Like [`check`], but reads only the symbols. Any bytes may follow the object.
pub fn symbols<'a>(bytes: &'a [u8], each: impl FnMut(&'a [u8], Binding)) -> Result<bool, Fault> {
    read(bytes, false, each)
}

fn read<'a>(
    bytes: &'a [u8],
    all: bool,
    each: impl FnMut(&'a [u8], Binding),
) -> Result<bool, Fault> {
    let checked = match bytes {
        [0x7f, b'E', b'L', b'F', 1, ..] => Elf::<FileHeader32<Endianness>>::read(bytes, all, each),
        [0x7f, b'E', b'L', b'F', ..] => Elf::<FileHeader64<Endianness>>::read(bytes, all, each),
        [0xcf, 0xfa, 0xed, 0xfe, ..] | [0x64, 0x86 | 0xaa, ..] => return Ok(false),
        _ => return damaged("its machine code does not start like an object file"),
    };
    checked
        .map(|()| true)
        .or_else(|Flaw(cause)| damaged(format!("its machine code is damaged ({cause})")))
}

/// Code is full of short runs of zeroes, which would stop a search for the whole run at each.
fn has_zeroed_stretch(code: &[u8]) -> bool {
    let zeroes = |bytes: &mut dyn Iterator<Item = &u8>| {
        bytes.take(8).take_while(|&&byte| byte == 0).count() as u32
    };
    let is_in_stretch = |at: usize| {
        zeroes(&mut code[..at].iter().rev()) + 8 + zeroes(&mut code[at + 8..].iter())
            >= IMPOSSIBLE_ZEROES
    };
    let mut words = code.as_chunks::<8>().0.iter().enumerate();
    words.any(|(at, word)| *word == [0; 8] && is_in_stretch(8 * at))
}

struct Flaw(String);

impl From<object::Error> for Flaw {
    fn from(error: object::Error) -> Self {
        Self(error.to_string())
    }
}

fn ensure(holds: bool, flaw: &str) -> Result<(), Flaw> {
    if holds { Ok(()) } else { Err(Flaw(flaw.into())) }
}

struct Elf<'a, H: FileHeader> {
    bytes: &'a [u8],
    endian: Endianness,
    sections: SectionTable<'a, H>,
    symbols: SymbolTable<'a, H>,
    is_x86: bool,
    /// Sections may overlap and names may share bytes, so the work needs a bound of its own.
    work_left: usize,
}

impl<'a, H: FileHeader<Endian = Endianness>> Elf<'a, H> {
    fn read(bytes: &'a [u8], all: bool, each: impl FnMut(&'a [u8], Binding)) -> Result<(), Flaw> {
        let header = H::parse(bytes)?;
        let endian = header.endian()?;
        let relocatable = header.e_type(endian) == elf::ET_REL;
        ensure(relocatable && header.e_machine(endian) != elf::EM_NONE, "its header is blank")?;
        let sections = header.sections(endian, bytes)?;
        let symbols = sections.symbols(endian, bytes, elf::SHT_SYMTAB)?;
        let is_x86 = header.e_machine(endian) == elf::EM_X86_64;
        let mut elf =
            Self { bytes, endian, sections, symbols, is_x86, work_left: bytes.len() * 16 };
        for section in sections.iter().skip(1).take_while(|_| all) {
            elf.check_section(section)?;
        }
        elf.each_symbol(each)
    }

    fn spend(&mut self, bytes: &'a [u8]) -> Result<&'a [u8], Flaw> {
        ensure(bytes.len() <= self.work_left, "its parts overlap")?;
        self.work_left -= bytes.len();
        Ok(bytes)
    }

    fn check_section(&mut self, section: &H::SectionHeader) -> Result<(), Flaw> {
        let endian = self.endian;
        let name = self.spend(self.sections.section_name(endian, section)?)?;
        let placed = section.sh_offset(endian).into() != 0;
        let typed = section.sh_type(endian) != elf::SHT_NULL;
        ensure(placed && typed && !name.is_empty(), "a section header is blank")?;
        let data = self.spend(section.data(endian, self.bytes)?)?;
        if name == b".eh_frame" {
            self.check_unwind_records(data)?;
        }
        if self.is_x86 && (name.starts_with(b".text") || name.starts_with(b".ltext")) {
            ensure(!has_zeroed_stretch(data), "a stretch of instructions is zeroed")?;
        }
        if let Some((relocations, _)) = section.rela(endian, self.bytes)? {
            let target = self.sections.section(SectionIndex(section.sh_info(endian) as usize))?;
            for relocation in relocations {
                let sound = relocation.r_info(endian, false).into() as u32 != 0
                    && (relocation.r_sym(endian, false) as usize) < self.symbols.len()
                    && relocation.r_offset(endian).into() < target.sh_size(endian).into();
                ensure(sound, "a relocation is blank or out of range")?;
            }
        }
        Ok(())
    }

    /// Records have a length first, and only a final terminator has the length zero.
    fn check_unwind_records(&self, mut data: &[u8]) -> Result<(), Flaw> {
        while let Some((length, rest)) = data.split_first_chunk() {
            let length = object::Endian::read_u32(self.endian, *length) as usize;
            let sound = length <= rest.len() && (length > 0 || rest.len() <= 4);
            ensure(sound, "an unwind record is blank or too long")?;
            data = &rest[length..];
        }
        Ok(())
    }

    fn each_symbol(&mut self, mut each: impl FnMut(&'a [u8], Binding)) -> Result<(), Flaw> {
        let (endian, symbols) = (self.endian, self.symbols);
        for (index, symbol) in symbols.enumerate().skip(1) {
            let name = self.spend(symbols.symbol_name(endian, symbol)?)?;
            let local = symbol.st_bind() == elf::STB_LOCAL;
            let sound = if local { !symbol.is_undefined(endian) } else { !name.is_empty() };
            ensure(sound, "a symbol is blank")?;
            if let Some(section) = symbols.symbol_section(endian, symbol, index)? {
                let size = self.sections.section(section)?.sh_size(endian).into();
                let end =
                    symbol.st_value(endian).into().saturating_add(symbol.st_size(endian).into());
                ensure(end <= size, "a symbol lies outside its section")?;
            }
            match (symbol.st_type(), symbol.st_bind()) {
                _ if local => {}
                _ if symbol.is_undefined(endian) => each(name, Binding::Undefined),
                (elf::STT_FUNC, elf::STB_WEAK) => each(name, Binding::WeakFunction),
                (elf::STT_FUNC, _) => each(name, Binding::Function),
                _ => each(name, Binding::Data),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sixteen_zeroes_are_found_wherever_they_start() {
        for (start, length) in (0..=24).flat_map(|start| (8..=17).map(move |it| (start, it))) {
            for after in [0, 3, 20] {
                let code = [vec![1; start], vec![0; length], vec![1; after]].concat();
                assert_eq!(has_zeroed_stretch(&code), length >= 16, "{code:?}");
            }
        }
    }
}
