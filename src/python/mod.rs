//! Asks Python interpreters, and reads Python sources without running them.

mod interpreter;
pub(crate) mod outline;

pub use self::interpreter::Interpreter;
