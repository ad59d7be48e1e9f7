//! The stack machine for the opcodes that Python 3 writes.

use foldhash::HashMap;

use super::{Id, MAX_NAME, MAX_OPCODES, Node, Pickle};
use crate::parse::cursor::Cursor;
use crate::parse::{Fault, damaged};

const STOP: u8 = b'.';

pub fn run(bytes: &[u8]) -> Result<(Pickle<'_>, &[u8]), Fault> {
    if bytes.is_empty() {
        return damaged("it is empty, or cut short");
    }
    if !matches!(bytes, [0x80] | [0x80, 2..=5, ..] | [b'(' | b')' | b'A'..=b'}', ..]) {
        return damaged("it does not start like a pickle");
    }
    let mut machine = Machine {
        input: Cursor::new(bytes),
        nodes: Vec::with_capacity(512),
        tuple_items: Vec::with_capacity(256),
        stack: Vec::with_capacity(64),
        marks: Vec::new(),
        memo: Vec::with_capacity(256),
        sparse_memo: HashMap::default(),
        frames: Vec::new(),
    };
    for _ in 0..MAX_OPCODES {
        let opcode = machine.input.u8()?;
        if opcode == STOP {
            let root = machine.pop()?;
            let Machine { nodes, tuple_items, frames, input, .. } = machine;
            return Ok((Pickle { nodes, tuple_items, root, frames }, input.rest()));
        }
        machine.step(opcode)?;
    }
    Err(Fault::Limit(format!("it has more than the limit of {MAX_OPCODES} pickle opcodes")))
}

struct Machine<'a> {
    input: Cursor<'a>,
    nodes: Vec<Node<'a>>,
    tuple_items: Vec<Id>,
    stack: Vec<Id>,
    marks: Vec<usize>,
    memo: Vec<Id>,
    /// Slots that were not filled in order. A declared slot number must not size an allocation.
    sparse_memo: HashMap<usize, Id>,
    frames: Vec<std::ops::Range<usize>>,
}

impl<'a> Machine<'a> {
    fn step(&mut self, opcode: u8) -> Result<(), Fault> {
        let node = match opcode {
            b'N' => Node::None,
            0x88 => Node::Bool(true),
            0x89 => Node::Bool(false),
            b'K' => Node::Int(self.input.u8()?.into()),
            b'M' => Node::Int(u16::from_le_bytes(self.input.array()?).into()),
            b'J' => Node::Int(i32::from_le_bytes(self.input.array()?).into()),
            0x8a => long(self.counted::<1>()?),
            0x8b => long(self.counted::<4>()?),
            b'G' => Node::Float(f64::from_be_bytes(self.input.array()?)),
            0x8c => text(self.counted::<1>()?)?,
            b'X' => text(self.counted::<4>()?)?,
            0x8d => text(self.counted::<8>()?)?,
            b'C' => Node::Bytes(self.counted::<1>()?),
            b'B' => Node::Bytes(self.counted::<4>()?),
            0x8e | 0x96 => Node::Bytes(self.counted::<8>()?),
            b']' | 0x8f => Node::Collection(Vec::new()),
            b'}' => Node::Dict(Vec::new()),
            b')' => Node::Tuple(0..0),
            0x85..=0x87 => self.top(usize::from(opcode - 0x84)).map(|at| self.tuple(at))?,
            b't' => self.pop_mark().map(|at| self.tuple(at))?,
            // INT, LONG, FLOAT and UNICODE, which only protocols 0 and 1 write, as lines of text
            b'I' | b'L' | b'F' | b'V' => self.input.until(b'\n').map(|_| Node::Opaque)?,
            // LIST and DICT, which they always write empty
            b'l' => self.pop_mark().map(|_| Node::Collection(Vec::new()))?,
            b'd' => self.pop_mark().map(|_| Node::Dict(Vec::new()))?,
            // FROZENSET
            0x91 => {
                self.pop_mark().map(|at| self.stack.truncate(at))?;
                Node::Opaque
            }
            // GLOBAL, STACK_GLOBAL
            b'c' => global(&text(self.input.until(b'\n')?)?, &text(self.input.until(b'\n')?)?)?,
            0x93 => {
                let (name, module) = (self.pop()?, self.pop()?);
                global(self.node(module), self.node(name))?
            }
            // REDUCE, NEWOBJ; NEWOBJ_EX has keywords too
            b'R' | 0x81 => self.object()?,
            0x92 => self.pop().and_then(|_| self.object())?,
            _ => return self.rearrange(opcode),
        };
        self.stack.push(self.nodes.len() as Id);
        self.nodes.push(node);
        Ok(())
    }

    /// The opcodes that make no new value.
    fn rearrange(&mut self, opcode: u8) -> Result<(), Fault> {
        match opcode {
            // PROTO
            0x80 => self.input.u8().map(drop),
            // FRAME
            0x95 => {
                let length = self.input.u64().and_then(|it| self.input.clone().take(it))?.len();
                self.frames.push(self.input.position()..self.input.position() + length);
                Ok(())
            }
            b'(' => {
                self.marks.push(self.stack.len());
                Ok(())
            }
            // POP, POP_MARK
            b'0' if self.marks.last() != Some(&self.stack.len()) => self.pop().map(drop),
            b'0' | b'1' => self.pop_mark().map(|at| self.stack.truncate(at)),
            // DUP
            b'2' => self.top(1).map(|at| self.stack.push(self.stack[at])),
            // MEMOIZE, BINPUT, LONG_BINPUT, BINGET, LONG_BINGET
            0x94 => self.remember(self.memo.len() + self.sparse_memo.len()),
            b'q' => self.input.u8().and_then(|slot| self.remember(slot.into())),
            b'r' => self.input.u32().and_then(|slot| self.remember(slot as usize)),
            b'h' => self.input.u8().and_then(|slot| self.recall(slot.into())),
            b'j' => self.input.u32().and_then(|slot| self.recall(slot as usize)),
            // PUT, GET
            b'p' => self.decimal().and_then(|slot| self.remember(slot)),
            b'g' => self.decimal().and_then(|slot| self.recall(slot)),
            // APPEND, APPENDS, ADDITEMS, SETITEM, SETITEMS
            b'a' => self.top(1).and_then(|at| self.fill(at, false)),
            b'e' | 0x90 => self.pop_mark().and_then(|at| self.fill(at, false)),
            b's' => self.top(2).and_then(|at| self.fill(at, true)),
            b'u' => self.pop_mark().and_then(|at| self.fill(at, true)),
            b'b' => self.build(),
            _ => {
                let at = self.input.position() - 1;
                damaged(format!(
                    "byte {at} is {opcode:#04x}, which is no pickle opcode it may hold"
                ))
            }
        }
    }

    fn counted<const WIDTH: usize>(&mut self) -> Result<&'a [u8], Fault> {
        let mut length = [0; 8];
        length[..WIDTH].copy_from_slice(&self.input.array::<WIDTH>()?);
        self.input.take(u64::from_le_bytes(length))
    }

    fn decimal(&mut self) -> Result<usize, Fault> {
        let number =
            str::from_utf8(self.input.until(b'\n')?).ok().and_then(|text| text.parse().ok());
        number.map_or_else(|| damaged("a number in it is garbled"), Ok)
    }

    fn node(&self, id: Id) -> &Node<'a> {
        &self.nodes[id as usize]
    }

    /// Where the top `count` values start. They may not reach below the last mark.
    fn top(&self, count: usize) -> Result<usize, Fault> {
        match self.stack.len().checked_sub(count) {
            Some(at) if at >= self.marks.last().copied().unwrap_or(0) => Ok(at),
            _ => damaged("an opcode takes more values than the pickle has made"),
        }
    }

    fn pop(&mut self) -> Result<Id, Fault> {
        self.top(1).map(|at| self.stack.swap_remove(at))
    }

    fn pop_mark(&mut self) -> Result<usize, Fault> {
        self.marks.pop().map_or_else(|| damaged("an opcode closes a mark that is not open"), Ok)
    }

    fn tuple(&mut self, at: usize) -> Node<'a> {
        let start = self.tuple_items.len() as u32;
        self.tuple_items.extend(self.stack.drain(at..));
        Node::Tuple(start..self.tuple_items.len() as u32)
    }

    fn object(&mut self) -> Result<Node<'a>, Fault> {
        let (args, callable) = (self.pop()?, self.pop()?);
        match (self.node(callable), self.node(args)) {
            (Node::Global { .. } | Node::Object { .. }, Node::Tuple(_)) => {
                Ok(Node::Object { callable, args, state: None })
            }
            _ => damaged("it calls a value that cannot be called"),
        }
    }

    fn build(&mut self) -> Result<(), Fault> {
        let new_state = self.pop()?;
        let target = self.stack[self.top(1)?];
        match &mut self.nodes[target as usize] {
            Node::Object { state, .. } => *state = Some(new_state),
            Node::Global { .. } => {}
            _ => return damaged("it sets the state of a value that has none"),
        }
        Ok(())
    }

    /// Moves the values from `at` up into the container below them.
    fn fill(&mut self, at: usize, pairs: bool) -> Result<(), Fault> {
        let count = self.stack.len() - at;
        let container = self.stack[self.top(count + 1)?];
        let items = self.stack.drain(at..);
        match (&mut self.nodes[container as usize], pairs) {
            (_, true) if count % 2 == 1 => return damaged("a dictionary has a key with no value"),
            (Node::Dict(stored), true) | (Node::Collection(stored), false) => stored.extend(items),
            (Node::Object { .. }, _) => {}
            _ => return damaged("it adds items to a value that takes none"),
        }
        Ok(())
    }

    fn remember(&mut self, slot: usize) -> Result<(), Fault> {
        let id = self.stack[self.top(1)?];
        if let Some(stored) = self.memo.get_mut(slot) {
            *stored = id;
        } else if slot == self.memo.len() && self.sparse_memo.is_empty() {
            self.memo.push(id);
        } else {
            self.sparse_memo.insert(slot, id);
        }
        Ok(())
    }

    fn recall(&mut self, slot: usize) -> Result<(), Fault> {
        let Some(&id) = self.memo.get(slot).or_else(|| self.sparse_memo.get(&slot)) else {
            return damaged("it refers to a value that it never stored");
        };
        self.stack.push(id);
        Ok(())
    }
}

fn long(bytes: &[u8]) -> Node<'_> {
    if bytes.len() > 8 {
        return Node::Opaque;
    }
    let mut wide = [if bytes.last().is_some_and(|&top| top >= 0x80) { 0xff } else { 0 }; 8];
    wide[..bytes.len()].copy_from_slice(bytes);
    Node::Int(i64::from_le_bytes(wide))
}

/// Python also accepts encoded surrogates, which stand for file names that are not UTF-8.
fn text(bytes: &[u8]) -> Result<Node<'_>, Fault> {
    let mut rest = bytes;
    loop {
        match simdutf8::compat::from_utf8(rest) {
            Ok(text) if rest.len() == bytes.len() => return Ok(Node::Text(text)),
            Ok(_) => return Ok(Node::SurrogateText(bytes)),
            Err(error) => match &rest[error.valid_up_to()..] {
                [0xed, 0xa0..=0xbf, 0x80..=0xbf, tail @ ..] => rest = tail,
                _ => return damaged("a string in it is not UTF-8"),
            },
        }
    }
}

fn global<'a>(module: &Node<'a>, name: &Node<'a>) -> Result<Node<'a>, Fault> {
    let plausible =
        |text: &str| (1..=MAX_NAME).contains(&text.len()) && text.bytes().all(|b| b >= b' ');
    match (module, name) {
        (Node::Text(module), Node::Text(name)) if plausible(module) && plausible(name) => {
            Ok(Node::Global { module, name })
        }
        _ => damaged("it imports something that has no valid name"),
    }
}
