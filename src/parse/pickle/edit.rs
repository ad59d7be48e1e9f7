//! Changes values in a pickle without loading it. Only their own bytes and their frames' lengths
//! change, since a pickle refers to earlier values by number and never by position.

use std::ops::Range;

use super::Pickle;

const SHORT_TEXT: u8 = 0x8c;
const TEXT: u8 = b'X';

/// Opcodes, with their arguments, to put in the place of others.
pub struct Edit {
    pub old: Range<usize>,
    pub new: Vec<u8>,
}

impl Edit {
    /// Replaces a text that was parsed from `bytes`, and is not empty.
    pub fn of_text(bytes: &[u8], text: &[u8], new_text: &[u8]) -> Option<Self> {
        let start = bytes.element_offset(text.first()?)?;
        let length = u32::try_from(text.len()).ok()?.to_le_bytes();
        let header = match bytes[..start] {
            [.., SHORT_TEXT, short] if usize::from(short) == text.len() => 2,
            [.., TEXT, a, b, c, d] if [a, b, c, d] == length => 5,
            _ => return None,
        };
        let new = match u8::try_from(new_text.len()) {
            Ok(short) if header == 2 => [&[SHORT_TEXT, short], new_text].concat(),
            _ => {
                [&[TEXT], &u32::try_from(new_text.len()).ok()?.to_le_bytes()[..], new_text].concat()
            }
        };
        Some(Self { old: start - header..start + text.len(), new })
    }
}

impl Pickle<'_> {
    /// `bytes` are what this pickle was parsed from. `None` if two edits overlap.
    pub fn edited(&self, bytes: &[u8], mut edits: Vec<Edit>) -> Option<Vec<u8>> {
        let new_lengths = self.frames.iter().map(|frame| {
            let within = edits.iter().filter(|edit| frame.contains(&edit.old.start));
            let growth: isize =
                within.map(|it| it.new.len() as isize - it.old.len() as isize).sum();
            let length = frame.len().checked_add_signed(growth)? as u64;
            Some(Edit { old: frame.start - 8..frame.start, new: length.to_le_bytes().into() })
        });
        let mut new_lengths = new_lengths.collect::<Option<_>>()?;
        edits.append(&mut new_lengths);
        edits.sort_by_key(|edit| edit.old.start);
        let (mut edited, mut done) = (Vec::with_capacity(bytes.len()), 0);
        for Edit { old, new } in edits {
            edited.extend(bytes.get(done..old.start)?);
            edited.extend(new);
            done = old.end;
        }
        edited.extend(bytes.get(done..)?);
        Some(edited)
    }
}

/// The reverse of [`file_name`](super::file_name).
pub fn raw_text_of(file_name: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    for chunk in file_name.utf8_chunks() {
        text.extend(chunk.valid().as_bytes());
        text.extend(
            chunk.invalid().iter().flat_map(|byte| [0xed, 0xb0 | byte >> 6, 0x80 | byte & 0x3f]),
        );
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_can_outgrow_its_opcode() {
        let bytes = b"\x80\x04\x95\x0b\0\0\0\0\0\0\0\x8c\x02ab\x94h\0\x86\x94.!";
        let (pickle, _) = Pickle::parse(bytes).unwrap();
        let new = raw_text_of(&[&[b'x'; 300][..], b"\xe9"].concat());
        let edit = Edit::of_text(bytes, pickle.root().item(0).unwrap().raw_text().unwrap(), &new);
        let edited = pickle.edited(bytes, vec![edit.unwrap()]).unwrap();
        let (pickle, rest) = Pickle::parse(&edited).unwrap();
        let name = super::super::file_name(pickle.root().item(1).unwrap().raw_text().unwrap());
        assert!(name.ends_with(b"x\xe9") && rest == b"!");
        assert_eq!(pickle.frames, std::slice::from_ref(&(11..edited.len())));
    }
}
