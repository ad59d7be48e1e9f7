//! Tells two functions apart by their machine code and by all that it refers to.
//!
//! The code alone would not do. In an object file each address is still blank, so two functions
//! that differ only in a callee or a constant have the same bytes.

use std::hash::{BuildHasher, Hash, Hasher};

use object::elf::{self, FileHeader64, Sym64};
use object::read::elf::{FileHeader, Rela, SectionHeader, SectionTable, Sym, SymbolTable};
use object::{Endianness, SymbolIndex};

type Header = FileHeader64<Endianness>;

/// No more of one constant is looked at, so that many references to a large one stay cheap.
const MAX_CONSTANT_BYTES: u64 = 1 << 16;

/// What an address in the code leads to.
pub enum Target<'a> {
    Global(&'a [u8]),
    /// The name is empty for one that the compiler made up.
    Constant {
        name: &'a [u8],
        bytes: &'a [u8],
    },
}

/// The name and a digest of each wanted weak function. Empty unless it is a sound 64-bit object.
pub fn digest_weak_functions(
    bytes: &[u8],
    is_wanted: impl Fn(&[u8]) -> bool,
    identify: impl Fn(Target) -> u64,
) -> Vec<(&[u8], u64)> {
    Object::parse(bytes).and_then(|object| object.digests(is_wanted, identify)).unwrap_or_default()
}

struct Object<'a> {
    bytes: &'a [u8],
    endian: Endianness,
    sections: SectionTable<'a, Header>,
    symbols: SymbolTable<'a, Header>,
    /// The constants that have a symbol, sorted by section and offset.
    constants: Vec<((usize, u64), &'a Sym64<Endianness>)>,
}

impl<'a> Object<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let header = Header::parse(bytes).ok()?;
        let endian = header.endian().ok()?;
        let sections = header.sections(endian, bytes).ok()?;
        let symbols = sections.symbols(endian, bytes, elf::SHT_SYMTAB).ok()?;
        let mut object = Self { bytes, endian, sections, symbols, constants: Vec::new() };
        let constants = symbols.enumerate().filter(|(_, it)| it.st_type() == elf::STT_OBJECT);
        object.constants =
            constants.filter_map(|(index, it)| Some((object.place(index)?, it))).collect();
        object.constants.sort_unstable_by_key(|constant| constant.0);
        Some(object)
    }

    /// A symbol's section and offset.
    fn place(&self, index: SymbolIndex) -> Option<(usize, u64)> {
        let symbol = self.symbols.symbol(index).ok()?;
        let section = self.symbols.symbol_section(self.endian, symbol, index).ok()??;
        Some((section.0, symbol.st_value(self.endian)))
    }

    fn data(&self, (section, offset): (usize, u64), length: u64) -> Option<&'a [u8]> {
        let section = self.sections.section(object::SectionIndex(section)).ok()?;
        let data = section.data(self.endian, self.bytes).ok()?;
        data.get(offset.try_into().ok()?..offset.checked_add(length)?.try_into().ok()?)
    }

    fn digests(
        &self,
        is_wanted: impl Fn(&[u8]) -> bool,
        identify: impl Fn(Target) -> u64,
    ) -> Option<Vec<(&'a [u8], u64)>> {
        let (endian, mut functions, mut bytes_left) = (self.endian, Vec::new(), self.bytes.len());
        for (index, symbol) in self.symbols.enumerate() {
            if (symbol.st_type(), symbol.st_bind()) != (elf::STT_FUNC, elf::STB_WEAK) {
                continue;
            }
            let name = self.symbols.symbol_name(endian, symbol).ok()?;
            if is_wanted(name) {
                let place = self.place(index)?;
                let code = self.data(place, symbol.st_size(endian))?;
                // Functions that overlap could make the work quadratic.
                bytes_left = bytes_left.checked_sub(code.len())?;
                let mut digest = foldhash::quality::FixedState::default().build_hasher();
                code.hash(&mut digest);
                functions.push((place, code.len() as u64, name, digest));
            }
        }
        functions.sort_unstable_by_key(|function| function.0);
        for section in self.sections.iter() {
            let Some((relocations, _)) = section.rela(endian, self.bytes).ok()? else { continue };
            bytes_left = bytes_left.checked_sub(size_of_val(relocations))?;
            for relocation in relocations {
                let place = (section.sh_info(endian) as usize, relocation.r_offset(endian));
                let before = functions.partition_point(|function| function.0 <= place);
                if let Some((start, length, _, digest)) = functions[..before].last_mut()
                    && start.0 == place.0
                    && place.1 - start.1 < *length
                {
                    let symbol = SymbolIndex(relocation.r_sym(endian, false) as usize);
                    self.target(symbol, relocation.r_addend(endian)).map(&identify).hash(digest);
                }
            }
        }
        Some(functions.into_iter().map(|(_, _, name, digest)| (name, digest.finish())).collect())
    }

    /// What a relocation points to; `None` if it leads nowhere. A target of unknown extent, such
    /// as a table of jumps, has no bytes.
    fn target(&self, index: SymbolIndex, addend: i64) -> Option<Target<'a>> {
        let (endian, symbol) = (self.endian, self.symbols.symbol(index).ok()?);
        if symbol.st_bind() != elf::STB_LOCAL {
            return self.symbols.symbol_name(endian, symbol).ok().map(Target::Global);
        }
        let (section, offset) = self.place(index)?;
        let place = (section, offset.checked_add_signed(addend)?);
        let before = self.constants.partition_point(|constant| constant.0 <= place);
        let holds_it = |(start, it): &&((usize, u64), &Sym64<_>)| {
            start.0 == section && place.1 - start.1 < it.st_size(endian)
        };
        let (name, bytes) = match self.constants[..before].last().filter(holds_it) {
            Some((start, constant)) => (
                self.symbols.symbol_name(endian, constant).ok()?,
                self.data(*start, constant.st_size(endian).min(MAX_CONSTANT_BYTES))?,
            ),
            // In a pool of numbers, all have one size.
            None => {
                let size =
                    self.sections.section(object::SectionIndex(section)).ok()?.sh_entsize(endian);
                (&[][..], self.data(place, size.min(MAX_CONSTANT_BYTES))?)
            }
        };
        Some(Target::Constant { name, bytes })
    }
}
